"""Give a grid's columns their names, and check that every row lines up under them."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pyarrow.compute as pc

from zoo.base.errors import InputError
from zoo.data.numbers import is_missing, is_number
from zoo.data.settings import Reading
from zoo.data.spellings import date_word_rank, is_date
from zoo.data.table import Column, Grid, Table, first_row
from zoo.data.text import counted, plain, quoted, tidy

CODES_LABEL = re.compile(r"(transform(ation)?|t-?codes?|transform(ation)? ?codes?):?")


def is_word(cell: str) -> bool:
    return not (is_missing(cell) or is_number(cell) or is_date(cell))


def column_names(own: Sequence[str], settings: Reading, where: str) -> list[str]:
    if settings.names is None:
        return list(own)
    if len(settings.names) != len(own):
        raise InputError(
            f"`names` lists {len(settings.names)}, but {where} has {counted(len(own), 'column')}."
        )
    return settings.names


def named_table(
    grid: Grid, header: int | None, rows: np.ndarray, under: list[int], settings: Reading, notes: list[str]
) -> Table:
    """Name the columns. `under` lists the rows between the header and the data."""
    if not len(rows):
        raise InputError(f"{grid.where} has no rows of data.")
    if above := int(rows[0] if header is None else header):
        notes.append(f"Skipped {counted(above, grid.unit)} above the table.")
    unbroken = rows[-1] - rows[0] + 1 == len(rows)
    cells = [c.slice(int(rows[0]), len(rows)) if unbroken else c.take(rows) for c in grid.columns]
    used = [bool(pc.any(pc.not_equal(column, "")).as_py()) for column in cells]
    names = [""] * len(cells) if header is None else [tidy(c) for c in grid.rows(header, header + 1)[0]]
    if grid.widths is not None:
        names = _aligned(grid, header, rows, names)
    described = [grid.rows(row, row + 1)[0] for row in under]
    codes = next((row for row in described if CODES_LABEL.fullmatch(plain(row[0]))), [""] * len(cells))
    if under:
        labels = ", ".join(quoted(next(filter(None, row)), 20) for row in described[:4])
        notes.append(f"Skipped {counted(len(under), grid.unit)} under the names: {labels}.")
    lines, where, unit = grid.lines[rows], grid.where, grid.unit

    def place(row: int) -> str:
        return f"{where}, {unit} {lines[row]}"

    kept = [position for position, name in enumerate(names) if name or used[position]]
    if settings.names:
        given = dict(zip(kept, column_names([names[p] for p in kept], settings, where), strict=True))
        names = [given.get(position, "") for position in range(len(names))]
    columns = [
        Column(
            name,
            cells[position],
            place,
            aliases=[tidy(row[position]) for row in described if is_word(row[position])],
            number=position + 1,
            transform_code=int(codes[position][0]) if re.fullmatch(r"\d(\.0*)?", codes[position]) else None,
        )
        for position, name in enumerate(names)
    ]
    return Table(where, columns, None, place, separator=grid.separator, decimal=grid.decimal, notes=notes)


def _aligned(grid: Grid, header: int | None, rows: np.ndarray, names: list[str]) -> list[str]:
    """The names over their columns. A row with too many or too few fields would shift its values."""
    assert grid.widths is not None
    widths = grid.widths[rows]
    usual = Counter(widths[:1000].tolist()).most_common(1)[0][0]
    if header is None:
        fewest = most = usual
    else:
        if names[0] in ("#", "%") and grid.widths[header] == usual + 1:
            names = [*names[1:], ""]
        elif grid.widths[header] == usual - 1 and _lacks_first_name(grid, names, int(rows[0]), usual):
            names = ["", *names[:-1]]
        fewest = max((position + 1 for position, name in enumerate(names) if name), default=0)
        most = fewest if usual != grid.widths[header] else usual
    wrong = (widths < fewest) | (widths > max(usual, usual if header is None else grid.widths[header]))
    for cells in grid.columns[most:]:
        wrong |= pc.not_equal(cells, "").to_numpy()[rows]
    if wrong.any():
        row = first_row(wrong)
        expected = f"{'the other lines have' if header is None else 'the header has'} {fewest}"
        advice = (
            "A missing value needs an empty field or a mark such as NA."
            if widths[row] < fewest
            else "A number or a name that holds the separator needs quotation marks."
        )
        found = counted(int(widths[row]), "field")
        raise InputError(f"{grid.where}, line {grid.lines[rows[row]]} has {found}, but {expected}. {advice}")
    return names


def _lacks_first_name(grid: Grid, names: list[str], first: int, width: int) -> bool:
    """R and pandas write no name over their row labels."""
    row = grid.rows(first, first + 1)[0]
    named = [position for position, name in enumerate(names[:-1]) if date_word_rank(name) is not None]
    if not row[width - 1]:
        return False
    return (
        is_date(row[named[0] + 1]) and not is_date(row[named[0]]) if named else grid.separator in (" ", "\t")
    )
