"""Features of a series, and where the data's lie among the replicates'."""

import warnings

import numpy as np
import pandas as pd

LEVEL = 0.01
"""A feature stands out if the data's value lies outside the central 99% of the replicates'."""


def features(paths: np.ndarray, dated: bool) -> dict[str, np.ndarray]:
    """Each row's, skipping NaN. Those that need an order are for dated series only."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # constant, empty or huge rows
        standard = _standardised(paths)
        found = {
            "mean": np.nanmean(paths, 1),
            "sd": np.nanstd(paths, 1),
            "minimum": np.nanmin(paths, 1),
            "maximum": np.nanmax(paths, 1),
            "skewness": np.nanmean(standard**3, 1),
        }
        if not dated:
            return found | {"kurtosis": np.nanmean(standard**4, 1)}
        changes = np.diff(paths)
        return found | {
            "autocorrelation": _autocorrelation(paths),
            "sd of changes": np.nanstd(changes, 1),
            "kurtosis of changes": np.nanmean(_standardised(changes) ** 4, 1),
            "autocorrelation of changes": _autocorrelation(changes),
            "autocorrelation of absolute changes": _autocorrelation(np.abs(changes)),
        }


def compared(data: pd.Series, replicates: pd.DataFrame) -> pd.DataFrame:
    """For each feature: the data's, the replicates' quantiles, and the share `p` of them that exceed the data's."""
    paths = np.vstack([data, replicates])
    if isinstance(data.index, pd.PeriodIndex):  # a quarterly series among months changes by the quarter
        seen = np.flatnonzero(data.notna())
        paths = paths[:, seen[0] :: max(np.gcd.reduce(np.diff(seen)), 1)]
    rows = {}
    for name, values in features(paths, isinstance(data.index, pd.PeriodIndex)).items():
        own, others = values[0], values[1:][np.isfinite(values[1:])]
        if np.isfinite(own) and len(others):
            tied = np.isclose(others, own, rtol=1e-9, atol=0)
            share = ((others > own) & ~tied).mean() + tied.mean() / 2
            rows[name] = [own, *np.quantile(others, [0.05, 0.5, 0.95]), share]
    return pd.DataFrame.from_dict(rows, orient="index", columns=["data", "q05", "q50", "q95", "p"])


def _standardised(paths: np.ndarray) -> np.ndarray:
    return (paths - np.nanmean(paths, 1, keepdims=True)) / np.nanstd(paths, 1, keepdims=True)


def _autocorrelation(paths: np.ndarray) -> np.ndarray:
    standard = _standardised(paths)
    return np.nanmean(standard[:, 1:] * standard[:, :-1], 1)
