"""A run's own copy of its data, to the last bit, and the hash that identifies them."""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from zoo.runs.archive import read_archive, to_json, write_archive


def table_hash(tables: Mapping[str, pd.DataFrame]) -> str:
    """SHA-256 of the names, dates and values, whatever file format they came in."""
    layout, arrays = _packed(tables)
    digest = hashlib.sha256(to_json([table | {"attrs": None} for table in layout]).encode())
    for array in arrays.values():
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()


def write_tables(path: Path, tables: Mapping[str, pd.DataFrame], header: Mapping[str, Any]) -> None:
    layout, arrays = _packed(tables)
    write_archive(path, {**header, "tables": layout}, arrays)


def read_tables(path: Path) -> tuple[dict[str, pd.DataFrame], dict[str, Any]]:
    """The tables, and the header that was stored with them."""
    header, arrays = read_archive(path)
    tables = {}
    for i, table in enumerate(header.pop("tables")):
        columns = {}
        for j, (name, words) in enumerate(table["columns"]):
            values = arrays[f"{i}.{j}"]
            columns[name] = values if words is None else np.array([*words, None], object)[values]
        dates = pd.Index(arrays[f"{i}.dates"], name="row")
        if table["frequency"]:
            dates = pd.PeriodIndex.from_ordinals(dates.to_numpy(), freq=table["frequency"], name="date")
        tables[table["name"]] = pd.DataFrame(columns, dates)
        tables[table["name"]].attrs = table["attrs"]
    return tables, header


def _packed(tables: Mapping[str, pd.DataFrame]) -> tuple[list[dict[str, Any]], dict[str, np.ndarray]]:
    layout, arrays = [], {}
    for i, (name, table) in enumerate(tables.items()):
        frequency = getattr(table.index, "freqstr", None)  # a table without dates counts its rows
        arrays[f"{i}.dates"] = table.index.asi8 if frequency else table.index.to_numpy()
        columns: list[tuple[Any, list[str] | None]] = []
        for j, (column, values) in enumerate(table.items()):
            if pd.api.types.is_numeric_dtype(values):
                numbers = values.to_numpy(float)
                arrays[f"{i}.{j}"] = np.where(np.isnan(numbers), np.nan, numbers)  # NaN has many bit patterns
                columns.append((column, None))
            else:
                arrays[f"{i}.{j}"], words = pd.factorize(values)
                columns.append((column, list(map(str, words))))
        layout.append({"name": name, "frequency": frequency, "columns": columns, "attrs": table.attrs})
    return layout, arrays
