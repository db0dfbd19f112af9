"""`zoo.batch`: plan the fits, hand the unfinished ones to an executor, and collect what comes back."""

import json
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, as_completed
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

from zoo.batches.executors import dask_executor, local_executor
from zoo.batches.job import Job, Outcome, failure, pack, run_job
from zoo.batches.planning import Description, jobs_of, refusals, require_one_that_can_run
from zoo.batches.result import RECORD, RUNS, Batch, Entry
from zoo.errors import ConvergenceWarning, InputError, Interrupted
from zoo.parallel import available_cores
from zoo.runs import folder
from zoo.runs.case import Data
from zoo.runs.checkpoint import Checkpoint
from zoo.runs.request import ModelSpec
from zoo.sampling.devices import devices_of
from zoo.sampling.progress import progress_bar

_OUTCOME = "outcome.json"


def batch(
    model: ModelSpec,
    data: Data | None = None,
    *,
    grid: Mapping[str, Any] | None = None,
    windows: Mapping[str, Any] | str | None = None,
    simulations: Mapping[str, Any] | int | None = None,
    executor: Executor | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    out: str | Path | None = None,
    force: bool = False,
    reports: bool = True,
    dry_run: bool = False,
    options: Mapping[str, Any] | None = None,
    **arguments: Any,
) -> Batch:
    """Fit every combination of a `grid`, `windows` and `simulations`. Other arguments are those of `fit`.

    The fits run in `workers` local processes, on the Dask cluster at `scheduler`, or on any `executor`. One that
    fails is marked in the tables, and the others go on. With `out`, each keeps a run folder there, and a second
    call skips those that are finished and resumes those that were interrupted.
    """
    if sum(choice is not None for choice in (executor, scheduler, workers)) > 1:
        raise InputError("Choose one of --workers, --scheduler and `executor`.")
    if workers is not None and workers < 1:
        raise InputError(f"--workers must be at least 1, not {workers}.")
    varied = {
        "grid": grid,
        "windows": windows if windows is None or isinstance(windows, Mapping) else {"first": windows},
        "simulations": {"count": simulations} if isinstance(simulations, int) else simulations,
    }
    given = {"data": data, "out": out, **arguments}
    description = Description.of(
        model, options or {}, given, {k: v for k, v in varied.items() if v is not None}
    )
    return run_batch(
        description, executor or scheduler or workers, force=force, reports=reports, dry_run=dry_run
    )


def run_batch(
    description: Description,
    where: Executor | str | int | None,
    *,
    force: bool,
    reports: bool,
    dry_run: bool,
    fallback: Path | None = None,
) -> Batch:
    """`where` is an executor, a scheduler's address or a number of processes; `fallback` stands in for `out`."""
    # JAX would take three quarters of a GPU's memory for the first process that touches it.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    out = description.out or fallback
    jobs = jobs_of(description)
    stored = [None if force else _stored_outcome(job, out) for job in jobs]
    entries = {
        job.name: Entry(job.name, job.labels, old, bool(old)) for job, old in zip(jobs, stored, strict=True)
    }
    waiting = [job for job, old in zip(jobs, stored, strict=True) if old is None]
    if len(waiting) == len(jobs):
        require_one_that_can_run(jobs)
    if dry_run:
        for job, refusal in refusals(waiting):
            entries[job.name] = Entry(job.name, job.labels, {"error": refusal} if refusal else None)
        return Batch(list(entries.values()), out)
    packed = pack(waiting)
    chosen, cores = _executor_for(where, waiting)
    with chosen as executor, _collecting(out, entries), progress_bar(jobs[0].settings, "batch") as show:
        folders = [str((out / RUNS / job.name).resolve()) if out else None for job in waiting]
        if force:
            _forget(folders)
        calls = [(parcel, path, cores, reports) for parcel, path in zip(packed, folders, strict=True)]
        show("fits", len(jobs) - len(waiting), len(jobs))
        for count, (index, outcome) in enumerate(_outcomes(executor, calls), len(jobs) - len(waiting) + 1):
            job = waiting[index]
            entries[job.name] = Entry(job.name, job.labels, outcome)
            if out:
                _store_outcome(outcome, out / RUNS / job.name)
            show("fits", count, len(jobs))
    result = Batch(list(entries.values()), out)
    _warn(result)
    return result


