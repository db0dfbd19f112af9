"""Calendar arithmetic: building periods, finding their frequency, and finding holes."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from zoo.base.errors import InputError
from zoo.data.settings import FREQUENCY_WORDS

COARSE_TO_FINE = "YQMWD"
_PER_YEAR = {"Y": 1, "Q": 4, "M": 12}
_USUAL_STEP_DAYS = {"Y": (355, 375), "Q": (84, 98), "M": (27, 35)}
_WEEKDAYS = ("MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN")


class Days(NamedTuple):
    """Dates by their parts, which may name no real day."""

    years: np.ndarray
    months: np.ndarray
    days: np.ndarray

    def exist(self) -> np.ndarray:
        in_month = from_parts(self.years, self.months, "M").days_in_month.to_numpy()
        return (self.months >= 1) & (self.months <= 12) & (self.days >= 1) & (self.days <= in_month)

    def periods(self) -> pd.PeriodIndex:
        return from_parts(self.years, self.months, "M").asfreq("D", "start") + (self.days - 1)


def from_parts(years: np.ndarray, counts: np.ndarray, frequency: str) -> pd.PeriodIndex:
    """Years, quarters or months, from the year and the count within it."""
    return pd.PeriodIndex.from_ordinals((years - 1970) * _PER_YEAR[frequency] + counts - 1, freq=frequency)


def from_days(days_since_1970: np.ndarray) -> pd.PeriodIndex:
    return pd.PeriodIndex.from_ordinals(days_since_1970, freq="D")


def frequency_code(dates: pd.PeriodIndex) -> str:
    return dates.freqstr[0]


def frequency_word(dates: pd.PeriodIndex) -> str:
    return FREQUENCY_WORDS[frequency_code(dates)]


def is_finer(frequency: str, other: str) -> bool:
    return COARSE_TO_FINE.index(frequency) > COARSE_TO_FINE.index(other)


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
    if frequency_code(dates) == "D" and usual == 7 and not (steps % 7).any():
        return _weeks(dates)
    return dates


def _weeks(days: pd.PeriodIndex) -> pd.PeriodIndex:
    weekday = np.bincount((days.asi8 + 3) % 7).argmax()  # 1970-01-01 was a Thursday.
    return days.asfreq(f"W-{_WEEKDAYS[weekday]}")


def as_frequency(dates: pd.PeriodIndex, frequency: str, where: str) -> pd.PeriodIndex:
    """The periods of the stated frequency that hold these dates."""
    if frequency == frequency_code(dates):
        return dates
    if is_finer(frequency, frequency_code(dates)):
        raise InputError(
            f"{where}: the dates are {frequency_word(dates)}, so `frequency` cannot be "
            f"{FREQUENCY_WORDS[frequency]}."
        )
    return _weeks(dates) if frequency == "W" else dates.asfreq(frequency)


def whole_span(dates: pd.PeriodIndex) -> pd.PeriodIndex:
    """Every period from the first date to the last."""
    return pd.period_range(dates.min(), dates.max(), name="date")


def span_text(first: pd.Period, last: pd.Period) -> str:
    return str(first) if first == last else f"{first} to {last}"


def runs(dates: pd.PeriodIndex, chosen: np.ndarray) -> list[str]:
    """Each unbroken run of chosen dates, in words."""
    edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False))
    return [span_text(dates[start], dates[stop - 1]) for start, stop in edges.reshape(-1, 2)]
