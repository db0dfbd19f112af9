"""Find the table in a grid: its header, its first and last rows, and which way its dates run."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from zoo.base.errors import InputError, counted
from zoo.data.header import CODES_LABEL, named_table, renamed
from zoo.data.settings import Reading
from zoo.data.spellings import date_word_rank, is_date, is_word, is_written_date
from zoo.data.table import Table
from zoo.data.wide import find_header_of_dates, series_rows
from zoo.files.cells import Grid, first_row
from zoo.files.numbers import is_missing, is_number
from zoo.files.text import folded, plain, quoted

Row = list[str]

HEAD_ROWS = 120
"""The header must be among this many rows, unless `header` gives its line."""
_HEAD_COLUMNS = 80
_ABOUT_COLUMNS = re.compile(
    r"factors|units?|unit multiplier|multiplier|scale|decimals|series id|\.[a-z]\w*|\D*:|"
    r"preunit|source dataset id|release date|next release|important notes"
)
_FOOTER = re.compile(
    r"# |[*©¹²³⁴-⁹①-⑨]|\(?\d\) |"
    r"(grand )?(totals?|sum|summe|gesamt|mean|average|avg|median|min|max|count|std|sources?|notes?)\b"
)


def find_table(grid: Grid, settings: Reading, notes: list[str]) -> Table:
    """The named columns of a grid, without its titles and footnotes."""
    cells = grid.cells.loc[settings.header : settings.last_line]
    head = _rows(cells.head(HEAD_ROWS))
    if not head:
        raise InputError(f"{grid.where} has no rows to read.")
    if settings.header and cells.index[0] != settings.header:
        raise InputError(f"{grid.where}: {grid.unit} {settings.header}, which `header` names, is empty.")

    if wide := find_header_of_dates(head, settings):
        row, dates = wide
        body = series_rows(cells.iloc[row + 1 :], list(dates))
        table = named_table(grid, cells.index[row], body, [], notes)
        columns = [replace(own, name=dates.get(at) or own.name) for at, own in enumerate(table.columns)]
        return renamed(replace(table, columns=columns, across=list(dates)), settings.names)

    dated = None if settings.first_date else _date_column(head, settings)
    first = _first_data_row(head, dated, settings)
    if first is None:
        raise InputError(
            f"{grid.where} has no rows of data: it begins {quoted(', '.join(filter(None, head[0])))}. "
            "If it has, `separator` or `header` will help to find them."
        )
    own = _header_row(head, first, dated, settings)
    while first > (-1 if own is None else own) + 1 and _holds_values(head[first - 1], dated):
        first -= 1  # A row of values with a faulty date is data, to be named later.
    body = _without_footer(cells.iloc[first:], dated, grid.unit, notes)
    body = _without_comments(body, None if own is None else head[own], grid.unit, notes)
    # Where rows are dated by counting them, a blank one may be a missing value or nothing.
    lines = body.index if own is None else body.index.insert(0, cells.index[first - 1])
    if settings.first_date and (holes := np.diff(lines) > 1).any():
        raise InputError(
            f"{grid.where}, {grid.unit} {lines[first_row(holes)] + 1} holds no values, which leaves the later "
            "dates in doubt. Write NA for each missing value, or delete it."
        )
    header, under = (None, []) if own is None else (cells.index[own], head[own + 1 : first])
    return renamed(named_table(grid, header, body, under, notes), settings.names)


def holds_table(grid: Grid, settings: Reading) -> bool:
    """Whether a sheet has dated numbers, unlike a cover or a list of contents."""
    head = _rows(grid.cells.head(HEAD_ROWS))
    if not head or find_header_of_dates(head, settings):
        return bool(head)
    dated = _date_column(head, settings)
    tail = _rows(grid.cells.iloc[HEAD_ROWS:].tail(30))
    rows = [row for row in head + tail if settings.first_date or (dated is not None and is_date(row[dated]))]
    return sum(_holds_values(row, dated) for row in rows) >= max(2, min(20, len(rows) / 2))


def _rows(cells: pd.DataFrame) -> list[Row]:
    return list(cells.to_numpy().tolist())


def _names_dates(cell: str, settings: Reading) -> bool:
    if settings.date:
        return folded(cell) == folded(str(settings.date[0]))
    return date_word_rank(cell) is not None


def _date_column(head: list[Row], settings: Reading) -> int | None:
    """The column that shows best where the data begin."""
    merits = {}
    for position, cells in enumerate(zip(*head, strict=True)):
        named = any(_names_dates(cell, settings) for cell in cells[:30] if len(cell) < 40)
        if (named or position < _HEAD_COLUMNS) and (count := sum(map(is_date, cells))):
            merits[position] = count, named, any(map(is_written_date, cells[-5:]))
    most = max((count for count, _, _ in merits.values()), default=0)
    likely = [position for position, (count, named, _) in merits.items() if count >= most / 2 or named]
    best = max(likely, key=lambda position: merits[position][1:], default=None)
    numeric_rows = sum(_holds_values(row, None) for row in head)
    return best if best is not None and (merits[best][1] or merits[best][0] >= numeric_rows / 2) else None


def _holds_values(row: Row, dated: int | None) -> bool:
    """Whether a row has numbers, and is not one that describes the columns, as FRED-QD's codes do."""
    label = plain(next(filter(None, row)))
    if CODES_LABEL.fullmatch(label) or (not is_missing(label) and _ABOUT_COLUMNS.fullmatch(label)):
        return False
    return any(cell and is_number(cell) for position, cell in enumerate(row) if position != dated)


