"""Find which of a table's columns hold its dates, and check that a series has each date once."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from zoo.base.errors import InputError, listed
from zoo.data.dates import FISCAL, DateColumn, written_date
from zoo.data.day_numbers import STATA_ADVICE
from zoo.data.frequencies import at_one_frequency
from zoo.data.periods import (
    as_frequency,
    coverage,
    frequency_code,
    frequency_word,
    span_text,
)
from zoo.data.picking import find_column
from zoo.data.settings import FREQUENCY_WORDS, Reading
from zoo.data.spellings import MONTHS, ROMAN, date_word_rank, is_date, is_written_date, spelled
from zoo.data.table import Column, Table, as_text, distinct, first_row, is_text
from zoo.data.text import folded, plain
from zoo.files import limits

_YEAR = ("fiscalyear", "fy", "year", "yr", "yyyy", "jahr", "année", "annee", "año", "anno", "ano")
_QUARTER = ("quarter", "qtr", "quartal", "trimestre", "qq", "q", "yearquarter", "yearqtr", "yq", "qdate")
_MONTH = ("month", "mon", "mth", "monat", "mois", "mes", "mese", "mm", "m", "yearmonth", "yyyymm", "mdate")
_DAY = ("day", "dd", "tag", "jour")


class UndatedError(InputError):
    """A table has no column of dates."""


def with_dates(table: Table, settings: Reading, records: bool, wanted: str | None) -> Table:
    """The table with its dates read, and without the columns that held them."""
    if table.dates is not None:
        return replace(table, dates=_given_periods(table.dates, settings, table.where))
    if settings.first_date:
        return replace(table, dates=_counted_from(settings, len(table.columns[0].cells)))
    chosen = (
        [find_column(table, name) for name in settings.date]
        if settings.date
        else _date_columns(table, settings)
    )
    codes, texts = _joined(chosen, table.where)
    names = [folded(column.name) for column in chosen]
    if not (kept := at_one_frequency(texts, settings, wanted, table.where, table.notes)).all():
        return with_dates(table.take(np.flatnonzero(kept[codes])), settings, records, wanted)
    _check_not_fiscal(table, chosen, texts)
    counts = (
        None if len(chosen) == 3 else "Q" if names[-1] in _QUARTER else "M" if names[-1] in _MONTH else None
    )
    column = DateColumn(
        texts,
        lambda text: chosen[0].place(first_row(codes == text)),
        settings,
        counts,
        records,
        table.notes,
        table.program,
    )
    periods = column.periods()
    vouched = settings.date or settings.frequency or date_word_rank(chosen[0].name) is not None
    if not vouched and not is_written_date(texts[0]) and (coverage(periods) < 0.5 or len(periods) < 2):
        raise _no_dates(table)
    label = " and ".join(repr(column.name) if column.name else f"column {column.number}" for column in chosen)
    table.notes.append(f"Dates come from {label}.")
    rest = [column for column in table.columns if not any(column is other for other in chosen)]
    if not records and not settings.date and len(chosen) == 1:
        _check_one_calendar(table, chosen[0], periods[codes])
    return replace(table, columns=rest, dates=periods[codes], date_place=chosen[0].place)


def _check_not_fiscal(table: Table, chosen: list[Column], texts: list[str]) -> None:
    """Under a heading such as "Fiscal quarter", 2020Q1 is not the calendar's."""
    date = spelled(texts[0])
    for column in chosen if date and date.kind in ("quarter", "pair") else ():
        if re.match(r"fiscal|financial|f[yq]$", folded(column.name)):
            raise InputError(f"{table.where}, column {column.name!r}: {texts[0]!r} {FISCAL}")


def _check_one_calendar(table: Table, chosen: Column, dates: pd.PeriodIndex) -> None:
    """Terminals export each series beside its own dates, and the rows need not line up."""
    for column in table.columns[:-1] if dates.is_unique else ():
        same_name = bool(column.name) and folded(column.name) == folded(chosen.name)
        if column is chosen or not (
            same_name or (is_text(column.cells) and _mostly(is_written_date, column))
        ):
            continue
        codes, texts = distinct(column.cells)
        filled = np.array([bool(text) for text in texts])[codes]
        if len(texts) < filled.sum():  # Repeated dates are those of a vintage or a release.
            continue
        try:
            own = DateColumn([texts[code] for code in codes[filled]], str).periods()
        except InputError:
            continue
        if (differs := own.asfreq(dates.freq) != dates[filled]).any():
            row = int(np.flatnonzero(filled)[first_row(differs)])
            raise InputError(
                f"{column.place(row)}: columns {chosen.number} and {column.number} hold different dates. "
                "Set `date` to the number of one, and `columns` to the series that go with it."
            )


def check_one_row_a_date(table: Table, order: np.ndarray, settings: Reading) -> None:
    """Name the first repeated date, or the first skipped one. `order` sorts the dates."""
    assert table.dates is not None
    dates = table.dates[order]
    steps = np.diff(dates.asi8)

    def place(position: int) -> str:
        return table.date_place(int(order[position]))

    if (steps == 0).any():
        position = first_row(steps == 0)
        advice = "Each date needs one row."
        if np.mean(steps == 0) > 0.3:
            advice += (
                " For stacked series, set `by` or `where`; to lower the frequency, `convert_to`. "
                "A panel or micro data are read as records (`zoo data show --records`)."
            )
        earlier = place(position).removeprefix(f"{table.where}, ")
        raise InputError(
            f"{place(position + 1)}: the date {dates[position]} is repeated from {earlier}. {advice}"
        )
    if (steps > 1).any() and frequency_code(dates) != "D" and not settings.fill_gaps:
        position, count = first_row(steps > 1), int((steps > 1).sum())
        skipped = span_text(dates[position] + 1, dates[position + 1] - 1)
        others = f" (the first of {count} gaps)" if count > 1 else ""
        raise InputError(
            f"{place(position + 1)}: the {frequency_word(dates)} dates skip {skipped}{others}. "
            "Add the rows, or set fill_gaps = true to treat their values as missing."
        )


