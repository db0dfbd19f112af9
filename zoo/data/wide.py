"""Tables whose dates run along the header: how to know one, and how to turn it on its side."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from zoo.base.errors import InputError, listed
from zoo.data.dates import DateColumn
from zoo.data.dating import at_one_frequency
from zoo.data.periods import PER_YEAR, from_parts
from zoo.data.settings import Reading
from zoo.data.spellings import is_date, is_word, is_written_date, names_part_of_year, spelled
from zoo.data.stacked import series_names
from zoo.data.table import Table
from zoo.files.cells import Column
from zoo.files.numbers import is_missing, is_number


def find_header_of_dates(head: list[list[str]], settings: Reading) -> tuple[int, dict[int, str]] | None:
    """With one series a row: the header's row, and the dated columns, each with its date if two rows spell it."""
    if settings.dates_across is False or settings.date or settings.first_date or settings.header == 0:
        return None
    forced = bool(settings.dates_across)
    for index, row in enumerate(head[: 1 if settings.header else -1]):
        if joined := _years_over_periods(row, head[index + 1] if index + 1 < len(head) else []):
            return index + 1, joined
        across = dates_across(row, forced=forced)
        if len(across) < (1 if settings.header else 2) or row[0].startswith("."):  # Haver's .T1 and .TN
            continue
        some = across[:20]
        below = [other[position] for other in head[index + 1 : index + 4] for position in some]
        # Values that look like years stand under names, or beside a column of dates.
        named = any(sum(is_word(above[p]) for p in some) > len(some) / 2 for above in head[:index][-3:])
        beside_dates = across[0] == 0 and all(is_date(other[0]) for other in head[index + 1 : index + 4])
        is_data = is_number(row[across[-1]]) and (named or beside_dates)
        has_numbers = any(is_number(other[position]) for other in head[index + 1 :] for position in across)
        if forced or (has_numbers and not is_data and not any(map(is_written_date, below))):
            return index, dict.fromkeys(across, "")
        if is_data and (len(across) > 2 or beside_dates):
            break
    if forced:
        raise InputError("`dates_across` is set, but no row near the top holds dates. Set `header`.")
    return None


def _years_over_periods(years: Sequence[str], periods: Sequence[str]) -> dict[int, str]:
    """The dates of a header such as the BEA's, where each year stands over its quarters or months."""
    joined, year = {}, None
    for position, (upper, lower) in enumerate(zip(years, periods, strict=False)):
        if upper:
            year = upper if re.fullmatch(r"[12]\d{3}", upper) else None
        if year and names_part_of_year(lower):
            joined[position] = f"{year} {lower}"
    return joined if len(joined) > 1 else {}


def dates_across(row: Sequence[str], *, forced: bool = False) -> list[int]:
    """The positions of a header's dates, if it is labels followed by dates."""
    filled = [position for position, cell in enumerate(row) if cell]
    if not any(is_date(row[position]) for position in filled[-3:]) and not forced:
        return []
    dated = [position for position in filled if is_date(row[position])]
    if forced or not dated:
        return dated
    others = sorted(set(filled) - set(dated))
    after = [position for position in others if position > dated[0]]
    dates = [date for position in dated if (date := spelled(row[position]))]
    repeats = len(set(dates)) < max(2, 0.75 * len(dates))
    if repeats or len(after) > len(dated) / 4 or any(is_number(row[position]) for position in others):
        return []
    if all(is_number(row[position]) for position in dated):
        steps = np.diff([date.parts[0] for date in dates])
        ordered = np.mean(steps > 0) > 0.9 or np.mean(steps < 0) > 0.9
        if not ordered or (np.median(np.abs(steps)) > 10 and len(dated) < 8):
            return []
    return dated


def series_rows(body: pd.DataFrame, across: list[int]) -> pd.DataFrame:
    """The rows under a header of dates that hold a series, not a heading or a footnote."""
    numeric = body[across].apply(lambda cells: cells.str.match(r"(?:[-+−(]?[.,]?\d|[:.]+$)")).any(axis=1)
    inside = numeric.cummax() & numeric[::-1].cummax()[::-1]
    return body[inside & (body[across] != "").any(axis=1)]