def _first_data_row(head: list[Row], dated: int | None, settings: Reading) -> int | None:
    if settings.header == 0:
        return 0
    start = 1 if settings.header else 0
    if dated is None:
        rows = [i for i in range(start, len(head)) if _holds_values(head[i], None) or _all_missing(head[i])]
        if not rows:
            return next((i for i, row in enumerate(head) if i and any(map(is_date, row))), None)
        return next(i for i in rows if sum(map(is_word, head[i])) <= sum(map(is_word, head[rows[-1]])) + 1)
    dates = [index for index in range(start, len(head)) if is_date(head[index][dated])]
    names = [index for index, row in enumerate(head) if _names_dates(row[dated], settings)]
    if names and dates and dates[-1] > names[0]:
        return next(index for index in dates if index > names[0])
    likely = (index for index in dates if index + 1 in dates or _holds_values(head[index], dated))
    return next(likely, None)


def _all_missing(row: Row) -> bool:
    return all(map(is_missing, row)) and not any(cell.startswith("--") for cell in row)


def _header_row(head: list[Row], first: int, dated: int | None, settings: Reading) -> int | None:
    """Of the rows above the data, the one that names the dates, or else the most columns."""
    if settings.header is not None:
        return 0 if settings.header else None
    used = [position for position in range(len(head[0])) if any(row[position] for row in head[first:])]
    merits = {}
    for index in range(first - 1, -1, -1):
        row = head[index]
        named = dated is not None and any(_names_dates(cell, settings) for cell in row[: dated + 1][-2:])
        all_numbers = _holds_values(row, dated) and not any(is_word(row[p]) for p in used if p != dated)
        # Names may be numbers, such as maturities, but only where nothing above could be the header.
        on_top = index == 0 and dated is not None and not re.search(r"\d", row[dated])
        if all_numbers and not named and not on_top:
            continue
        names = {row[position] for position in used if position != dated and not is_missing(row[position])}
        describes = bool(_ABOUT_COLUMNS.fullmatch(plain(row[0])))
        if named or len(names) >= max(len(used) - 1, 1) / 2 or (len(used) == 1 and row[used[0]]):
            nearby = index >= first - 3
            position = (nearby, -index if nearby else index)  # Codes and units follow the names.
            merits[index] = (named and bool(names), len(names), not describes, position)
        if named and names:
            break
    return max(merits, key=merits.__getitem__, default=None)


def _without_footer(body: pd.DataFrame, dated: int | None, unit: str, notes: list[str]) -> pd.DataFrame:
    """A last row with values but a faulty date is kept, to be named later."""
    tail, begins_with_word = _rows(body.iloc[1:].tail(HEAD_ROWS)), is_word(next(filter(None, body.iloc[0])))
    count = 0
    for row in reversed(tail):
        label, date = plain(next(filter(None, row))), "" if dated is None else row[dated]
        is_footer = _FOOTER.match(label)
        values = _holds_values(row, dated) or (dated is None and _all_missing(row))
        begins_with_digit = date[:1].isdigit() and len(date) < 20
        apart = body.index[-count - 1] > body.index[-count - 2] + 1
        unlike_data = apart and is_word(label) and not begins_with_word and not begins_with_digit
        if is_date(date) and (values or not is_footer):
            break
        if not is_footer and (values or begins_with_digit) and not unlike_data:
            break
        count += 1
    if count:
        begins = quoted(next(filter(None, tail[-count])), 30)
        notes.append(f"Skipped {counted(count, unit)} below the data, from {begins} on.")
    return body.iloc[: len(body) - count]


def _without_comments(body: pd.DataFrame, header: Row | None, unit: str, notes: list[str]) -> pd.DataFrame:
    """Drop comments among the data, and the header where joined files repeat it."""
    skipped = body[0].str.startswith("# ")
    if header and (body[0] == header[0]).any():
        skipped |= (body == header).all(axis=1)
    if not skipped.any():
        return body
    what = counted(skipped.sum(), "comment or repeated header")
    notes.append(f"Skipped {what}, from {unit} {skipped.idxmax()} on.")
    return body[~skipped]
