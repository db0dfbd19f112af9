"""Find which of a table's columns hold its dates, and check that a series has each date once."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np
import pandas as pd

from zoo.base.errors import InputError, listed
from zoo.data import periods
from zoo.data.dates import FISCAL, STATA_ADVICE, DateColumn, written_date
from zoo.data.periods import FREQUENCY_WORDS, PER_YEAR
from zoo.data.settings import Reading
from zoo.data.spellings import MONTHS, ROMAN, YEAR_WORDS, date_word_rank, is_date, is_written_date, spelled
from zoo.data.table import Table
from zoo.files import limits
from zoo.files.cells import Column, first_row
from zoo.files.text import folded, plain

_QUARTER = ("quarter", "qtr", "quartal", "trimestre", "qq", "q", "yearquarter", "yearqtr", "yq", "qdate")
_MONTH = ("month", "mon", "mth", "monat", "mois", "mes", "mese", "mm", "m", "yearmonth", "yyyymm", "mdate")
_DAY = ("day", "dd", "tag", "jour")
_FREQUENCY_OF = {"number": "Y", "quarter": "Q", "month": "M", "pair": "M"}


class UndatedError(InputError):
    """A table has no column of dates."""


def with_dates(table: Table, settings: Reading, records: bool, wanted: str | None) -> Table:
    """The table with its dates read, and without the columns that held them."""
    if len(table.dates):
        return replace(table, dates=_given_periods(table.dates, settings, table.where))
    if settings.first_date:
        return replace(table, dates=_counted_from(settings, len(table.columns[0].cells)))
    chosen = list(map(table.column, settings.date)) if settings.date else _date_columns(table, settings)
    codes, texts = _joined(chosen, table.where)
    if not (kept := at_one_frequency(texts, table, settings, wanted)).all():
        return with_dates(table.take(np.flatnonzero(kept[codes])), settings, records, wanted)
    _check_not_fiscal(table, chosen, texts[0])

    def place(text: int) -> str:
        return chosen[0].place(first_row(codes == text))

    last = folded(chosen[-1].name)
    counts = None if len(chosen) == 3 else "Q" if last in _QUARTER else "M" if last in _MONTH else None
    dates = DateColumn(texts, place, settings, counts, records, table.notes, table.program).read()
    vouched = settings.date or settings.frequency or date_word_rank(chosen[0].name) is not None
    if not vouched and not is_written_date(texts[0]) and (periods.coverage(dates) < 0.5 or len(dates) < 2):
        raise _no_dates(table)
    label = " and ".join(repr(column.name) if column.name else f"column {column.number}" for column in chosen)
    table.notes.append(f"Dates come from {label}.")
    if not records and not settings.date and len(chosen) == 1 and len(dates) == dates.nunique() == len(codes):
        _check_one_calendar(table, chosen[0], dates)
    rest = [column for column in table.columns if column not in chosen]
    return replace(table, columns=rest, dates=dates[codes], date_place=chosen[0].place)


def at_one_frequency(texts: list[str], table: Table, settings: Reading, wanted: str | None) -> np.ndarray:
    """Which of these different dates to keep: all, unless they cover the same years at several frequencies.

    Then `frequency` picks, or else `wanted`, or else the only one that is finer than years.
    """
    everything, found = np.ones(len(texts), bool), []
    for date in map(spelled, texts):
        if date is None or date.kind not in _FREQUENCY_OF or date.parts[0] not in range(1000, 3000):
            return everything
        found.append((_FREQUENCY_OF[date.kind], date.parts[0]))
    codes = [code for code in PER_YEAR if code in dict(found)]
    if len(codes) < 2:
        return everything
    kinds, years = map(pd.Series, zip(*found, strict=True))
    counts = years[kinds == codes[-1]].value_counts()
    # A slip of the hand must be named. It leaves a hole in its year, or stands alone and away from it.
    whole = years.isin(counts.index[counts == PER_YEAR[codes[-1]]])
    in_place = (years.diff() == 0) | (years.diff(-1) == 0) | kinds.duplicated(keep=False)
    if set(kinds[whole & in_place]) != set(codes):
        return everything
    words = " and ".join(FREQUENCY_WORDS[code] for code in codes)
    chosen = next((code for code in (settings.frequency, wanted) if code in codes), codes[-1])
    if "Q" in codes and "M" in codes and chosen not in (settings.frequency, wanted):
        raise InputError(f'{table.where} holds {words} values. Pick one kind, as with frequency = "Q".')
    word = FREQUENCY_WORDS[chosen]
    table.notes.append(f"Of the {words} values, the {word} were read. `frequency` picks others.")
    return (kinds == chosen).to_numpy()


def check_one_row_a_date(table: Table, may_skip: bool) -> None:
    """Name the first repeated date of a sorted table, or the first skipped one."""
    dates, place, steps = table.dates, table.date_place, np.diff(table.dates.asi8)
    if (steps == 0).any():
        row, advice = first_row(steps == 0), "Each date needs one row."
        if np.mean(steps == 0) > 0.3:
            advice += (
                " For stacked series, set `by` or `where`; to lower the frequency, `convert_to`. "
                "A panel or micro data are read as records (`zoo data show --records`)."
            )
        earlier = place(row).removeprefix(f"{table.where}, ")
        raise InputError(f"{place(row + 1)}: the date {dates[row]} is repeated from {earlier}. {advice}")
    if (count := (steps > 1).sum()) and not may_skip:
        row, others = first_row(steps > 1), f" (the first of {count} gaps)" if count > 1 else ""
        skipped = periods.span_text(dates[row] + 1, dates[row + 1] - 1)
        raise InputError(
            f"{place(row + 1)}: the {periods.frequency_word(dates)} dates skip {skipped}{others}. "
            "Add the rows, or set fill_gaps = true to treat their values as missing."
        )


def _check_not_fiscal(table: Table, chosen: list[Column], text: str) -> None:
    """Under a heading such as "Fiscal quarter", 2020Q1 is not the calendar's."""
    date = spelled(text)
    for column in chosen if date and date.kind in ("quarter", "pair") else ():
        if re.match(r"fiscal|financial|f[yq]$", folded(column.name)):
            raise InputError(f"{table.where}, column {column.name!r}: {text!r} {FISCAL}")


