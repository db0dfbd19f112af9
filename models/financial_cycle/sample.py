"""From a table to the model's arrays."""

from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

from zoo.base.errors import InputError, listed
from zoo.contract import Arrays, Problem
from zoo.data import columns
from zoo.forecasting import lengthened
from zoo.models.financial_cycle import priors
from zoo.models.financial_cycle.design import CycleDesign
from zoo.models.financial_cycle.options import CycleOptions

_BAND = (8, 32)
_MOST_GAPS = 60
_MOST_COEFFICIENTS = 1000
_LEAST_AFTER_TRAINING = 8
_LEAST_DEGREES = 3

DIMS = {
    "cycle": ["date"],
    "trend": ["date"],
    "coefficient": ["regressor", "equation"],
    "contemporaneous": ["pair"],
    "volatility": ["date", "shock"],
    "volatility_step_sd": ["moving_shock"],
    "swapped": ["auxiliary"],
    "missing": ["cell"],
}


class Sample(NamedTuple):
    rows: pd.DataFrame
    """The series as the likelihood sees them, starting rows included."""
    means: pd.Series
    """What was subtracted from each column at the first of `rows`."""
    slopes: pd.Series
    """By how much that grows each quarter."""

    def subtracted(self, dates: pd.Index) -> pd.DataFrame:
        """At any dates, also after the sample."""
        quarters = pd.PeriodIndex(dates).asi8 - self.rows.index[0].ordinal
        return pd.DataFrame(self.means.to_numpy() + np.outer(quarters, self.slopes), dates, self.rows.columns)


def usable_rows(options: CycleOptions, table: pd.DataFrame) -> pd.DataFrame:
    """From the first complete row to the end of the ragged edge."""
    if not table.index.freqstr.startswith("Q"):
        raise InputError(
            f"financial-cycle needs quarterly data, but the dates run {listed(table.index[:3])}, ..."
        )
    if clash := {"cycle", "trend"} & set(options.auxiliaries):
        raise InputError(
            f"An auxiliary cannot be called {clash.pop()!r}, which names a result. Rename the column."
        )
    if strangers := [name for name in options.detrend if name not in options.auxiliaries]:
        raise InputError(f"detrend names {strangers[0]!r}, which is not one of the auxiliaries.")
    frame = columns.numeric(table, options.columns)
    complete = columns.common_span(frame).index
    frame = frame.loc[complete[0] : complete[-1] + options.ragged_edge]
    return frame.loc[: frame.last_valid_index()]


def prepare(options: CycleOptions, table: pd.DataFrame) -> Problem:
    frame, lags, training = usable_rows(options, table), options.lags, options.training
    _check(options, frame)
    if options.basel_column:
        columns.numeric(table, [options.basel_column])
    first = 0 if options.keep_training else training
    raw = Sample(frame.iloc[first:], *_lines(options, frame, first))
    frame = frame - raw.subtracted(frame.index)
    cycle = _band_pass(frame.iloc[:, 0])
    calibration = np.column_stack([cycle[:training], frame.iloc[:training, 1:]])
    trend = frame.iloc[:training, 0].to_numpy() - cycle[:training]
    first_cycle, change_variance = cycle[first : first + lags], frame.iloc[:, 0].diff().var()
    prior = priors.calibrate(
        options.priors, options.tightness, calibration, trend, first_cycle, change_variance, options.columns
    )
    prior = prior if options.variant.moving_var else prior.with_constant_var()
    rows = frame.iloc[first:]
    values = rows.to_numpy()
    gap_dates, gap_series = np.nonzero(np.isnan(values[lags:]))
    parts = values[:lags], np.arange(len(rows) - lags), gap_dates, gap_series
    design = CycleDesign(prior, *jax.device_put(parts))
    cells = [f"{rows.columns[j]} {rows.index[lags + t]}" for t, j in zip(gap_dates, gap_series, strict=True)]
    notes = [
        f"The sample runs from {rows.index[0]} to {rows.index[-1]}, and its first {lags} rows are conditioned on. "
        f"The rows from {frame.index[0]} to {frame.index[training - 1]} calibrate the priors, and are "
        + ("kept in the likelihood." if options.keep_training else "then dropped.")
    ]
    if options.demean and (level := [name for name in options.auxiliaries if name not in options.detrend]):
        notes.append(f"Means subtracted: {listed(f'{name} {raw.means[name]:.4g}' for name in level)}.")
    if options.detrend:
        slopes = listed(f"{name} {raw.slopes[name]:.4g}" for name in options.detrend)
        notes.append(f"Straight lines subtracted, with these slopes a quarter: {slopes}.")
    if cells:
        notes.append(f"Missing, and drawn with the states: {listed(cells)}.")
    arrays = Arrays(design, {"series": np.nan_to_num(values[lags:])})
    coords = _coords(options) | {"date": rows.index, "cell": cells}
    return Problem(arrays, coords, DIMS, notes, raw._replace(rows=rows))


