"""Recognise a table whose dates run along its header."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from zoo.base.errors import InputError
from zoo.data.header import is_word
from zoo.data.numbers import is_number
from zoo.data.settings import Reading
from zoo.data.spellings import is_date, is_written_date, names_part_of_year, spelled
from zoo.data.table import Grid


class HeaderOfDates(NamedTuple):
    row: int
    across: list[int]
    """The columns that have dates."""
    joined: Mapping[int, str] = {}
    """Their dates, if those are spread over two rows."""


def find_header_of_dates(head: list[list[str]], settings: Reading) -> HeaderOfDates | None:
    """The header among a grid's first rows, if the table has one series a row."""
    if settings.dates_across is False or settings.date or settings.first_date or settings.header == 0:
        return None
    forced = bool(settings.dates_across)
    for index, row in enumerate(head[: 1 if settings.header else -1]):
        if joined := _years_over_periods(row, head[index + 1] if index + 1 < len(head) else []):
            return HeaderOfDates(index + 1, list(joined), joined)
        across = dates_across(row, forced=forced)
        if len(across) < (1 if settings.header else 2) or row[0].startswith("."):  # Haver's .T1 and .TN
            continue
        if forced:
            return HeaderOfDates(index, across)
        some = across[:20]
        below = [other[position] for other in head[index + 1 : index + 4] for position in some]
        # Values that look like years stand under names, or beside a column of dates.
        named = any(sum(is_word(above[p]) for p in some) > len(some) / 2 for above in head[:index][-3:])
        beside_dates = across[0] == 0 and all(is_date(other[0]) for other in head[index + 1 : index + 4])
        is_data = is_number(row[across[-1]]) and (named or beside_dates)
        if not is_data and not any(map(is_written_date, below)) and _has_numbers(head[index + 1 :], across):
            return HeaderOfDates(index, across)
        if is_data and (len(across) > 2 or beside_dates):
            break
    if forced:
        raise InputError("`dates_across` is set, but no row near the top holds dates. Set `header`.")
    return None


def _has_numbers(rows: list[list[str]], positions: Sequence[int]) -> bool:
    return any(row[position] and is_number(row[position]) for row in rows for position in positions)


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
    if (
        len(set(dates)) < max(2, 0.75 * len(dates))
        or len(after) > len(dated) / 4
        or any(is_number(row[p]) for p in others)
    ):
        return []
    if all(is_number(row[position]) for position in dated):
        steps = np.diff([date.parts[0] for date in dates])
        ordered = np.mean(steps > 0) > 0.9 or np.mean(steps < 0) > 0.9
        if not ordered or (np.median(np.abs(steps)) > 10 and len(dated) < 8):
            return []
    return dated


def series_rows(grid: Grid, rows: np.ndarray, across: Sequence[int]) -> np.ndarray:
    """The rows under a header of dates that hold a series, not a heading or a footnote."""
    filled, numeric = np.zeros((2, len(grid.lines)), bool)
    for position in across:
        filled |= pc.not_equal(grid.columns[position], "").to_numpy()
        numeric |= pc.match_substring_regex(grid.columns[position], r"^[-+−(]?[.,]?\d|^[:.]+$").to_numpy()
    valued = rows[numeric[rows]]
    return rows[filled[rows] & (rows >= valued.min(initial=len(filled))) & (rows <= valued.max(initial=0))]
