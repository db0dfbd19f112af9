"""Opening a run folder, and naming the file that is damaged."""

import json
import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from zoo.base.errors import InputError, OutdatedWarning
from zoo.contract import Model
from zoo.diagnostics.convergence import COLUMNS
from zoo.files.text import unguarded
from zoo.runs import folder
from zoo.runs.archive import DAMAGE, file_checksum, is_intact, read_archive
from zoo.runs.case import Case
from zoo.runs.fit import Fit
from zoo.runs.folder import DATA, POSTERIOR, RUN, STATE, SUMMARY
from zoo.runs.netcdf import TreeDraws, open_tree
from zoo.runs.record import case_of
from zoo.runs.registry import as_class, model_class
from zoo.runs.stored_state import StoredState
from zoo.runs.stored_tables import read_tables

_REQUEST_KEYS = ("model", "options", "settings", "data", "data_hash")
_OUTCOME_KEYS = ("chains", "draws", "thin", "converged", "warnings")
_ROUNDING = 1e-9

ModelClass = type[Model] | Callable[..., Any] | str | None
"""The class of a model that is not registered, its NumPyro function, or its `file.py:Name`."""


def load(path: str | Path, *, model: ModelClass = None) -> Fit:
    """Open a run folder, once its files have proved sound. The draws and the summary need no model.

    Args:
        path: The folder.
        model: For a model that is not installed: its class, its NumPyro function or its `file.py:Name`.

    Example:
        >>> zoo.load("runs/cay").summary("slope")  # doctest: +SKIP
    """
    fit = read(Path(path).expanduser(), model)
    for text in fit.folder_warnings:
        warnings.warn(text, OutdatedWarning, stacklevel=2)
    return fit


def read(path: Path, model: ModelClass = None, case: Case | None = None) -> Fit:
    """The finished run in a folder, once its files have proved sound. `case` spares rebuilding its model."""
    record = read_record(path)
    if record["format"] > 1:
        require_checksums(path, record)
    with _reading(path / SUMMARY) as file:
        summary = _read_summary(file)
    with _reading(path / STATE) as file:
        state = StoredState(*read_archive(file))
    with _reading(path / DATA) as file:
        tables, _ = read_tables(file)
    with _reading(path / POSTERIOR) as file:
        tree = open_tree(file)
    if record["format"] == 1:
        _require_consistent(path, record, tree, summary)
    fit = Fit(record, tree, summary, state, lambda: case or case_of(record, tables, resolved(model), tree))
    fit.path = path.resolve()
    if folder.is_unfinished(path):
        fit.folder_warnings.append(
            f"This is the EARLIER run in {path}: a later fit or extension there is unfinished. "
            f"Finish that with `zoo resume {path}`, or give it up by deleting {path / folder.CHECKPOINT}."
        )
    return fit


def resolved(model: ModelClass) -> type[Model] | None:
    if model is None:
        return None
    return model_class(model) if isinstance(model, str) else as_class(model)


def _read_summary(file: Path) -> pd.DataFrame:
    # Through Python's own `float`, because some pandas versions round the last digit.
    numbers = dict.fromkeys(COLUMNS, lambda text: float(text or "nan"))
    names = dict.fromkeys(["parameter", "variable"], unguarded)
    return pd.read_csv(file, converters=numbers | names, keep_default_na=False).set_index("parameter")


@contextmanager
def _reading(file: Path) -> Iterator[Path]:
    try:
        yield file
    except (*DAMAGE, TypeError, RuntimeError, AttributeError) as error:  # the last two are HDF5's
        raise InputError(
            f"{file} is missing or damaged: {str(error).rstrip('.')}. Restore it from a copy, or fit again with "
            "--force: the same seed gives the same draws."
        ) from None


def read_record(path: Path) -> dict[str, Any]:
    """A finished run's `run.json`."""
    folder.settle(path)
    if not (path / RUN).is_file():
        if folder.is_unfinished(path):
            raise InputError(f"The run in {path} is not finished. Go on with: zoo resume {path}")
        inner = sorted(str(record.parent) for record in path.glob(f"*/{RUN}"))
        raise InputError(f"There is no run in {path}." + (f" Did you mean {inner[0]}?" if inner else ""))
    with _reading(path / RUN) as file:
        record = json.loads(file.read_text(encoding="utf-8-sig"))
        number = int(record["format"])
    folder.require_known_format(number, path)
    with _reading(path / RUN):
        if not is_intact(record):
            raise ValueError("it does not match its checksum")
        for key in (key for key in _REQUEST_KEYS + _OUTCOME_KEYS if key not in record):
            raise ValueError(f"it has no {key!r}")
    return record


def require_checksums(path: Path, record: Mapping[str, Any]) -> None:
    """Before the files are opened: HDF5 can hang on a damaged one."""
    for name in folder.RUN_FILES:
        with _reading(path / name) as file:
            if file_checksum(file) != record["checksums"][name]:
                raise ValueError("it does not match its checksum")


def _require_consistent(
    path: Path, record: Mapping[str, Any], tree: xr.DataTree, summary: pd.DataFrame
) -> None:
    """For a run without checksums: its summary must be that of its draws."""
    with _reading(path / POSTERIOR):
        draws = TreeDraws(tree)
        if draws.count * record["thin"] != record["draws"]:
            raise ValueError(f"it does not hold the {record['draws']:,} draws that {RUN} names")
        with np.errstate(all="ignore"):
            means = {name: _means(draws, name) for name in draws.names("posterior")}
    with _reading(path / SUMMARY):
        if not all(map(pd.api.types.is_bool_dtype, (summary["monitored"], summary["indicator"]))):
            raise ValueError("a row is incomplete")
        rows = {name: summary[summary["variable"] == name] for name in means}
        for name in (name for name in means if len(rows[name]) != len(means[name])):
            raise ValueError(f"it has {len(rows[name])} of the {len(means[name])} rows of {name}")
    for name, found in means.items():
        stated, sd = rows[name]["mean"].to_numpy(), rows[name]["sd"].to_numpy()
        for cell in np.flatnonzero(
            ~np.isnan(stated) & ~(abs(found - stated) <= _ROUNDING * (abs(stated) + sd))
        ):
            raise InputError(
                f"{path / POSTERIOR} or {SUMMARY} is damaged: the draws of {rows[name].index[cell]} "
                f"average {found[cell]:.10g}, and the summary says {stated[cell]:.10g}. Restore the run from a "
                "copy, or fit again with --force."
            )


def _means(draws: TreeDraws, name: str) -> np.ndarray:
    (chains, *shape), _ = draws.layout["posterior", name]
    total = np.zeros(math.prod(shape))
    for _, slab in draws.slabs(("posterior", name)):
        total += slab.sum(axis=(0, 1), dtype=float).ravel()
    return total / (chains * draws.count)
