"""Reading a finished run's files, and naming the one that is damaged."""

import json
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from zoo.base.errors import InputError
from zoo.runs import folder
from zoo.runs.archive import DAMAGE
from zoo.runs.checksums import file_checksum, is_intact
from zoo.runs.netcdf import TreeDraws

_KEYS = (
    "model",
    "options",
    "settings",
    "data",
    "data_hash",
    "chains",
    "draws",
    "thin",
    "converged",
    "warnings",
)
_ROUNDING = 1e-9


@contextmanager
def reading(file: Path) -> Iterator[Path]:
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
    if not (path / folder.RUN).is_file():
        if folder.is_unfinished(path):
            raise InputError(f"The run in {path} is not finished. Go on with: zoo resume {path}")
        inner = sorted(str(record.parent) for record in path.glob(f"*/{folder.RUN}"))
        raise InputError(f"There is no run in {path}." + (f" Did you mean {inner[0]}?" if inner else ""))
    with reading(path / folder.RUN) as file:
        record = json.loads(file.read_text(encoding="utf-8-sig"))
        number = int(record["format"])
    folder.require_known_format(number, path)
    with reading(path / folder.RUN):
        if not is_intact(record):
            raise ValueError("it does not match its checksum")
        for key in (key for key in _KEYS if key not in record):
            raise ValueError(f"it has no {key!r}")
    return record


def require_checksums(path: Path, record: Mapping[str, Any]) -> None:
    """Before the files are opened: HDF5 can hang on a damaged one."""
    for name in folder.RUN_FILES:
        with reading(path / name) as file:
            if file_checksum(file) != record["checksums"][name]:
                raise ValueError("it does not match its checksum")


def require_consistent(
    path: Path, record: Mapping[str, Any], tree: xr.DataTree, summary: pd.DataFrame
) -> None:
    """For a run without checksums: its summary must be that of its draws."""
    with reading(path / folder.POSTERIOR):
        draws = TreeDraws(tree)
        if draws.count * record["thin"] != record["draws"]:
            raise ValueError(f"it does not hold the {record['draws']:,} draws that {folder.RUN} names")
        with np.errstate(all="ignore"):
            means = {name: _means(draws, name) for name in draws.names("posterior")}
    with reading(path / folder.SUMMARY):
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
                f"{path / folder.POSTERIOR} or {folder.SUMMARY} is damaged: the draws of {rows[name].index[cell]} "
                f"average {found[cell]:.10g}, and the summary says {stated[cell]:.10g}. Restore the run from a "
                "copy, or fit again with --force."
            )


def _means(draws: TreeDraws, name: str) -> np.ndarray:
    (chains, *shape), _ = draws.layout["posterior", name]
    total = np.zeros(math.prod(shape))
    for _, slab in draws.slabs(("posterior", name)):
        total += slab.sum(axis=(0, 1), dtype=float).ravel()
    return total / (chains * draws.count)
