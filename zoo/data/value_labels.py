"""A column of labelled numbers stays numbers, unless its labels say which unit a row belongs to."""

from dataclasses import replace

import numpy as np
import pandas as pd

from zoo.base.errors import listed
from zoo.data.picking import find_column
from zoo.data.settings import Reading
from zoo.data.table import Column, Table, distinct, is_text


def with_named_units(table: Table, settings: Reading, records: bool) -> Table:
    """The dated table, with labels in place of the numbers that tell its units apart."""
    labelled = [column for column in table.columns if column.labels is not None]
    if not labelled:
        return table
    keys = [find_column(table, name) for name in settings.by] if settings.by else _keys(table, labelled)
    named = {column.name for column in keys}
    named |= {column.name for column in labelled if records and _was_text(column)}
    if numbers := [repr(column.name) for column in labelled if column.name not in named]:
        table.notes.append(f"Labelled values were read as their numbers: {listed(numbers, 6)}.")
    return replace(table, columns=[c.as_labels() if c.name in named else c for c in table.columns])


def _keys(table: Table, labelled: list[Column]) -> list[Column]:
    """As few of the labelled columns as give each date one row in a unit. Micro data have none."""
    assert table.dates is not None
    texts = [column for column in table.columns if is_text(column.cells)]
    codes = pd.DataFrame({i: distinct(column.cells)[0] for i, column in enumerate(labelled + texts)})
    codes["date"] = table.dates.asi8
    if codes.duplicated().any():
        return []
    for position in reversed(range(len(labelled))):
        if not (fewer := codes.drop(columns=position)).duplicated().any():
            codes = fewer
    return [column for position, column in enumerate(labelled) if position in codes]


def _was_text(column: Column) -> bool:
    """Stata's `encode` numbers a column's words from 1, in alphabetical order."""
    numbers, first = np.unique(column.cells.to_numpy(), return_index=True)
    words = column.as_labels().cells.take(first[np.isfinite(numbers)]).to_pylist()
    return bool(numbers[0] >= 1 and words == sorted(words))
