"""Pick columns by name, key or number, and rows by their labels."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from zoo.base.errors import InputError, listed, unknown
from zoo.data.numbers import is_number
from zoo.data.table import Column, Table, distinct, text_cells
from zoo.data.text import folded

_NO_CELLS = text_cells([])


def find_column(table: Table, wanted: str | int) -> Column:
    """The one column that `wanted` names: exactly, or but for case and spaces, or by a key or label."""
    text = str(wanted)
    key = folded(text)
    tests = (
        lambda column: column.name == text,
        lambda column: folded(column.name) == key,
        lambda column: isinstance(wanted, int) and column.number == wanted,
        lambda column: key in map(folded, column.aliases),
        lambda column: key in map(folded, _title_parts(column.name)),
    )
    for test in tests:
        matches = [column for column in table.columns if test(column)]
        if len(matches) == 1:
            return matches[0]
        if matches:
            names = listed(repr(column.name) for column in matches)
            raise InputError(f"{wanted!r} fits {len(matches)} columns of {table.where}: {names}. Pick one.")
    raise unknown("column", text, [column.name for column in table.columns if column.name], table.where)


def matching_name(names: Sequence[str], wanted: str) -> str:
    """The one of `names` that `wanted` stands for, by the same rules."""
    columns = [Column(name, _NO_CELLS, str) for name in names]
    return find_column(Table("the data", columns), wanted).name


def _title_parts(name: str) -> Sequence[str]:
    """The two halves of "Yield (YC.B.U2)", where a portal puts the key."""
    match = re.fullmatch(r"(.+?) ?[(\[]([^()\[\]]+)[)\]]", name)
    return match.groups() if match else ()


def picked(table: Table, wanted: Sequence[str | int] | Mapping[str, str | int]) -> Table:
    """The wanted columns. A list keeps the words that it uses as their names; a mapping gives new ones."""
    pairs = wanted.items() if isinstance(wanted, Mapping) else [(None, key) for key in wanted]
    columns = []
    for name, key in pairs:
        column = find_column(table, key)
        columns.append(replace(column, name=name or (column.name if key == column.number else str(key))))
    repeated = [name for name, count in Counter(column.name for column in columns).items() if count > 1]
    if repeated:
        raise InputError(f"`columns` lists {repeated[0]!r} twice.")
    return replace(table, columns=columns)


def filtered(table: Table, conditions: Mapping[str, Sequence[str]]) -> Table:
    """The rows that meet every condition of `where`."""
    met: list[str] = []
    for name, values in conditions.items():
        column = find_column(table, name)
        if column.labels is not None and not all(map(is_number, values)):
            table = replace(table, columns=[c.as_labels() if c is column else c for c in table.columns])
            column = column.as_labels()
        codes, texts = distinct(column.cells)
        keys = [folded(text) for text in texts]
        chosen: list[int] = []
        for value in values:
            exact = [code for code, text in enumerate(texts) if text == value]
            found = exact or [code for code, key in enumerate(keys) if key == folded(value)]
            if not found:
                rows = f", among the rows with {' and '.join(met)}" if met else ""
                raise unknown(column.name, value, filter(None, texts), table.where + rows)
            chosen += found
        if not chosen:
            raise InputError(f"`where` lists no value for {name!r}.")
        table = table.take(np.flatnonzero(np.isin(codes, chosen)))
        met.append(f"{name} = {listed(values)}")
    return table


def uniquely_named(table: Table) -> Table:
    """Number the columns that have no name, or share one, so that none is taken for another."""
    counts = Counter(column.name for column in table.columns)
    columns = []
    for position, column in enumerate(table.columns, 1):
        label = f"column {column.number or position}"
        if not column.name:
            column = replace(column, name=label)
        elif counts[column.name] > 1:
            column = replace(
                column,
                name=f"{column.name} #{column.number or position}",
                aliases=[column.name, *column.aliases],
            )
        columns.append(column)
    if repeated := [repr(name) for name, count in counts.items() if name and count > 1]:
        table.notes.append(f"Names that occur twice now end in their column's number: {listed(repeated)}.")
    return replace(table, columns=columns)
