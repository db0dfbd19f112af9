"""Calendar arithmetic: building periods, and finding their frequency."""

import datetime

import numpy as np
import pandas as pd

from zoo.base.errors import InputError

FREQUENCY_WORDS = {"Y": "annual", "Q": "quarterly", "M": "monthly", "W": "weekly", "D": "daily"}
PER_YEAR = {"Y": 1, "Q": 4, "M": 12}
EPOCHS = {"Excel": 25_569, "Stata": 3_653, "R": 0, "MATLAB": 719_529}
"""The number that each program gives 1970-01-01."""
LATEST_YEAR = datetime.date.today().year + 10
"""Where dates that could lie in several eras are taken to end."""

_USUAL_STEP_DAYS = {"Y": (355, 375), "Q": (84, 98), "M": (27, 35)}
_MOST_YEARS = 900


def from_parts(years: np.ndarray, counts: np.ndarray | int, frequency: str) -> pd.PeriodIndex:
    """Years, quarters or months, from the year and the count within it."""
    return pd.PeriodIndex.from_ordinals((years - 1970) * PER_YEAR[frequency] + counts - 1, freq=frequency)


def from_days(years: np.ndarray, months: np.ndarray | int, days: np.ndarray | int) -> pd.PeriodIndex:
    """Days, with NaT for those that are not in the calendar."""
    dates = from_parts(years, months, "M").asfreq("D", "start") + (days - 1)
    return dates.where((dates.month == months) & (dates.day == days))


def from_day_numbers(numbers: np.ndarray, program: str) -> pd.PeriodIndex:
    leap = (program == "Excel") & (numbers < 60)  # Excel counts a 29 February 1900.
    return pd.PeriodIndex.from_ordinals(np.floor(numbers).astype(np.int64) - EPOCHS[program] + leap, freq="D")


def from_stata(counts: np.ndarray, unit: str, where: str) -> pd.PeriodIndex:
    """Days, weeks, months, quarters or half-years since 1960, or years; `unit` is the letter after "%t"."""
    per_year = {"d": 365, "w": 52, "m": 12, "q": 4, "h": 2, "y": 1}[unit]
    counts = np.floor(counts) - (1960 if unit == "y" else 0)
    if np.abs(counts).max() > _MOST_YEARS * per_year:
        raise InputError(f"{where}: the numbers are too large for Stata's format %t{unit}.")
    if unit == "d":
        return from_day_numbers(counts, "Stata")
    years, within = np.divmod(counts.astype(np.int64) + 1960 * per_year, per_year)
    if unit == "w":
        # Stata starts its weeks anew each 1 January. Ours start on the weekday of the first year's.
        new_years = from_days(years, 1, 1)
        return (new_years + 7 * within).asfreq(pd.offsets.Week(weekday=(new_years.min() - 1).day_of_week))
    if unit == "h":
        return from_parts(years, 6 * within + 1, "M")
    return from_parts(years, within + 1, unit.upper())


def frequency_code(dates: pd.PeriodIndex) -> str:
    return dates.freqstr[0]


def frequency_word(dates: pd.PeriodIndex) -> str:
    return FREQUENCY_WORDS[frequency_code(dates)]


def is_finer(frequency: str, other: str) -> bool:
    return "YQMWD".index(frequency) > "YQMWD".index(other)


def coverage(dates: pd.PeriodIndex) -> float:
    """The share of the periods between the first and the last that occur."""
    return float(dates.nunique() / (np.ptp(dates.asi8) + 1))


def coarsened(dates: pd.PeriodIndex, *, merge: bool) -> pd.PeriodIndex:
    """Days or months at the frequency that their spacing shows.

    The usual step decides, so that one mistyped date in a quarterly column is a repeated quarter and does
    not make the column daily. Without `merge`, dates that differ stay different.
    """
    different = dates.unique().sort_values()
    if frequency_code(dates) not in "MD" or len(different) < 2:
        return dates
    days = different.asfreq("D", "start")
    steps = np.sort(np.diff(days.asi8))
    usual = steps[len(steps) // 2]
    for frequency, (shortest, longest) in _USUAL_STEP_DAYS.items():
        fits = np.mean((steps >= shortest) & (steps <= longest)) >= 0.5 and steps[0] <= longest
        apart = different.asfreq(frequency).is_unique
        # With two or three dates, a short step is the frequency and a long one a hole.
        if fits and (apart or (merge and len(steps) > 2 and shortest <= usual <= longest)):
            return dates.asfreq(frequency)
    if days.asfreq("M").is_unique and np.ptp(days.day) <= 3 and steps[0] >= 27:
        months = np.gcd.reduce(np.diff(days.asfreq("M").asi8))
        return dates.asfreq("Y" if months % 12 == 0 else "Q" if months % 3 == 0 else "M")
    return as_frequency(dates, "W", "") if usual == 7 and not (steps % 7).any() else dates


def as_frequency(dates: pd.PeriodIndex, frequency: str, where: str) -> pd.PeriodIndex:
    """The periods of the stated frequency that hold these dates. Weeks end on the usual weekday."""
    if frequency == frequency_code(dates):
        return dates
    if is_finer(frequency, frequency_code(dates)):
        word = FREQUENCY_WORDS[frequency]
        raise InputError(f"{where}: the dates are {frequency_word(dates)}, so `frequency` cannot be {word}.")
    if frequency == "W":
        return dates.asfreq(pd.offsets.Week(weekday=int(np.bincount(dates.day_of_week).argmax())))
    return dates.asfreq(frequency)


def whole_span(dates: pd.PeriodIndex) -> pd.PeriodIndex:
    """Every period from the first date to the last."""
    return pd.period_range(dates.min(), dates.max(), name="date")


def span_text(first: pd.Period, last: pd.Period) -> str:
    return str(first) if first == last else f"{first} to {last}"
