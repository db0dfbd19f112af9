"""Find the table in a grid: its header, its first and last rows, and which way its dates run."""

import re
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from zoo.base.errors import InputError
from zoo.data.header import CODES_LABEL, is_word, named_table
from zoo.data.numbers import is_missing, is_number
from zoo.data.settings import Reading
from zoo.data.spellings import date_word_rank, is_date, is_written_date
from zoo.data.table import Grid, Table, first_row
from zoo.data.text import counted, folded, plain, quoted
from zoo.data.wide import find_header_of_dates, series_rows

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
    stop = int(np.searchsorted(grid.lines, settings.last_line or np.inf, "right"))
    start = int(np.searchsorted(grid.lines, settings.header or 0))
    head = grid.rows(start, min(start + HEAD_ROWS, stop))
    if not head:
        raise InputError(f"{grid.where} has no rows to read.")
    if settings.header and grid.lines[start] != settings.header:
        raise InputError(f"{grid.where}: {grid.unit} {settings.header}, which `header` names, is empty.")

    if wide := find_header_of_dates(head, settings):
        rows = series_rows(grid, np.arange(start + wide.row + 1, stop), wide.across)
        table = named_table(grid, start + wide.row, rows, [], settings, notes)
        columns = [
            replace(column, name=wide.joined.get(i, column.name)) for i, column in enumerate(table.columns)
        ]
        return replace(table, columns=columns, across=wide.across)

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
    under = [] if own is None else [start + row for row in range(own + 1, first)]
    stop = _before_footer(grid, start + first, stop, dated, head[first], notes)
    rows = _without_comments(grid, np.arange(start + first, stop, dtype=np.int32), own, head, notes)
    if settings.first_date:
        _check_no_row_is_lost(grid, rows, start + first - 1 if own is not None else None)
    return named_table(grid, None if own is None else start + own, rows, under, settings, notes)


def holds_table(grid: Grid, settings: Reading) -> bool:
    """Whether a sheet has dated numbers, unlike a cover or a list of contents."""
    head = grid.rows(0, HEAD_ROWS)
    if not head or find_header_of_dates(head, settings):
        return bool(head)
    dated = _date_column(head, settings)
    tail = grid.rows(max(len(grid.lines) - 30, HEAD_ROWS), len(grid.lines))
    rows = [row for row in head + tail if settings.first_date or (dated is not None and is_date(row[dated]))]
    return sum(_holds_values(row, dated) for row in rows) >= max(2, min(20, len(rows) / 2))


def _names_dates(cell: str, settings: Reading) -> bool:
    return (
        folded(cell) == folded(str(settings.date[0])) if settings.date else date_word_rank(cell) is not None
    )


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
        full = [i for i in rows if sum(map(is_word, head[i])) <= sum(map(is_word, head[rows[-1]])) + 1]
        return (
            next(iter(full), None)
            if rows
            else next((i for i, r in enumerate(head) if i and any(map(is_date, r))), None)
        )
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


def _before_footer(
    grid: Grid, first: int, stop: int, dated: int | None, sample: Row, notes: list[str]
) -> int:
    """Where the data end. A last row with values but a faulty date is kept, to be named later."""
    start = max(first + 1, stop - HEAD_ROWS)
    tail, end = grid.rows(start, stop), stop
    for index in range(len(tail) - 1, -1, -1):
        row = tail[index]
        label = plain(next(filter(None, row)))
        if (
            dated is not None
            and is_date(row[dated])
            and (_holds_values(row, dated) or not _FOOTER.match(label))
        ):
            break
        begins_with_digit = dated is not None and row[dated][:1].isdigit() and len(row[dated]) < 20
        values = _holds_values(row, dated) or (dated is None and _all_missing(row))
        apart = grid.lines[start + index] > grid.lines[start + index - 1] + 1
        unlike_data = is_word(label) and not is_word(next(filter(None, sample))) and not begins_with_digit
        if not _FOOTER.match(label) and (values or begins_with_digit) and not (apart and unlike_data):
            break
        end = start + index
    if end < stop:
        begins = quoted(next(filter(None, tail[end - start])), 30)
        notes.append(f"Skipped {counted(stop - end, grid.unit)} below the data, from {begins} on.")
    return end


def _without_comments(
    grid: Grid, rows: np.ndarray, header: int | None, head: list[Row], notes: list[str]
) -> np.ndarray:
    """Drop comments among the data, and the header where joined files repeat it."""
    columns = [cells.slice(int(rows[0]), len(rows)) for cells in grid.columns]
    skipped = pc.match_substring_regex(columns[0], "^# ").to_numpy()
    if header is not None and pc.any(pc.equal(columns[-1], head[header][-1])).as_py():
        same = [pc.equal(cells, name).to_numpy() for cells, name in zip(columns, head[header], strict=True)]
        skipped = skipped | np.all(same, axis=0)
    if not skipped.any():
        return rows
    line = grid.lines[rows[first_row(skipped)]]
    notes.append(
        f"Skipped {counted(int(skipped.sum()), 'comment or repeated header')}, from {grid.unit} {line} on."
    )
    return rows[~skipped]


def _check_no_row_is_lost(grid: Grid, rows: np.ndarray, above: int | None) -> None:
    """Where rows are dated by counting them, a blank one may be a missing value or nothing."""
    lines = grid.lines[rows if above is None else np.r_[above, rows]]
    if (holes := np.diff(lines) > 1).any():
        raise InputError(
            f"{grid.where}, {grid.unit} {lines[first_row(holes)] + 1} holds no values, which leaves the later "
            "dates in doubt. Write NA for each missing value, or delete it."
        )
