"""From a column of dates to periods. The whole column decides what its spelling means, and its frequency."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd

from zoo.base.errors import InputError
from zoo.data import periods
from zoo.data.periods import EPOCHS, LATEST_YEAR, from_day_numbers, from_days, from_parts
from zoo.data.settings import Reading
from zoo.data.spellings import is_split_year, spelled
from zoo.files.cells import as_text, first_row
from zoo.files.text import quoted

STATA_ADVICE = 'For Stata\'s counts from 1960, set date_format = "%tq", "%tm", "%tw" or "%td".'
FISCAL = (
    "names a fiscal period. Fiscal years and quarters need their calendar dates: add a column of those, "
    'or give the first row\'s, such as first_date = "2019Q4".'
)
_PROGRAMS = {program.lower(): program for program in EPOCHS} | {"%td": "Stata", "sas": "Stata"}


@dataclass(frozen=True)
class DateColumn:
    """The different dates in one column, as written."""

    texts: Sequence[str]
    place: Callable[[int], str]
    """Position in `texts` -> where it first occurs."""
    settings: Reading = field(default_factory=Reading)
    counts: str | None = None
    """What a number beside the year counts, "Q" or "M", if the column's name tells."""
    records: bool = False
    notes: list[str] = field(default_factory=list)
    program: str | None = None
    """Whose day numbers these are, if they could be several programs'."""

    def read(self) -> pd.PeriodIndex:
        """One period for each text."""
        return self._at_frequency(self.as_written())

    def _at_frequency(self, written: pd.PeriodIndex) -> pd.PeriodIndex:
        if self.settings.frequency:
            return periods.as_frequency(written, self.settings.frequency, self.place(0))
        return periods.coarsened(written, merge=not self.records)

    def as_written(self) -> pd.PeriodIndex:
        """The periods that the texts spell out: days, even if there is only one a quarter."""
        if self.settings.date_format:
            return self._from_format(self.settings.date_format)
        dates = []
        for position, text in enumerate(self.texts):
            if (date := spelled(text)) is None:
                advice = "Write it like 1966Q3, 1966-07 or 1966-07-01, or set `date_format`."
                raise self._fault(position, f"is not a date. {advice}")
            dates.append(date)
        kinds = [date.kind for date in dates]
        kind = Counter(kinds).most_common(1)[0][0]
        if kind == "fiscal" or (len(self.texts) > 1 and all(map(is_split_year, self.texts))):
            raise self._fault(0, FISCAL)
        self._require(
            np.array(kinds) == kind,
            f"is not written like the other dates, such as {quoted(self.texts[kinds.index(kind)])}. "
            "A column needs one spelling and one frequency.",
        )
        parts = np.array([date.parts for date in dates]).T
        if kind == "number":
            return self._from_numbers(parts[0])
        if kind == "triple":
            return self._from_triples(*parts)
        years = self._full_years(parts[0], self.notes)
        if kind == "pair":
            iso = all(re.fullmatch(r"\d{4}-\d\d", text) for text in self.texts)
            return self._from_pairs(years, parts[1], usually_months=iso)
        if kind == "week":
            weeks = from_days(years, 1, 4).asfreq("W") + (parts[1] - 1)
            # A week belongs to the year of its Thursday.
            return self._in_calendar(weeks.where((weeks.asfreq("D", "start") + 3).year == years))
        if kind == "day":
            # Midnight in Europe, saved in UTC, falls on the last day of the period before.
            if all(re.search(r"[T ]2[123]:00:00(\.0+)?(Z|\+00:?00)$", text) for text in self.texts):
                raise self._fault(
                    0, "looks like a local midnight saved in UTC, a day early. Save plain dates."
                )
            return self._in_calendar(from_days(years, parts[1], parts[2]))
        return from_parts(years, parts[1], "Q" if kind == "quarter" else "M")

    def _fault(self, position: int, cause: str) -> InputError:
        text = self.texts[position]
        return InputError(f"{self.place(position)}: " + (f"{quoted(text)} {cause}" if text else "no date."))

    def _require(self, holds: np.ndarray, cause: str) -> None:
        if not holds.all():
            raise self._fault(first_row(~holds), cause)

    def _in_calendar(self, dates: pd.PeriodIndex) -> pd.PeriodIndex:
        self._require(dates.notna(), "is not in the calendar.")
        return dates

    def _from_format(self, pattern: str) -> pd.PeriodIndex:
        if (program := _PROGRAMS.get(pattern.lower())) or pattern in ("%tw", "%tm", "%tq"):
            numbers = pd.to_numeric(np.array(self.texts), errors="coerce")
            self._require(np.isfinite(numbers), f"is not a number, as date_format = {pattern!r} says.")
            if program:
                return self._from_day_numbers(numbers, program)
            return periods.from_stata(numbers, pattern[-1], self.place(0))
        try:
            stamps = pd.to_datetime(self.texts, format=pattern, errors="coerce")
        except (ValueError, re.error) as error:
            raise self._fault(0, f"does not fit date_format = {pattern!r}: {error}") from None
        self._require(stamps.notna(), f"does not fit date_format = {pattern!r}.")
        return stamps.tz_localize(None).to_period("D")

    def _from_pairs(
        self, years: np.ndarray, counts: np.ndarray, usually_months: bool = False
    ) -> pd.PeriodIndex:
        """1966:3 is a quarter if the count returns to 1 after 4, and a month if it passes 4."""
        self._require((counts >= 1) & (counts <= 12), "names no quarter or month.")
        stated = self.counts or self.settings.frequency
        restarts = np.isin(years[counts == 4] + 1, years[counts == 1]).any()
        if stated is None and restarts and 0 < np.mean(counts > 4) < 0.1:
            self._require(counts <= 4, "names no quarter, as the other dates do.")
        if counts.max() > 4 or stated == "M":
            return from_parts(years, counts, "M")
        if stated == "Q" or restarts:
            if stated is None:
                self.notes.append(
                    f"Dates like {quoted(self.texts[-1])} were read as quarters: none passes 4."
                )
            return from_parts(years, counts, "Q")
        if usually_months or stated == "Y" or (np.ptp(counts) == 0 and np.ptp(years) > 0):
            return from_parts(years, counts, "M")
        raise self._fault(0, 'may name a quarter or a month. Set frequency = "Q" or "M".')

    def _from_triples(self, first: np.ndarray, second: np.ndarray, third: np.ndarray) -> pd.PeriodIndex:
        """Of the orders that give real days, take the only one that leaves few holes in the calendar."""
        years = self._full_years(third, self.notes)
        orders = {
            "day first": from_days(years, second, first),
            "month first": from_days(years, first, second),
        }
        if self.settings.day_first is not None:
            return self._in_calendar(orders["day first" if self.settings.day_first else "month first"])
        readings = {name: days for name, days in orders.items() if not days.hasnans}
        dense = {name: days for name, days in readings.items() if self._is_dense(days)}
        year_first = from_days(self._full_years(first, []), second, third)
        if not dense and third.max() < 100 and not year_first.hasnans and self._is_dense(year_first):
            raise self._fault(0, 'seems to begin with the year. Set `date_format`, such as "%y-%m-%d".')
        if not readings:
            return self._in_calendar(max(orders.values(), key=lambda days: days.notna().sum()))
        if len(readings) == 2:
            one, other = readings.values()
            if self._at_frequency(one).equals(self._at_frequency(other)):
                return one
            if len(dense) == 1:
                readings = dense
            elif all(text.count(".") == 2 for text in self.texts):  # Nobody writes 12.31.2024.
                del readings["month first"]
            else:
                cause = "may have the day or the month first. Set day_first = true or false."
                raise self._fault(first_row(first != second), cause)
        name, days = readings.popitem()
        self.notes.append(f"Dates like {quoted(self.texts[-1])} were read {name}.")
        return days

    def _is_dense(self, days: pd.PeriodIndex) -> bool:
        dates = self._at_frequency(days)
        return periods.coverage(dates) > 0.5 and dates.nunique() == days.nunique()

    def _from_numbers(self, values: np.ndarray) -> pd.PeriodIndex:
        typical, whole = np.median(values), values.astype(np.int64)
        cause = "is not a date like the others."
        if typical < 1000:
            raise self._fault(0, f"is not a date. If the rows are numbered, set `first_date`. {STATA_ADVICE}")
        if typical < 3000:
            self._require((values >= 1000) & (values < 3000), cause)
            return self._from_years(values)
        if 15_000 < typical < 22_000 and np.mean((whole % 10 >= 1) & (whole % 10 <= 4)) > 0.75:
            self._require((values == whole) & (whole > 10_000) & (whole < 30_000), cause)
            self._require((whole % 10 >= 1) & (whole % 10 <= 4), "names no quarter, as the other dates do.")
            return from_parts(whole // 10, whole % 10, "Q")
        if 100_000 < typical < 300_000:
            self._require((values == whole) & (whole > 100_000) & (whole < 300_000), cause)
            return self._from_pairs(whole // 100, whole % 100)
        if typical > 10**7:
            self._require((values == whole) & (whole > 10**7) & (whole < 3 * 10**7), cause)
            return self._in_calendar(from_days(whole // 10_000, whole // 100 % 100, whole % 100))
        programs = _likely_programs(whole)
        if len(programs) > 1 and self.program not in programs:
            readings = " or ".join(f"{from_day_numbers(whole, p)[0]} (as {p} counts)" for p in programs)
            raise self._fault(0, f'may be {readings}. Set date_format = "{programs[0]}" or "{programs[1]}".')
        program = self.program if self.program in programs else programs[0]
        days = self._from_day_numbers(whole, program)
        self.notes.append(f"Dates were read as {program}'s day numbers: {self.texts[0]} is {days[0]}.")
        return days

    def _from_day_numbers(self, numbers: np.ndarray, program: str) -> pd.PeriodIndex:
        since_1970 = numbers - EPOCHS[program]
        known = (since_1970 > -100_000) & (since_1970 < 55_000)
        self._require(known & ((numbers > 0) | (program != "Excel")), "is not a date.")
        return from_day_numbers(numbers, program)

    def _from_years(self, values: np.ndarray) -> pd.PeriodIndex:
        """1966; 1966.5 as a point in time; 1966.3 as a quarter; 1966.03 as a month."""
        years = np.floor(values + 1e-3).astype(np.int64)
        fractions = values - years
        if np.abs(fractions).max() < 1e-3:
            return from_parts(years, 1, "Y")
        misfits = []
        for frequency, per_year, offset in (("Q", 4, 0.0), ("M", 12, 0.0), ("Q", 4, 0.5), ("M", 12, 0.5)):
            steps = fractions * per_year - offset
            misfits.append(np.abs(steps - steps.round()) > 0.0051 * per_year)
            if not misfits[-1].any():
                dates = from_parts(years, steps.round().astype(np.int64) + 1, frequency)
                self.notes.append(f"Dates were read as decimal years: {self.texts[-1]} is {dates[-1]}.")
                return dates
        digits = [re.sub(r"^\d+[.,]?", "", text) for text in self.texts]
        # Spreadsheets shorten 1966.10 to 1966.1; beside 1966.09, that is October.
        padded = any(digit.startswith("0") for digit in digits)
        counts = np.array([int(digit) if digit.isdecimal() and len(digit) < 3 else 0 for digit in digits])
        if padded or not counts.all():
            scale = 10 if np.allclose(fractions * 10, (fractions * 10).round(), atol=2e-3) else 100
            exact = np.abs(fractions * scale - (fractions * scale).round()) < 0.02
            counts = np.where(exact, (fractions * scale).round(), 0).astype(np.int64)
        misfits.append((counts < 1) | (counts > 12))
        self._require(~min(reversed(misfits), key=np.sum), "falls on no quarter or month.")
        return self._from_pairs(years, counts)

    def _full_years(self, years: np.ndarray, notes: list[str]) -> np.ndarray:
        """Give two-digit years the centuries that keep them together and end them by ten years from now."""
        if years.min() >= 100:
            return years
        self._require(years < 100, "has a four-digit year, and other dates have two digits.")
        seen = np.unique(years)
        last = seen[np.argmax(np.diff(seen, append=seen[0] + 100))]
        end = LATEST_YEAR - (LATEST_YEAR - last) % 100
        full = end - (last - years) % 100
        notes.append(f"Two-digit years were read as {full.min()} to {full.max()}.")
        return full


def _likely_programs(numbers: np.ndarray) -> list[str]:
    """Whose day numbers these can be: not far in the future, and at the edges of months if anyone's are."""
    if np.median(numbers) > 100_000:
        return ["MATLAB"]
    days = {program: from_day_numbers(numbers, program) for program in ("Excel", "Stata", "R")}
    possible = ["Excel"] if numbers.min() > 0 else []
    possible += [program for program in ("Stata", "R") if days[program].year.max() <= LATEST_YEAR]
    aligned = [p for p in possible if (days[p].day == 1).all() or ((days[p] + 1).day == 1).all()]
    return aligned or possible or ["Excel"]


def parse_date(text: Any, frequency: Any, *, edge: Literal["first", "last"] = "first") -> pd.Period:
    """One date, in any spelling, at the `frequency` of the data.

    A coarser date, such as 1990 for quarterly data, means its first or its last period, as `edge` says.
    """
    code = frequency if isinstance(frequency, str) else pd.Period("2000", frequency).freqstr
    code = {"A": "Y", "B": "D"}.get(code, code)
    period = text if isinstance(text, pd.Period) else written_date(text, code[0])
    if period.freqstr[0] == code[0] == "Q":  # 1990Q1 keeps its name in data with fiscal quarters.
        return pd.Period(str(period), code)
    return period.asfreq(code, "start" if edge == "first" else "end")


def written_date(text: Any, frequency: str | None) -> pd.Period:
    """One date as the period that it spells out. `frequency` settles whether 1966:3 is a quarter."""
    text = as_text(text)
    date = spelled(text)
    if date and date.kind == "number" and 3000 <= date.parts[0] < 15_000:
        raise InputError(f"Cannot read the date: {quoted(text)} is not a year.")
    if re.fullmatch(r"\d{4}-\d\d", text) and frequency == "Q" and 2 <= int(text[5:]) <= 4:
        raise InputError(f"{text!r} may name a quarter or a month. Write it like 1966Q3 or 1966-07-01.")
    if date and date.kind == "triple" and text.count(".") < 2 and 12 >= date.parts[0] != date.parts[1] <= 12:
        raise InputError(f"{text!r} may have the day or the month first. Write it like 1966-07-01.")
    if re.fullmatch(r"\d{4}\.0+", text) and frequency in ("Q", "M"):
        return pd.Period(f"{text[:4]}-01", frequency)
    if re.fullmatch(r"\d{4}\.1", text) and frequency == "M":
        raise InputError(f"{text!r} may be January or October. Write it like 1966-10.")
    counts = None if frequency is None else "Q" if frequency == "Q" else "M"
    try:
        return DateColumn([text], lambda _: "Cannot read the date", counts=counts).as_written()[0]
    except InputError as error:
        raise InputError(re.sub(r", or set `date_format`| If the rows.*", "", str(error))) from None