def with_split_keys(table: Table) -> Table:
    """Split the first column of Eurostat's TSV files, whose name is like `freq,unit,geo\\TIME_PERIOD`."""
    first, *rest = table.columns
    names = first.name.split("\\")[0].split(",")
    keys = (first.cells + "," * len(names)).str.split(",", expand=True)
    parts = [replace(first, name=name, cells=keys[position]) for position, name in enumerate(names)]
    across = [position + len(parts) - 1 for position in table.across]
    return replace(table, columns=parts + rest, across=across)


def from_wide(table: Table, settings: Reading, wanted: str | None) -> Table:
    """The wanted rows as columns."""
    _check_undated_columns(table)
    dated = [table.columns[position] for position in table.across]
    labels = [(column.name, column.texts()) for column in table.columns[: table.across[0]]]
    mixed = len({column.is_text for column in dated}) > 1
    rows = np.array([column.texts() if mixed else column.cells.to_numpy() for column in dated]).T
    texts = pd.Index([column.name for column in dated])
    columns = []
    for row, name in enumerate(series_names(labels, len(rows))):
        aliases = [own[row] for _, own in labels]
        columns.append(Column(name, pd.Series(rows[row], texts), f"{dated[0].place(row)}, under", aliases))
    table.notes.append("Dates run across the header, with one series a row.")
    places = [f"{table.where}, column {column.number}" for column in dated]
    table = replace(table, columns=columns, date_place=places.__getitem__).picked(settings.columns)
    if len({date.kind for date in map(spelled, texts) if date}) > 1:
        # Bulk files put years, quarters and months side by side. The series that were picked decide.
        used = np.flatnonzero(~np.all([list(map(is_missing, own.texts())) for own in table.columns], axis=0))
        if len(used):
            used = used[at_one_frequency(list(texts[used]), table, settings, wanted)]
            table, texts = table.take(used), texts[used]
    dates = DateColumn(list(texts), table.date_place, settings, notes=table.notes, program=table.program)
    return replace(table, dates=dates.read())


def _check_undated_columns(table: Table) -> None:
    """Between the dates there may be flags and annual totals, but no values that have lost their date."""
    left_out, first = [], table.across[0]
    for position, column in enumerate(table.columns):
        if position < first - 1 or position in table.across or not any(map(is_number, column.texts())):
            continue
        mistyped = re.fullmatch(r"[12][\dOol]{3}\W?\w{0,3}", column.name)
        if mistyped or (first < position < table.across[-1] and not column.name):
            raise InputError(
                f"{table.where}, column {column.number}: its heading {column.name!r} is not a date."
            )
        if position > first:
            left_out.append(repr(column.name or f"column {column.number}"))
    if left_out:
        table.notes.append(f"Columns with no date were left out: {listed(left_out, 6)}.")


def from_calendar(table: Table, settings: Reading) -> Table | None:
    """One series printed with a year a row and a month or quarter a column; None for any other table."""
    parts = [column for column in table.columns if names_part_of_year(column.name)]
    frequency, kind = ("Q", "quarter") if len(parts) == 4 else ("M", "month")
    counts = np.arange(1, PER_YEAR[frequency] + 1)
    if table.dates.freqstr[0] != "Y" or settings.frequency or len(table.columns) - len(parts) > 3:
        return None
    if [spelled(f"2000 {column.name}") for column in parts] != [(kind, (2000, count)) for count in counts]:
        return None
    cells = [pd.Series(own.texts(), own.cells.index).add_suffix(f", under {own.name}") for own in parts]
    series = Column("value", pd.concat(cells), parts[0].origin)
    dates = from_parts(np.tile(table.dates.year, len(parts)), counts.repeat(len(table.dates)), frequency)
    table.notes.append(f"Each row holds the {kind}s of a year. They were read as one series, 'value'.")
    return replace(table, columns=[series], dates=dates, date_place=series.place)
