"""From micro records or their sufficient statistics to one log-spline fit a period, for each candidate size."""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

from zoo.base.errors import InputError, listed
from zoo.kernels import logspline
from zoo.kernels.logspline import Estimate, Spline, Statistics


class NoEstimate(InputError):
    """One size of spline cannot be fitted. A search goes on with the others."""


class Fitted(NamedTuple):
    """One spline's fits to all periods."""

    spline: Spline
    statistics: Statistics
    estimate: Estimate


@dataclass(frozen=True)
class CrossSections:
    """One micro variable over time."""

    name: str
    dates: pd.PeriodIndex
    """The periods that have a cross-section, at the aggregates' frequency."""
    count: np.ndarray
    """Records a period; with survey weights, Kish's effective number."""
    fits: dict[int, Fitted]
    """By number of basis functions."""
    theta: float | None
    """The scale of the asinh transform, if there is one."""
    zero_share: np.ndarray | None = None
    """The share of records at zero, where they form a point mass."""
    refused: dict[int, str] = field(default_factory=dict)
    """Why a size has no fit."""
    notes: list[str] = field(default_factory=list)


def check_knots(name: str, spline: Spline, limit: np.ndarray, dates: pd.PeriodIndex) -> None:
    """Refuse knots that are tied, outside the support, or not below every top code."""
    what = f"Density {name!r} with K = {spline.size}"
    tied = spline.knots[1:][np.diff(spline.knots) <= 0]
    if tied.size:
        raise NoEstimate(
            f"{what} has tied knots at {listed(f'{knot:.6g}' for knot in np.unique(tied))}, because many "
            f"records share a value. Take a smaller size, or give density.{name}.knots."
        )
    if spline.knots[0] <= spline.lower or spline.knots[-1] >= spline.upper:
        raise NoEstimate(
            f"{what} has knots from {spline.knots[0]:.6g} to {spline.knots[-1]:.6g}, which must lie strictly "
            f"inside the support [{spline.lower:.6g}, {spline.upper:.6g}]."
        )
    if (cut := limit <= spline.knots[-1]).any():
        raise NoEstimate(
            f"{what} has its last knot at {spline.knots[-1]:.6g}, which is not below the top code in "
            f"{listed(dates[cut])}. Take a smaller size, or lower knots."
        )


def fit_periods(name: str, spline: Spline, statistics: Statistics, dates: pd.PeriodIndex) -> Fitted:
    estimate = jax.tree.map(np.asarray, logspline.fit(spline, statistics))
    if not estimate.converged.all():
        raise NoEstimate(
            f"Density {name!r} has no maximum-likelihood estimate with K = {spline.size} in "
            f"{listed(dates[~estimate.converged])}: Newton's method found no maximum. Check the support and "
            "the knots, or take a smaller size."
        )
    return Fitted(spline, statistics, estimate)


def require_a_fit(fits: dict[int, Fitted], refused: dict[int, str]) -> None:
    if not fits:
        raise InputError(refused[min(refused)])
