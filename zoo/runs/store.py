"""Run folders: writing, loading, and writing the report again."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from zoo.contract import Model
from zoo.diagnostics.convergence import COLUMNS
from zoo.errors import InputError
from zoo.registry import as_class, model_class
from zoo.runs import folder
from zoo.runs.archive import DAMAGE, read_archive, write_archive
from zoo.runs.checkpoint import Checkpoint
from zoo.runs.fit import Fit
from zoo.runs.netcdf import TreeDraws, open_tree, write_tree
from zoo.runs.record import case_of
from zoo.runs.stored_state import StoredState
from zoo.runs.stored_tables import read_tables, write_tables

POSTERIOR, SUMMARY, DATA, STATE = _CORE = "posterior.nc", "summary.csv", "data.npz", "state.npz"

ModelClass = type[Model] | Callable[..., Any] | str | None
"""The class of a model that is not registered, its NumPyro function, or its `file.py:Name`."""


def load(path: str | Path, *, model: ModelClass = None) -> Fit:
    """Open a run folder. The draws and the summary need no model; `model` is for one that is not registered."""
    path = Path(path).expanduser()
    record = folder.read_record(path)
    reading = path
    try:
        tree = open_tree(reading := path / POSTERIOR)
        summary = _read_summary(reading := path / SUMMARY)
        state = StoredState(*read_archive(reading := path / STATE))
        tables, _ = read_tables(reading := path / DATA)
    except DAMAGE as error:
        raise InputError(f"{reading} is missing or damaged: {error}") from None
    return Fit(record, tree, summary, state, lambda: case_of(record, tables, resolved(model), tree))


def save(fit: Fit, path: Path, force: bool) -> Path:
    with folder.claimed(path):
        folder.require_unused(path, force)
        staged = folder.stage(path)
        write_tree(staged / POSTERIOR, TreeDraws(fit.tree), fit.problem)
        publish(fit, path, staged)
    return path


def publish(fit: Fit, path: Path, staged: Path, report: bool = True) -> None:
    """Complete a staged folder that holds the draws already, and put it in place."""
    fit.summary().to_csv(staged / SUMMARY)
    write_tables(staged / DATA, fit.tables, {})
    write_archive(staged / STATE, *fit.state)
    _commit_with_report(fit, path, staged, report=report)
    Checkpoint(path).remove()


def write_report(path: str | Path, *, model: ModelClass = None) -> Path:
    """Write a stored run's report, tables and figures again, and return the page's path."""
    path = Path(path).expanduser()
    fit = load(path, model=model)
    with folder.claimed(path):
        _commit_with_report(fit, path, folder.stage(path), keeping=_CORE)
    return path / "report.html"


def resolved(model: ModelClass) -> type[Model] | None:
    if model is None:
        return None
    return model_class(model) if isinstance(model, str) else as_class(model)


def _read_summary(file: Path) -> pd.DataFrame:
    # Through Python's own `float`, because some pandas versions round the last digit.
    numbers = dict.fromkeys(COLUMNS, lambda text: float(text or "nan"))
    return pd.read_csv(file, index_col="parameter", converters=numbers, keep_default_na=False)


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
    folder.commit(path, folder.RUN, {key: fit.record[key] for key in fit.record if key != "format"}, keeping)