def _check_one_calendar(table: Table, chosen: Column, dates: pd.PeriodIndex) -> None:
    """Terminals export each series beside its own dates, and the rows need not line up."""
    for column in table.columns[:-1]:
        same_name = column.name and folded(column.name) == folded(chosen.name)
        if column is chosen or not (same_name or (column.is_text and _mostly(is_written_date, column))):
            continue
        texts = pd.Series(column.texts()).loc[lambda texts: texts != ""]
        if texts.empty or not texts.is_unique:  # Repeated dates are those of a vintage or a release.
            continue
        try:
            own = DateColumn(texts.tolist(), str).read()
        except InputError:
            continue
        if len(rows := texts.index[own.asfreq(dates.freq) != dates[texts.index]]):
            raise InputError(
                f"{column.place(rows[0])}: columns {chosen.number} and {column.number} hold different dates. "
                "Set `date` to the number of one, and `columns` to the series that go with it."
            )


def _given_periods(dates: pd.PeriodIndex, settings: Reading, where: str) -> pd.PeriodIndex:
    dates = dates.asfreq("D") if dates.freqstr == "B" else dates
    if dates.freqstr.split("-")[0] not in FREQUENCY_WORDS:
        known = listed(FREQUENCY_WORDS.values())
        raise InputError(f"{where} has periods of frequency {dates.freqstr!r}. They must be {known}.")
    return periods.as_frequency(dates, settings.frequency, where) if settings.frequency else dates


def _counted_from(settings: Reading, rows: int) -> pd.PeriodIndex:
    first = written_date(settings.first_date, settings.frequency)
    if not settings.frequency and first.freqstr == "D":
        raise InputError("`first_date` is a day, so set `frequency` too, or write it like 1966Q3 or 1966-07.")
    limits.check(rows, limits.DATES, "dates", "A table with `first_date`")
    return pd.period_range(first.asfreq(settings.frequency or first.freq, "start"), periods=rows)


def _mostly(test: Callable[[str], bool], column: Column) -> bool:
    texts = list(filter(None, column.take(slice(None, None, 1 + len(column.cells) // 20)).texts()))
    return bool(texts) and sum(map(test, texts)) >= len(texts) / 2


def _date_columns(table: Table, settings: Reading) -> list[Column]:
    """A column named like dates; or a year with its quarter or month; or the first that looks like dates."""
    ranks = {column: rank for column in table.columns if (rank := date_word_rank(column.name)) is not None}
    named = sorted(ranks, key=ranks.__getitem__)
    if settings.date_format:
        return (named or table.columns)[:1]
    candidates = chain(
        (column for column in named if _mostly(is_date, column)),
        (column for column in named if folded(column.name) == "date"),
        (column for column in table.columns if column.is_text and _mostly(is_written_date, column)),
        (column for column in table.columns[:2] if _mostly(is_date, column)),
    )
    if (best := next(candidates, None)) is None:
        raise _no_dates(table)
    is_year = folded(best.name) in (*YEAR_WORDS, "fiscalyear", "fy")
    return [best, *_within_year(table, best)] if is_year else [best]


def _within_year(table: Table, year: Column) -> list[Column]:
    """The columns that go with a column of years."""

    def part(words: Sequence[str], highest: int) -> list[Column]:
        named = [column for word in words for column in table.columns if folded(column.name) == word]
        # A lone "q" or "m" may be a variable, such as output or money, whose values happen to be small.
        likely = [column for column in named if len(column.name) > 1 or not year.cells.is_unique]
        return [own for own in likely if _mostly(lambda text: 1 <= (_count(text) or 0) <= highest, own)][:1]

    if month := part(_MONTH, 12):
        return month + part(_DAY, 31)
    return part([*_QUARTER, "fiscalquarter", "fq"], 4) or part(["period"], 12)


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
        limits.check(column.cells.nunique(), limits.DATES, "different dates", where)
    codes, texts = columns[0].distinct()
    if len(columns) > 1 and "" in texts[1:]:  # Printed tables give the year only when it changes.
        codes = pd.Series(codes).mask(codes == texts.index("")).ffill().to_numpy(int)
    for column in columns[1:]:
        own_codes, own = column.distinct()
        codes, pairs = pd.factorize(codes.astype(np.int64) * len(own) + own_codes)
        texts = [_with_part(texts[pair // len(own)], own[pair % len(own)], len(columns)) for pair in pairs]
    return codes, texts


def _with_part(date: str, part: str, parts: int) -> str:
    count = _count(part)
    bare = count is not None and (parts == 3 or part.removesuffix(".0").isdecimal())
    return f"{date.removesuffix('.0')} {count if bare else part}"
