"""Give a grid's columns their names, and check that every row lines up under them."""

import re
import statistics
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from zoo.base.errors import InputError, counted
from zoo.data.spellings import date_word_rank, is_date, is_word
from zoo.data.table import Table
from zoo.files.cells import Column, Grid, first_row
from zoo.files.text import plain, quoted, tidy

CODES_LABEL = re.compile(r"(transform(ation)?|t-?codes?|transform(ation)? ?codes?):?")


def named_table(
    grid: Grid, header: int | None, body: pd.DataFrame, under: list[list[str]], notes: list[str]
) -> Table:
    """Name the columns of `body` after the line `header`. `under` holds the rows between the two."""
    if body.empty:
        raise InputError(f"{grid.where} has no rows of data.")
    if above := grid.cells.index.searchsorted(header or body.index[0]):
        notes.append(f"Skipped {counted(above, grid.unit)} above the table.")
    if under:
        labels = ", ".join(quoted(next(filter(None, row)), 20) for row in under[:4])
        notes.append(f"Skipped {counted(len(under), grid.unit)} under the names: {labels}.")
    names = list(map(tidy, grid.cells.iloc[above])) if header else [""] * body.shape[1]
    if grid.widths is not None:
        widths = grid.widths[grid.cells.index.searchsorted(body.index)]
        names = _aligned(grid, body, names, widths, grid.widths[above] if header else 0)
    columns = []
    for position, name in enumerate(names):
        aliases = [tidy(row[position]) for row in under if is_word(row[position])]
        columns.append(Column(name, body[position], f"{grid.where}, {grid.unit}", aliases, position + 1))
    written = next((row for row in under if CODES_LABEL.fullmatch(plain(row[0]))), [])
    codes = {
        number: int(code[0]) for number, code in enumerate(written, 1) if re.fullmatch(r"\d(\.0*)?", code)
    }
    return Table(
        grid.where, columns, notes, transform_codes=codes, separator=grid.separator, decimal=grid.decimal
    )


def renamed(table: Table, names: Sequence[str] | None, first: int = 0) -> Table:
    """The table with `names` for its columns from position `first` on, other than blank ones."""
    if not names:
        return table
    own = [column for column in table.columns[first:] if not column.is_blank]
    if len(names) != len(own):
        raise InputError(f"`names` lists {len(names)}, but {table.where} has {counted(len(own), 'column')}.")
    given = dict(zip(own, names, strict=True))
    return replace(table, columns=[replace(c, name=given.get(c, c.name)) for c in table.columns])


def _aligned(grid: Grid, body: pd.DataFrame, names: list[str], widths: np.ndarray, heading: int) -> list[str]:
    """The names over their columns. A row with too many or too few fields would shift its values."""
    fewest = most = usual = statistics.mode(widths[:1000].tolist())
    if heading:
        if names[0] in ("#", "%") and heading == usual + 1:
            names = [*names[1:], ""]
        elif heading == usual - 1 and _lacks_first_name(names, body.iloc[0, :usual].tolist(), grid.separator):
            names = ["", *names[:-1]]
        fewest = max((position + 1 for position, name in enumerate(names) if name), default=0)
        most = usual if usual == heading else fewest
    wrong = (widths < fewest) | (widths > max(usual, heading)) | (body.iloc[:, most:] != "").any(axis=1)
    if np.any(wrong):
        row = first_row(wrong)
        expected = f"{'the header has' if heading else 'the other lines have'} {fewest}"
        advice = "A number or a name that holds the separator needs quotation marks."
        if widths[row] < fewest:
            advice = "A missing value needs an empty field or a mark such as NA."
        found = counted(widths[row], "field")
        raise InputError(f"{grid.where}, line {body.index[row]} has {found}, but {expected}. {advice}")
    return names


def _lacks_first_name(names: list[str], row: list[str], separator: str | None) -> bool:
    """R and pandas write no name over their row labels."""
    for position, name in enumerate(names[: len(row) - 1]):
        if date_word_rank(name) is not None:
            return bool(row[-1]) and is_date(row[position + 1]) and not is_date(row[position])
    return bool(row[-1]) and separator in (" ", "\t")
