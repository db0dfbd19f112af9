"""From a case to a `Fit`: in memory, or in a folder with checkpoints."""

import logging
import shutil
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import xarray as xr

from zoo.base import budget
from zoo.base.draws import Draws, MemoryDraws
from zoo.base.errors import InputError
from zoo.base.parallel import one_blas_thread
from zoo.contract.settings import Settings
from zoo.diagnostics.convergence import Monitor
from zoo.runs import folder, store
from zoo.runs.case import Case
from zoo.runs.checkpoint import Checkpoint
from zoo.runs.destination import require_free_for_run
from zoo.runs.fit import Fit, publish_run
from zoo.runs.netcdf import TreeDraws, open_tree, tree_in_memory, write_tree
from zoo.runs.record import outcome_of, request_of, require_same_model
from zoo.runs.stored_state import StoredState
from zoo.sampling.devices import computing_on
from zoo.sampling.plan import Plan, require_few_enough_draws, sampler_named
from zoo.sampling.runner import Runner, RunState

MOST_MEMORY_BYTES = 32 * 2**30


@one_blas_thread()
def run_in_memory(
    case: Case,
    settings: Settings,
    *,
    is_refit: bool = False,
    limit: float | None = None,
    later: Sequence[Settings] = (),
) -> Fit:
    """The data of a refit have been judged against the priors already. `limit` and `later` are the `Runner`'s."""
    with budget.spending(settings.budget), computing_on(settings):
        if not is_refit:
            require_plausible(case)
        runner, draws = _runner(case, settings, limit, later), MemoryDraws()
        state = runner.start(_require_memory)
        monitor = Monitor(case.problem, case.model.monitored(), runner.plan.groups)
        runner.run(state, draws, monitor, lambda: None)
        return _as_fit(case, runner, state, draws, monitor, tree_in_memory(draws, case.problem), [])


def run_in_folder(case: Case, settings: Settings, path: Path, force: bool) -> Fit:
    with budget.spending(settings.budget), computing_on(settings), folder.claimed(path):
        require_free_for_run(path, force)
        require_plausible(case)
        runner, checkpoint = _runner(case, settings), Checkpoint(path)
        runner.begin_compiling(partial(_require_disk, path))  # while the request's identity is worked out
        checkpoint.begin(request_of(case, settings), case.tables)
        try:
            return _continue(case, runner, checkpoint)
        except InputError:
            if checkpoint.latest()[0] is None:  # refused before the first sweep: nothing to resume
                checkpoint.remove()
            raise


def run_to_the_end(
    case: Case,
    settings: Settings,
    path: Path,
    *,
    report: bool = True,
    limit: float | None = None,
    later: Sequence[Settings] = (),
) -> Fit:
    """Start, resume or just open a run, in a folder that only this case and these settings can have begun."""
    with budget.spending(settings.budget), computing_on(settings), folder.claimed(path):
        checkpoint = Checkpoint(path)
        if begun := checkpoint.header():  # `zoo resume` may have asked for more draws since
            local = settings.model_dump(include={"progress", "cores", "device"})
            settings = Settings(**begun["settings"] | local)
            if begun["data_hash"] != case.data_hash:  # a simulation may round otherwise on another machine
                case = replace(case, tables=checkpoint.request()[0])
            require_same_model(begun, case, resuming=True)
        else:
            checkpoint.remove()  # a damaged one
            with suppress(InputError):  # there is no run yet, or a damaged one
                return store.read(path, case=case)
            require_plausible(case)
            checkpoint.begin(request_of(case, settings), case.tables)
        return _continue(case, _runner(case, settings, limit, later), checkpoint, report)


def run_on(case: Case, settings: Settings, path: Path) -> Fit:
    """Finish the unfinished run in a claimed folder."""
    with computing_on(settings):
        return _continue(case, _runner(case, settings), Checkpoint(path))


