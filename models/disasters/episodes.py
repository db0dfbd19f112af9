"""Disaster episodes and the typical disaster, from posterior draws."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Floats = NDArray[np.float64]

LEAST_PROBABILITY = 0.1
TYPICAL_YEARS = 6
_COLUMNS = ["country", "start", "end", "expected_years", "largest_fall", "permanent_fall", "permanent_share"]


def episode_spans(probability: Floats) -> list[slice]:
    """Maximal runs of years above `LEAST_PROBABILITY` whose probabilities sum to more than 1."""
    edges = np.flatnonzero(np.diff(probability > LEAST_PROBABILITY, prepend=False, append=False))
    return [slice(first, stop) for first, stop in edges.reshape(-1, 2) if probability[first:stop].sum() > 1]


def effect_on_consumption(rho: Floats, short: Floats, long: Floats) -> Floats:
    """What disaster shocks (draws x years) do to log consumption in each of those years."""
    gap, gaps = np.zeros(len(rho)), []
    for push in (short - long).T:
        gap = rho * gap + push
        gaps.append(gap)
    return long.cumsum(1) + np.transpose(gaps)


def episode_table(probability: pd.DataFrame, rho: Floats, short: Floats, long: Floats) -> pd.DataFrame:
    """One row an episode. Shocks are (draws, years, countries); falls are in percent, at the mean log effect."""
    rows, years = [], probability.index.year
    for column, (country, chances) in enumerate(probability.items()):
        for span in episode_spans(chances.to_numpy()):
            shocks = short[:, span, column], long[:, span, column]
            deepest = effect_on_consumption(rho, *shocks).mean(0).min()
            largest, permanent = -100 * np.expm1([deepest, shocks[1].sum(1).mean()])
            dates, share = years[span], permanent / largest if largest > 0 else np.nan
            rows.append([country, dates[0], dates[-1], chances.iloc[span].sum(), largest, permanent, share])
    return pd.DataFrame(rows, columns=_COLUMNS).set_index("country")


def typical_disaster(rho: Floats, phi: Floats, theta: Floats, horizon: int = 25) -> Floats:
    """Log consumption in years 0 to `horizon`, after six disaster years with both shocks at their means."""
    years = np.arange(horizon + 1)
    striking = (years >= 1) & (years <= TYPICAL_YEARS)
    return effect_on_consumption(rho, np.outer(phi, striking), np.outer(theta, striking))