def _given_periods(dates: pd.PeriodIndex, settings: Reading, where: str) -> pd.PeriodIndex:
    if dates.freqstr == "B":
        dates = dates.asfreq("D")
    if dates.freqstr.split("-")[0] not in FREQUENCY_WORDS:
        known = listed(FREQUENCY_WORDS.values())
        raise InputError(f"{where} has periods of frequency {dates.freqstr!r}. They must be {known}.")
    return as_frequency(dates, settings.frequency, where) if settings.frequency else dates


def _counted_from(settings: Reading, rows: int) -> pd.PeriodIndex:
    first = written_date(settings.first_date, settings.frequency)
    if settings.frequency:
        first = first.asfreq(settings.frequency, "start")
    elif first.freqstr == "D":
        raise InputError("`first_date` is a day, so set `frequency` too, or write it like 1966Q3 or 1966-07.")
    limits.check(rows, limits.DATES, "dates", "A table with `first_date`")
    return pd.period_range(first, periods=rows)


def _mostly(test: Callable[[str], bool], column: Column) -> bool:
    rows = np.arange(0, len(column.cells), 1 + len(column.cells) // 20)
    texts = [text for text in map(as_text, column.cells.take(rows).to_pylist()) if text]
    return bool(texts) and sum(map(test, texts)) >= len(texts) / 2


def _date_columns(table: Table, settings: Reading) -> list[Column]:
    """A column named like dates; or a year with its quarter or month; or the first that looks like dates."""
    ranks = [(date_word_rank(column.name), position) for position, column in enumerate(table.columns)]
    named = [table.columns[position] for _, position in sorted(pair for pair in ranks if pair[0] is not None)]
    if settings.date_format:
        return (named or table.columns)[:1]
    candidates = chain(
        (column for column in named if _mostly(is_date, column)),
        (column for column in named if folded(column.name) == "date"),
        (column for column in table.columns if is_text(column.cells) and _mostly(is_written_date, column)),
        (column for column in table.columns[:2] if _mostly(is_date, column)),
    )
    best = next(candidates, None)
    if best is None:
        raise _no_dates(table)
    return [best, *_within_year(table, best)] if folded(best.name) in _YEAR else [best]


def _within_year(table: Table, year: Column) -> list[Column]:
    """The columns that go with a column of years."""
    years_repeat = pc.count_distinct(year.cells).as_py() < len(year.cells)

    def part(words: Sequence[str], highest: int) -> Column | None:
        def fits(text: str) -> bool:
            return 1 <= (_count(text) or 0) <= highest

        named = [column for word in words for column in table.columns if folded(column.name) == word]
        # A lone "q" or "m" may be a variable, such as output or money, whose values happen to be small.
        likely = [column for column in named if len(column.name) > 1 or years_repeat]
        return next((column for column in likely if _mostly(fits, column)), None)

    month, day = part(_MONTH, 12), part(_DAY, 31)
    if month:
        return [month, day] if day else [month]
    other = part([*_QUARTER, "fiscalquarter", "fq"], 4) or part(["period"], 12)
    return [other] if other else []


def _no_dates(table: Table) -> InputError:
    names = listed(repr(column.name) for column in table.columns if column.name)
    counts = any(folded(column.name) in ("qdate", "mdate", "yq", "ym") for column in table.columns)
    return UndatedError(
        f"{table.where} has no column of dates{f' among {names}' if names else ''}. Name it with `date`, "
        'or give the first row\'s date, such as first_date = "1966Q3".'
        + (f" {STATA_ADVICE}" if counts else "")
    )


def _count(text: str) -> int | None:
    """The number in 3, Q3, M03, III or March."""
    word = plain(text).removesuffix(".0").rstrip(".")
    digits = word.lstrip("qmt ").removesuffix("q")
    return int(digits) if digits.isdecimal() and len(digits) < 3 else MONTHS.get(word) or ROMAN.get(word)


def _joined(columns: list[Column], where: str) -> tuple[np.ndarray, list[str]]:
    """The different dates as text, and which each row has. A year and its quarter become one text."""
    for column in columns:
        limits.check(pc.count_distinct(column.cells).as_py(), limits.DATES, "different dates", where)
    codes, texts = distinct(columns[0].cells)
    if len(columns) > 1 and "" in texts and texts[0]:  # Printed tables give the year only when it changes.
        stated = np.where(codes != texts.index(""), np.arange(len(codes)), 0)
        codes = codes[np.maximum.accumulate(stated)]
    for column in columns[1:]:
        own_codes, own = distinct(column.cells)
        codes, pairs = pd.factorize(codes.astype(np.int64) * len(own) + own_codes)
        texts = [_with_part(texts[pair // len(own)], own[pair % len(own)], len(columns)) for pair in pairs]
    return codes, texts


def _with_part(date: str, part: str, parts: int) -> str:
    count = _count(part)
    bare = count is not None and (parts == 3 or part.removesuffix(".0").isdecimal())
    return f"{date.removesuffix('.0')} {count if bare else part}"
