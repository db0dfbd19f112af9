"""Do two samplers' means differ by more than their Monte Carlo errors explain?"""

import itertools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from zoo.diagnostics.convergence import LEAST_ESS

LEVEL = 0.01
"""The chance of a false alarm, over all quantities and pairs together."""

# The errors are estimates themselves: at the least ESS, from about this many independent batches.
_DEGREES_OF_FREEDOM = 60


class Agreement(NamedTuple):
    pairs: pd.DataFrame
    """For each pair of samplers: the quantity with the largest |z|, that z, its limit, and the verdict."""
    agree: bool | None
    """None with fewer than two samplers."""


def agreement(summaries: Mapping[str, pd.DataFrame]) -> Agreement:
    """Compare the monitored means of converged runs, by sampler."""
    scores = {
        f"{one} and {other}": z_scores(summaries[one], summaries[other])
        for one, other in itertools.combinations(summaries, 2)
    }
    limit = stats.t.isf(LEVEL / 2 / max(1, sum(map(len, scores.values()))), _DEGREES_OF_FREEDOM)
    rows = [(z.abs().idxmax(), z.abs().max(), limit, bool(z.abs().max() <= limit)) for z in scores.values()]
    pairs = pd.DataFrame(rows, pd.Index(scores, name="samplers"), ["furthest apart", "|z|", "limit", "agree"])
    return Agreement(pairs, bool(pairs["agree"].all()) if rows else None)


def z_scores(one: pd.DataFrame, other: pd.DataFrame) -> pd.Series:
    """The gap between two summaries' monitored means, in Monte Carlo errors."""
    one = one[one["monitored"]]
    other = other.loc[one.index]
    probability = ((one["mean"] + other["mean"]) / 2).where(one["indicator"], 0.0)

    def variance(summary: pd.DataFrame) -> pd.Series:
        # A run that has seen a rare event seldom or never cannot tell its own error, so it gets at least that of
        # its slowest quantity.
        ess = summary.loc[~summary["indicator"], "ess_bulk"].min()
        floor = probability * (1 - probability) / (LEAST_ESS if np.isnan(ess) else ess)
        return np.maximum(summary["mcse_mean"] ** 2, floor)

    error, gap = np.sqrt(variance(one) + variance(other)), one["mean"] - other["mean"]
    same_constant = (error == 0) & (gap.abs() <= 1e-9 * one["mean"].abs())
    return (gap / error)[~same_constant]