def padded(problem: Problem, count: int) -> Problem:
    """The same posterior on `count` more dates, so that samples of different lengths share a compilation."""
    design = problem.arrays.design
    dates = np.arange(len(design.dates) + count)
    return lengthened(problem, count, design._replace(dates=dates, inside=dates < len(design.dates)))


def _lines(options: CycleOptions, frame: pd.DataFrame, first: int) -> tuple[pd.Series, pd.Series]:
    """For each column, the value at row `first` and the slope of what is subtracted."""
    means, slopes = frame.mean() * options.demean, pd.Series(0.0, frame.columns)
    means.iloc[0] = 0.0
    for name in options.detrend:
        seen, values = frame[name].notna().to_numpy(), frame[name].dropna().to_numpy()
        quarters = np.flatnonzero(seen) - first
        slopes[name], means[name] = np.polyfit(quarters, values, 1)
        if (values - means[name] - slopes[name] * quarters).std() <= 1e-9 * values.std():
            raise InputError(f"Column {name!r} is a straight line, so detrending leaves nothing of it.")
    return means, slopes


def _coords(options: CycleOptions) -> dict[str, list[str]]:
    series, variant = ["cycle", *options.auxiliaries], options.variant
    lagged = [f"{name}(-{lag})" for lag in range(1, options.lags + 1) for name in series]
    return {
        "equation": series,
        "regressor": [*lagged, "intercept"],
        "pair": [f"{series[row]} on {series[column]}" for row, column in zip(*variant.free, strict=True)],
        "shock": [*series, "trend"],
        "moving_shock": [*series, "trend"][variant.moving],
        "auxiliary": series[1:],
    }


def _check(options: CycleOptions, frame: pd.DataFrame) -> None:
    size, lags, training = frame.shape[1], options.lags, options.training
    if (count := size * (size * lags + 1)) > _MOST_COEFFICIENTS:
        raise InputError(
            f"{size} series with {lags} lags make {count} coefficients; the limit is {_MOST_COEFFICIENTS}."
        )
    if training < (needed := (size + 1) * lags + size + _LEAST_DEGREES):
        raise InputError(
            f"Calibrating a VAR of {size} series with {lags} lags needs training >= {needed}, not {training}. "
            "Raise it, or use fewer lags or auxiliaries."
        )
    dropped = 0 if options.keep_training else lags + _LEAST_AFTER_TRAINING
    if len(frame) < training + dropped:
        raise InputError(
            f"The columns have values together in {len(frame)} quarters ({frame.index[0]} to {frame.index[-1]}), "
            f"but the model needs {training + dropped}, of which {training} calibrate the priors."
        )
    advice = "Gaps may lie only after the training and starting rows. Fill it, or begin later with --start."
    columns.require_complete(frame.iloc[: training + (lags if dropped else 0)], advice)
    if (gaps := frame.isna().sum()).sum() > _MOST_GAPS:
        raise InputError(
            f"{gaps.sum()} values are missing, most of them in {gaps.idxmax()!r}; the limit is {_MOST_GAPS}."
        )
    columns.require_varying(frame.iloc[:training])
    columns.require_independent(frame)
    if np.ptp(growth := frame.iloc[:, 0].diff().dropna().to_numpy()) <= 1e-9 * np.abs(growth).max():
        raise InputError(f"Column {frame.columns[0]!r} is a straight line, so it has no cycle.")


def _band_pass(target: pd.Series) -> np.ndarray:
    """Christiano and Fitzgerald's asymmetric filter for a random walk with drift."""
    from statsmodels.tsa.filters.cf_filter import cffilter  # slow to import

    return cffilter(target.loc[: target.last_valid_index()].interpolate().to_numpy(), *_BAND, drift=True)[0]
