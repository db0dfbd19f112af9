"""The usual credit gaps, and how well any indicator warns of banking crises."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.linalg import solveh_banded
from scipy.stats import rankdata

from zoo.base.errors import InputError

BASEL_SMOOTHING = 400_000.0
BUSINESS_SMOOTHING = 1600.0
_BASEL_WAIT = 40
_FIRST_WARNING, _LAST_WARNING = 12, 5


def hp_gap(series: pd.Series, smoothing: float = BUSINESS_SMOOTHING) -> pd.Series:
    """The two-sided Hodrick-Prescott cycle.

    Args:
        series: Values by date, which may be missing only at the ends.
        smoothing: The penalty on the trend's second differences.

    Returns:
        The series less its trend, from its first value to its last.

    Example:
        >>> import pandas as pd
        >>> from zoo.models.financial_cycle import hp_gap
        >>> hp_gap(pd.Series([0.0, 3.0, 0.0])).round(2).tolist()
        [-1.0, 2.0, -1.0]
    """
    series = _unbroken(series)
    return pd.Series(_hp_cycle(series.to_numpy(float), smoothing), series.index, name="hp_gap")


def basel_gap(series: pd.Series, smoothing: float = BASEL_SMOOTHING, wait: int = _BASEL_WAIT) -> pd.Series:
    """The last point of the HP cycle of the data up to each date. The BIS shows it after ten years of data."""
    series = _unbroken(series)
    values = series.to_numpy(float)
    gaps = [
        _hp_cycle(values[: end + 1], smoothing)[-1] if end >= wait else np.nan for end in range(len(values))
    ]
    return pd.Series(gaps, series.index, name="basel_gap")


def warning_labels(dates: pd.PeriodIndex, crises: Sequence[tuple[pd.Period, pd.Period]]) -> pd.Series:
    """1 from 12 to 5 quarters before a crisis, and otherwise 0.

    NaN in a crisis, in the year before one, and in the last three years, whose outcome is not yet known.
    """
    labels = pd.Series(0.0, dates)
    labels[dates > dates[-1] - _FIRST_WARNING] = np.nan
    for start, _ in crises:
        labels[(dates >= start - _FIRST_WARNING) & (dates <= start - _LAST_WARNING)] = 1.0
    for start, end in crises:
        labels[(dates > start - _LAST_WARNING) & (dates <= end)] = np.nan
    return labels


def auroc(indicator: pd.Series, labels: pd.Series) -> float:
    """The chance that the indicator is higher before a crisis than in a calm quarter; ties count a half."""
    both = pd.concat([indicator, labels], axis=1).dropna().to_numpy(float)
    warned = both[:, 1] == 1
    before, calm = warned.sum(), (~warned).sum()
    if not before or not calm:
        return float("nan")
    return float((rankdata(both[:, 0])[warned].sum() - before * (before + 1) / 2) / (before * calm))


def contest(indicators: pd.DataFrame, crises: Sequence[tuple[pd.Period, pd.Period]]) -> pd.DataFrame:
    """Each column's AUROC, over the dates that all of them cover."""
    labels = warning_labels(pd.PeriodIndex(indicators.index), crises).where(indicators.notna().all(axis=1))
    scores = pd.DataFrame({"auroc": {name: auroc(column, labels) for name, column in indicators.items()}})
    return scores.assign(quarters_before_crises=(labels == 1).sum(), calm_quarters=(labels == 0).sum())


def _unbroken(series: pd.Series) -> pd.Series:
    series = series.loc[series.first_valid_index() : series.last_valid_index()]
    if series.isna().any():
        raise InputError(
            f"An HP filter needs an unbroken series, but {series.index[series.isna()][0]} is missing."
        )
    return series


def _hp_cycle(values: np.ndarray, smoothing: float) -> np.ndarray:
    """Solved for the cycle and not the trend, so that the series' level costs no precision."""
    if len(values) < 3:
        return np.zeros(len(values))
    bands = np.repeat([[6 + 1 / smoothing], [-4.0], [1.0]], len(values) - 2, axis=1)
    return np.convolve(solveh_banded(bands[: len(values) - 2], np.diff(values, 2), lower=True), [1, -2, 1])