def run_longer(case: Case, settings: Settings, before: Settings, path: Path, finished: Fit | None) -> Fit:
    """Extend the run in a claimed folder, with the thinning that it has had. A refusal changes nothing there."""
    with computing_on(settings):
        settings = settings.updated({"thin": Plan.of(before, sampler_named(case.model, before.sampler)).thin})
        runner, checkpoint = _runner(case, settings), Checkpoint(path)
        state, draws = (finished.state, TreeDraws(finished.tree)) if finished else checkpoint.latest()[:2]
        if runner.plan.most_draws <= draws.count:
            raise InputError(
                f"The run has {draws.count * runner.plan.thin:,} draws a chain already. Ask for a larger total."
            )
        if state is not None:
            state.header["judge_at"] = max(runner.plan.first_draws, draws.count)
            _restored(state, runner, path, 0 if finished else draws.count)
        checkpoint.begin(request_of(case, settings), case.tables, None if state is None else (state, draws))
        if finished:
            finished.tree.close()
        return _continue(case, runner, checkpoint)


@one_blas_thread()
def _continue(case: Case, runner: Runner, checkpoint: Checkpoint, report: bool = True) -> Fit:
    path = checkpoint.run
    stored, draws, notes = checkpoint.latest()
    if stored is None:
        state = runner.start(partial(_require_disk, path))
    else:
        state = _restored(stored, runner, path, draws.count)
    monitor = Monitor(case.problem, case.model.monitored(), runner.plan.groups)
    with checkpoint.autosaving(state, draws, runner.settings.checkpoint_seconds) as after_chunk:
        runner.run(state, draws, monitor, after_chunk)
    staged = folder.stage(path)
    write_tree(staged / folder.POSTERIOR, draws, case.problem)
    fit = _as_fit(case, runner, state, draws, monitor, open_tree(staged / folder.POSTERIOR), notes)
    publish_run(fit, path, staged, report)
    fit.tree = open_tree(path / folder.POSTERIOR)
    return fit


def require_plausible(case: Case) -> None:
    """For a fit that has not begun."""
    if not case.simulated:  # the model itself made those
        case.model.require_plausible(case.problem)
        for caution in case.cautions:
            logging.getLogger("zoo").warning("Warning: %s", caution)


def _runner(
    case: Case, settings: Settings, limit: float | None = None, later: Sequence[Settings] = ()
) -> Runner:
    require_few_enough_draws(case.model, settings)
    return Runner(case.model, case.problem.arrays, settings, limit, later)


def _restored(stored: StoredState, runner: Runner, path: Path, written: int) -> RunState:
    """The chains, if the disk has room for their draws, `written` of which are in the checkpoint."""
    engine = runner.engine(stored.pilot)[0]
    state, size = stored.restored(engine.state_shape), engine.draw_bytes * runner.settings.chains
    _require_disk(path, size * state.judge_at, size * written)
    return state


def _require_memory(size: int) -> None:
    if size > MOST_MEMORY_BYTES:
        raise InputError(
            f"The draws would take {_gigabytes(size)} of memory, and the limit is {_gigabytes(MOST_MEMORY_BYTES)}. "
            "Ask for fewer draws or chains, or thin them, or stream them to a folder with `out`."
        )


def _require_disk(path: Path, size: int, written: int = 0) -> None:
    # The draws stand twice on the disk while `posterior.nc` is written.
    if size > (room := (shutil.disk_usage(path).free + written) // 2):
        raise InputError(
            f"The draws would take {_gigabytes(size)} of disk space, twice over, and there is room for "
            f"{_gigabytes(room)}. Ask for fewer draws or chains, or thin them."
        )


def _gigabytes(size: int) -> str:
    return f"{size / 2**30:,.1f} GB"


def _as_fit(
    case: Case,
    runner: Runner,
    state: RunState,
    draws: Draws,
    monitor: Monitor,
    tree: xr.DataTree,
    notes: list[str],
) -> Fit:
    summary = monitor.summary(draws)
    outcome = outcome_of(state, draws, runner.plan, monitor.verdict(draws), runner.tempering(state))
    outcome["sampler_warnings"] += [*budget.warnings(), *case.cautions]
    record = {
        "format": folder.FORMAT,
        **request_of(case, runner.settings, in_memory=isinstance(draws, MemoryDraws)),
        **outcome,
        "notes": [*case.notes, *notes],
    }
    return Fit(record, tree, summary, StoredState.of(state), lambda: case)