def _executor_for(where: Any, jobs: Sequence[Job]) -> tuple[AbstractContextManager[Any], int | None]:
    """The executor, and the cores that each fit may use."""
    if not jobs:
        return nullcontext(), None
    if isinstance(where, str):
        return dask_executor(where), None
    if hasattr(where, "get_executor"):  # a Dask client
        return nullcontext(where.get_executor(pure=False)), None
    if not isinstance(where, int | None):
        return nullcontext(where), None
    devices = [devices_of(kind)[0] for kind in {job.settings.device for job in jobs}]
    on_cpu = all(device.platform == "cpu" for device in devices)
    workers = min(where or (available_cores() if on_cpu else 1), len(jobs))
    return local_executor(workers), max(1, available_cores() // workers)


def _outcomes(executor: Executor, calls: Sequence[tuple]) -> Iterator[tuple[int, Outcome]]:
    futures: dict[Future, int] = {}
    try:
        for index, call in enumerate(calls):
            try:
                futures[executor.submit(run_job, *call)] = index
            except BrokenExecutor as broken:
                yield index, failure(broken)
        for future in as_completed(futures):
            try:
                error = future.exception()
            except CancelledError as cancelled:
                error = cancelled
            yield futures[future], future.result() if error is None else failure(error)
    finally:
        for future in futures:
            future.cancel()


@contextmanager
def _collecting(out: Path | None, entries: Mapping[str, Entry]) -> Iterator[None]:
    """Hold the batch's folder, and leave its tables there however the batch ends."""
    if out is None:
        yield
        return
    with folder.claimed(out):
        for name in (
            () if (out / RECORD).exists() else (*folder.RECORDS, "fits.csv", "results.csv", "coverage.csv")
        ):
            if (out / name).exists():
                raise InputError(f"{out} holds {name}, and is not a batch's folder. Choose another --out.")
        Batch(list(entries.values())).write(out)
        try:
            yield
        except KeyboardInterrupt:
            done = sum(entry.status == "done" for entry in entries.values())
            raise Interrupted(
                f"Stopped after {done} of {len(entries)} fits. Repeat the command to go on."
            ) from None
        finally:
            Batch(list(entries.values())).write(out)


def _stored_outcome(job: Job, out: Path | None) -> Outcome | None:
    with suppress(OSError, ValueError, KeyError, TypeError):
        if out:
            outcome = json.loads((out / RUNS / job.name / _OUTCOME).read_bytes())
            return {key: dict(outcome[key]) for key in ("fit", "results", "estimates")}
    return None


def _store_outcome(outcome: Outcome, run: Path) -> None:
    run.mkdir(parents=True, exist_ok=True)
    (run / _OUTCOME).write_text(json.dumps(outcome, indent=1), encoding="utf-8")


def _forget(runs: Sequence[str | None]) -> None:
    """Here and not in the worker, where a second attempt at a job would throw away the first one's progress."""
    for run in (Path(run) for run in runs if run and Path(run).exists()):
        with folder.claimed(run):
            Checkpoint(run).remove()
            for name in (_OUTCOME, folder.RUN):
                (run / name).unlink(missing_ok=True)


def _warn(result: Batch) -> None:
    counts, total = result.counts, len(result.entries)
    if counts["failed"]:
        first = result.fits["error"].dropna().iloc[0]
        warnings.warn(
            f"{counts['failed']} of {total} fits failed. The first: {first}", FailedFitWarning, stacklevel=4
        )
    if counts["unconverged"]:
        warnings.warn(
            f"{counts['unconverged']} of {total} fits did NOT CONVERGE.", ConvergenceWarning, stacklevel=4
        )


class FailedFitWarning(UserWarning):
    """Some fits of a batch failed. Their rows say why."""
