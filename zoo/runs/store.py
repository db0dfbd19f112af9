"""Run folders: writing, loading, and writing the report again."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from zoo.contract import Model
from zoo.data.text import unguarded
from zoo.diagnostics.convergence import COLUMNS
from zoo.report.tables import write_csv
from zoo.runs import folder
from zoo.runs.archive import read_archive, write_archive
from zoo.runs.case import Case
from zoo.runs.checkpoint import Checkpoint
from zoo.runs.damage import read_record, reading, require_checksums, require_consistent
from zoo.runs.derived import mark_derived
from zoo.runs.destination import batch_of, require_free_for_run
from zoo.runs.fit import Fit
from zoo.runs.folder import DATA, POSTERIOR, RUN_FILES, STATE, SUMMARY
from zoo.runs.netcdf import TreeDraws, open_tree, write_tree
from zoo.runs.notices import OutdatedWarning
from zoo.runs.record import case_of
from zoo.runs.registry import as_class, model_class
from zoo.runs.stored_state import StoredState
from zoo.runs.stored_tables import read_tables, write_tables

ModelClass = type[Model] | Callable[..., Any] | str | None
"""The class of a model that is not registered, its NumPyro function, or its `file.py:Name`."""


def load(path: str | Path, *, model: ModelClass = None) -> Fit:
    """Open a run folder. The draws and the summary need no model; `model` is for one that is not registered."""
    fit = read(Path(path).expanduser(), model)
    for text in fit.folder_warnings:
        warnings.warn(text, OutdatedWarning, stacklevel=2)
    return fit


def read(path: Path, model: ModelClass = None, case: Case | None = None) -> Fit:
    """The finished run in a folder, once its files have proved sound. `case` spares rebuilding its model."""
    record = read_record(path)
    if record["format"] > 1:
        require_checksums(path, record)
    with reading(path / SUMMARY) as file:
        summary = _read_summary(file)
    with reading(path / STATE) as file:
        state = StoredState(*read_archive(file))
    with reading(path / DATA) as file:
        tables, _ = read_tables(file)
    with reading(path / POSTERIOR) as file:
        tree = open_tree(file)
    if record["format"] == 1:
        require_consistent(path, record, tree, summary)
    fit = Fit(record, tree, summary, state, lambda: case or case_of(record, tables, resolved(model), tree))
    fit.path = path.resolve()
    if folder.is_unfinished(path):
        fit.folder_warnings.append(
            f"This is the EARLIER run in {path}: a later fit or extension there is unfinished. "
            f"Finish that with `zoo resume {path}`, or give it up by deleting {path / folder.CHECKPOINT}."
        )
    return fit


def save(fit: Fit, path: Path, force: bool) -> Path:
    with folder.claimed(path):
        require_free_for_run(path, force)
        write(fit, path)
    return path


def write(fit: Fit, path: Path) -> None:
    """Store a fit in a folder that is claimed and free."""
    staged = folder.stage(path)
    write_tree(staged / POSTERIOR, TreeDraws(fit.tree), fit.problem)
    publish(fit, path, staged)


def publish(fit: Fit, path: Path, staged: Path, report: bool = True) -> None:
    """Complete a staged folder that holds the draws already, and put it in place."""
    write_csv(fit.summary(), staged / SUMMARY)
    write_tables(staged / DATA, fit.tables, {})
    write_archive(staged / STATE, *fit.state)
    _commit_with_report(fit, path, staged, report=report)
    Checkpoint(path).remove()
    fit.path = fit.path or path.resolve()
    mark_derived(path)


def write_report(path: str | Path, *, model: ModelClass = None) -> Path:
    """Write a stored run's report, tables and figures again, and return the page's path."""
    path = Path(path).expanduser()
    read_record(path)  # before a folder is made for the lock
    with folder.claimed(path):
        fit = load(path, model=model)
        _commit_with_report(fit, path, folder.stage(path), keeping=RUN_FILES)
    refresh_batch_of(path)
    return path / folder.REPORT


def refresh_batch_of(run: Path) -> None:
    """Bring the tables of the batch that lists a run up to date."""
    if batch := batch_of(run):
        from zoo.batches.stored import refresh

        refresh(batch, run.resolve().name)


def resolved(model: ModelClass) -> type[Model] | None:
    if model is None:
        return None
    return model_class(model) if isinstance(model, str) else as_class(model)


def _read_summary(file: Path) -> pd.DataFrame:
    # Through Python's own `float`, because some pandas versions round the last digit.
    numbers = dict.fromkeys(COLUMNS, lambda text: float(text or "nan"))
    names = dict.fromkeys(["parameter", "variable"], unguarded)
    return pd.read_csv(file, converters=numbers | names, keep_default_na=False).set_index("parameter")


def _commit_with_report(
    fit: Fit, path: Path, staged: Path, keeping: tuple[str, ...] = (), report: bool = True
) -> None:
    from zoo.report.fit_page import fit_page
    from zoo.report.page import write_page

    fit.record["results"] = dict(fit.analysis.results)
    fit.record["warnings"] = [*fit.record["sampler_warnings"], *fit.analysis.warnings]
    if report:
        write_page(fit_page(fit), staged)
    fit.tree.close()  # Windows cannot move an open file
    fit.record = folder.commit(path, folder.RUN, fit.record, keeping)
