"""`zoo.batch`: plan the fits, hand the unfinished ones to an executor, and collect what comes back."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, as_completed
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

from zoo.base import backends
from zoo.base.errors import ConvergenceWarning, InputError, Interrupted
from zoo.base.parallel import available_cores
from zoo.batches.continuing import AnotherBatchError, continuing
from zoo.batches.executors import LocalProcesses, dask_executor
from zoo.batches.job import Job, Outcome, failure, pack
from zoo.batches.planning import BatchRequest, jobs_of, refusals, require_one_that_can_run
from zoo.batches.result import Batch, Entry
from zoo.batches.stored import finished_outcome, forget, store_outcome
from zoo.batches.worker import run_on_worker
from zoo.runs import folder
from zoo.runs.case import Data
from zoo.runs.checkpoint import Checkpoint
from zoo.runs.destination import BATCH_RUNS, require_free
from zoo.runs.request import ModelSpec
from zoo.sampling.devices import platform_of
from zoo.sampling.progress import progress_bar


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
    """Fit every combination of a `grid`, `windows` and `simulations`.

    A fit that fails is marked in the tables, and the others go on.

    Args:
        model, data, options, **arguments: As for `fit`.
        grid: Lists of values by key: a model's option, a run key such as `sampler`, or `fix.SITE`.
        windows: The first sample's last date, or a dict of `first`, `last`, `step` and `length`.
        simulations: The number of simulated data sets, or a dict of `count` and `fix`.
        executor, scheduler, workers: Where the fits run: on any executor, a Dask cluster, or local processes.
        out: A folder for the tables and the runs. A second call skips finished fits and resumes the others.
        force: Run every fit anew. A batch that would drop finished fits from the tables needs it.
        reports: Write each fit's report.
        dry_run: Check and list the fits, and run none.

    Returns:
        Tables of the fits and of their estimates.

    Example:
        >>> zoo.batch("cay", grid={"lags": [2, 4]}, dry_run=True).fits["lags"].tolist()
        [2, 4]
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
    varied = {key: value for key, value in varied.items() if value is not None}
    request = BatchRequest.of(model, options or {}, {"data": data, "out": out, **arguments}, varied)
    out, jobs, continued = request.out, jobs_of(request), None
    if out and not dry_run:
        _require_a_batch_folder(out)
    if out and not force:
        with suppress(*[AnotherBatchError] * dry_run):
            jobs, continued = continuing(jobs, out)
    entries = {}
    for job in jobs:
        old = finished_outcome(out / BATCH_RUNS / job.name, not dry_run) if out and not force else None
        entries[job.name] = Entry(job.name, job.labels, old, skipped=bool(old))
    waiting = [job for job in jobs if not entries[job.name].skipped]
    if len(waiting) == len(jobs):
        require_one_that_can_run(jobs)
    if dry_run:
        for job, refusal in refusals(waiting):
            entries[job.name] = Entry(job.name, job.labels, {"error": refusal} if refusal else None)
        return Batch(list(entries.values()), out)
    packed = pack(waiting)
    chosen, cores = _executor_for(executor or scheduler or workers, waiting)
    with (
        chosen as pool,
        _collecting(out, entries, continued),
        progress_bar(jobs[0].settings, "batch") as show,
    ):
        folders = [str((out / BATCH_RUNS / job.name).resolve()) if out else None for job in waiting]
        if force:
            _forget(folders)
        only_cpu = all(job.settings.device == "cpu" for job in jobs)
        calls = [(only_cpu, job, path, cores, reports) for job, path in zip(packed, folders, strict=True)]
        show("fits", len(jobs) - len(waiting), len(jobs))
        for count, (index, outcome) in enumerate(_outcomes(pool, calls), len(jobs) - len(waiting) + 1):
            job = waiting[index]
            entries[job.name] = Entry(job.name, job.labels, outcome)
            if out:
                store_outcome(outcome, out / BATCH_RUNS / job.name)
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
    on_cpu = {_workers_platform(kind) for kind in {job.settings.device for job in jobs}} == {"cpu"}
    workers = min(where or (available_cores() if on_cpu else 1), len(jobs))
    return LocalProcesses(workers), max(1, available_cores() // workers)


def _workers_platform(kind: str | None) -> str:
    """Where a local worker would compute. A parent that keeps off the GPUs has a short-lived process look."""
    if kind == "cpu" or not backends.may_hide_a_gpu():
        return platform_of(kind)
    with LocalProcesses(1) as process:
        return process.submit(platform_of, kind).result()


def _outcomes(executor: Executor, calls: Sequence[tuple]) -> Iterator[tuple[int, Outcome]]:
    futures: dict[Future, int] = {}
    try:
        for index, call in enumerate(calls):
            try:
                futures[executor.submit(run_on_worker, *call)] = index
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


def _require_a_batch_folder(out: Path) -> None:
    folder.settle(out)
    for name in () if folder.our_record(out, folder.BATCH) else (folder.BATCH, "fits.csv", "results.csv"):
        if (out / name).exists():
            raise InputError(f"{out} holds {name}, and is not a batch's folder. Choose another --out.")
    require_free(out, folder.BATCH, force=True, files=())
    if (out / BATCH_RUNS).is_file():
        raise InputError(
            f"{out / BATCH_RUNS} is a file, and a batch keeps its fits there. Choose another --out."
        )


@contextmanager
def _collecting(
    out: Path | None, entries: Mapping[str, Entry], continued: Mapping[str, Any] | None
) -> Iterator[None]:
    """Hold the batch's folder, and leave its tables there however the batch ends."""
    if out is None:
        yield
        return
    with folder.claimed(out):
        Batch(list(entries.values())).write(out, continued)
        try:
            yield
        except KeyboardInterrupt:
            done = sum(entry.status == "done" for entry in entries.values())
            raise Interrupted(
                f"Stopped after {done} of {len(entries)} fits. Repeat the command to go on."
            ) from None
        finally:
            Batch(list(entries.values())).write(out, continued)


def _forget(runs: Sequence[str | None]) -> None:
    """Here and not in the worker, where a second attempt at a job would throw away the first one's progress."""
    for run in (Path(run) for run in runs if run and Path(run).exists()):
        with folder.claimed(run):
            Checkpoint(run).remove()
            forget(run)


def _warn(result: Batch) -> None:
    counts, total = result.counts, len(result.entries)
    if counts["failed"]:
        first = result.fits["error"].dropna().iloc[0]
        text = f"{counts['failed']} of {total} fits failed. The first: {first}"
        warnings.warn(text, FailedFitWarning, stacklevel=3)
    if counts["unconverged"]:
        text = f"{counts['unconverged']} of {total} fits did NOT CONVERGE."
        warnings.warn(text, ConvergenceWarning, stacklevel=3)


class FailedFitWarning(UserWarning):
    """Some fits of a batch failed. Their rows say why."""
