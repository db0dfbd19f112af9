"""From a case to a `Fit`: in memory, or in a folder with checkpoints."""

import shutil
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import xarray as xr

from zoo.diagnostics.convergence import Monitor, verdict_of
from zoo.errors import InputError
from zoo.parallel import one_blas_thread
from zoo.runs import folder, store
from zoo.runs.case import Case, Data, open_case
from zoo.runs.checkpoint import Checkpoint
from zoo.runs.fit import Fit
from zoo.runs.netcdf import TreeDraws, open_tree, tree_in_memory, write_tree
from zoo.runs.record import case_of, outcome_of, request_of
from zoo.runs.stored_state import StoredState
from zoo.sampling.devices import computing_on
from zoo.sampling.draws import Draws, MemoryDraws
from zoo.sampling.plan import require_few_enough_draws
from zoo.sampling.runner import Runner, RunState
from zoo.sampling.settings import Settings

MOST_MEMORY_BYTES = 32 * 2**30


@one_blas_thread()
def run_in_memory(case: Case, settings: Settings) -> Fit:
    with computing_on(settings):
        runner, draws = _runner(case, settings), MemoryDraws()
        state = runner.start(
            _admit(MOST_MEMORY_BYTES, "memory, and the limit is", ", or stream them to a folder with `out`")
        )
        monitor = Monitor(case.problem, case.model.monitored())
        runner.run(state, draws, monitor, lambda: None)
        return _as_fit(case, runner, state, draws, monitor, tree_in_memory(draws, case.problem), [])


def run_in_folder(case: Case, settings: Settings, path: Path, force: bool) -> Fit:
    with computing_on(settings), folder.claimed(path):
        folder.require_unused(path, force)
        runner, checkpoint = _runner(case, settings), Checkpoint(path)
        checkpoint.begin(request_of(case, settings), case.tables)
        try:
            return _continue(case, runner, checkpoint)
        except InputError:
            if (
                checkpoint.latest()[0] is None
            ):  # refused before the first sweep, so there is nothing to resume
                checkpoint.remove()
            raise


def run_to_the_end(case: Case, settings: Settings, path: Path, *, report: bool = True) -> Fit:
    """Start, resume or just open a run, in a folder that only this case and these settings can have written."""
    with computing_on(settings), folder.claimed(path):
        checkpoint = Checkpoint(path)
        if not checkpoint.path.exists():
            with suppress(InputError):  # there is no run yet, or a damaged one
                stored = store.load(path)
                return Fit(stored.record, stored.tree, stored.summary(), stored.state, lambda: case)
            checkpoint.begin(request_of(case, settings), case.tables)
        return _continue(case, _runner(case, settings), checkpoint, report)


def resume(
    path: str | Path,
    *,
    draws: int | None = None,
    max_draws: int | None = None,
    data: Data | None = None,
    stored_data: bool = False,
    model: store.ModelClass = None,
    progress: bool = True,
    device: str | None = None,
    cores: int | None = None,
) -> Fit:
    """Go on with an interrupted run, or extend a finished one. The draws are those of an unbroken run.

    `draws` is the new total a chain; `max_draws` goes on until convergence or that total. The run is refused if
    its files (or `data`) no longer hold the data that it began with, unless `stored_data` says to use its copy.
    It may go on with another `device`, or another number of them.
    """
    path = Path(path).expanduser()
    checkpoint = Checkpoint(path)
    if not checkpoint.path.exists():
        folder.read_record(path)
    with folder.claimed(path):
        finished = None if checkpoint.path.exists() else store.load(path, model=model)
        tables, request = (finished.tables, finished.record) if finished else checkpoint.request()
        case = finished.case if finished else case_of(request, tables, store.resolved(model))
        if not stored_data:
            _require_same_data(case, request, data)
        longer = {"draws": draws, "max_draws": max_draws, "budget": None} if draws or max_draws else {}
        if finished and not longer:
            return finished
        settings = Settings(
            **request["settings"] | longer | {"progress": progress, "device": device, "cores": cores}
        )
        with computing_on(settings):
            if longer:
                before = _runner(case, Settings(**request["settings"]))
                settings = _lengthen(case, settings, before, checkpoint, finished)
            return _continue(case, _runner(case, settings), checkpoint)


def _lengthen(
    case: Case, settings: Settings, before: Runner, checkpoint: Checkpoint, finished: Fit | None
) -> Settings:
    """Rewrite the checkpoint for a new length, with the thinning that the run has had."""
    settings = settings.updated({"thin": before.plan.thin})
    plan = _runner(case, settings).plan
    state, draws = (finished.state, TreeDraws(finished.tree)) if finished else checkpoint.latest()[:2]
    if plan.most_draws <= draws.count:
        raise InputError(
            f"The run has {draws.count * plan.thin:,} draws a chain already. Ask for a larger total."
        )
    if state is not None:
        state.header["judge_at"] = max(plan.first_draws, draws.count)
    checkpoint.begin(request_of(case, settings), case.tables, None if state is None else (state, draws))
    if finished:
        finished.tree.close()
    return settings


@one_blas_thread()
def _continue(case: Case, runner: Runner, checkpoint: Checkpoint, report: bool = True) -> Fit:
    path = checkpoint.run
    stored, draws, notes = checkpoint.latest()
    if stored is None:
        # The draws stand twice on the disk while `posterior.nc` is written.
        state = runner.start(
            _admit(shutil.disk_usage(path).free // 2, "disk space, twice over, and there is room for")
        )
    else:
        state = stored.restored(lambda pilot: runner.engine(pilot)[0].state_shape)
    monitor = Monitor(case.problem, case.model.monitored())
    with checkpoint.kept_up(state, draws, runner.settings.checkpoint_seconds) as after_chunk:
        runner.run(state, draws, monitor, after_chunk)
    staged = folder.stage(path)
    write_tree(staged / store.POSTERIOR, draws, case.problem)
    fit = _as_fit(case, runner, state, draws, monitor, open_tree(staged / store.POSTERIOR), notes)
    store.publish(fit, path, staged, report)
    fit.tree = open_tree(path / store.POSTERIOR)
    return fit


def _runner(case: Case, settings: Settings) -> Runner:
    require_few_enough_draws(case.model, settings)
    return Runner(case.model, case.problem.arrays, settings)


def _admit(room: int, what: str, advice: str = "") -> Callable[[int], None]:
    def admit(size: int) -> None:
        if size > room:
            raise InputError(
                f"The draws would take {size / 2**30:,.1f} GB of {what} {room / 2**30:,.1f} GB. "
                f"Ask for fewer draws or chains, or thin them{advice}."
            )

    return admit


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
    outcome = outcome_of(state, draws, runner.plan, verdict_of(summary))
    record = {
        "format": folder.FORMAT,
        **request_of(case, runner.settings),
        **outcome,
        "notes": [*case.notes, *notes],
    }
    return Fit(record, tree, summary, StoredState.of(state), lambda: case)


def _require_same_data(case: Case, request: Mapping[str, Any], data: Data | None) -> None:
    origin: dict[str, Any] = dict(case.origin or {}) | ({} if data is None else {"data": data, "folder": "."})
    if "data" not in origin:
        return
    advice = "Restore them, go on with the run's own copy (--stored-data), or start a new fit."
    try:
        same = open_case(case.model, **origin).data_hash == request["data_hash"]
    except InputError as error:
        raise InputError(f"The data that this run began with cannot be read now. {error} {advice}") from None
    if not same:
        raise InputError(f"The data have changed since this run began. {case.about} {advice}")
