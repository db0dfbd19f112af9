"""One log-spline fit a period for each candidate size, from sufficient statistics.

Those come from micro records, or from the user, if the records cannot leave their owner.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

from zoo.base.errors import InputError, listed, unknown
from zoo.data.columns import numeric
from zoo.kernels import logspline
from zoo.kernels.logspline import Estimate, Spline, Statistics
from zoo.models.functional_var.options import Density
from zoo.sampling.programs import cached_jit

STATISTICS = "statistics"
_FIRST = "zbar_1"


class NoEstimate(InputError):
    """One size of spline cannot be fitted. A search goes on with the others."""


class SplineFit(NamedTuple):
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
    fits: dict[int, SplineFit]
    """By number of basis functions."""
    theta: float | None
    """The scale of the asinh transform, if there is one."""
    zero_share: np.ndarray | None = None
    """The share of records at zero, where they form a point mass."""
    refused: dict[int, str] = field(default_factory=dict)
    """Why a size has no fit."""
    notes: list[str] = field(default_factory=list)


def numbers(frame: pd.DataFrame, column: str, table: str) -> np.ndarray:
    """A column as float64, with NaN where it is empty."""
    if column not in frame:
        raise unknown("column", column, frame.columns, f"table {table!r}")
    return numeric(frame, [column])[column].to_numpy()


def _check_knots(name: str, spline: Spline, limit: np.ndarray, dates: pd.PeriodIndex) -> None:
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


_fit = cached_jit(logspline.fit, brief=True)


def fit_sizes(
    name: str,
    splines: list[Spline],
    statistics_of: Callable[[Spline], Statistics],
    limit: np.ndarray,
    dates: pd.PeriodIndex,
) -> tuple[dict[int, SplineFit], dict[int, str]]:
    """By size, the fits and why the other splines have none. `statistics_of` may raise `NoEstimate`."""
    fits, refused = {}, {}
    for spline in splines:
        try:
            _check_knots(name, spline, limit, dates)
            statistics = statistics_of(spline)
            estimate = jax.device_get(_fit(spline, statistics))
            if not estimate.converged.all():
                raise NoEstimate(
                    f"Density {name!r} has no maximum-likelihood estimate with K = {spline.size} in "
                    f"{listed(dates[~estimate.converged])}: Newton's method found no maximum. Check the support "
                    "and the knots, or take a smaller size."
                )
            fits[spline.size] = SplineFit(spline, statistics, estimate)
        except NoEstimate as error:
            refused[spline.size] = str(error)
    if not fits:
        raise InputError(refused[min(refused)])
    return fits, refused


def named_in(frame: pd.DataFrame) -> list[str]:
    """The densities whose columns carry their name, as in `earnings_zbar_1`."""
    return [str(column).removesuffix(f"_{_FIRST}") for column in frame if str(column).endswith(f"_{_FIRST}")]


def first_column(name: str, frame: pd.DataFrame) -> str:
    return f"{name}_{_FIRST}" if name in named_in(frame) else _FIRST


def from_statistics(name: str, options: Density, frame: pd.DataFrame) -> CrossSections:
    """Fit from the columns n, zbar_1 to zbar_K and, under top-coding, n_top and top_code."""
    if options.knots is None or options.support is None:
        raise InputError(
            f"Density {name!r} comes as sufficient statistics, so it needs the density.{name}.knots and the "
            f"density.{name}.support that they were computed with."
        )
    for option in ("weights", "divide_by", "top_code"):
        if getattr(options, option) is not None:
            raise InputError(f"density.{name}.{option} applies to records, not to sufficient statistics.")
    prefix, dates = first_column(name, frame).removesuffix(_FIRST), frame.index
    knots, (lower, upper) = np.array(options.knots), options.support

    def require(ok: np.ndarray, suffix: str, fault: str) -> None:
        if not ok.all():
            raise InputError(
                f"Column {prefix + suffix!r} of table {STATISTICS!r} {fault} in {listed(dates[~ok])}."
            )

    def column(suffix: str) -> np.ndarray:
        values = numbers(frame, prefix + suffix, STATISTICS)
        require(~np.isnan(values), suffix, "is missing")
        return values

    if f"{prefix}zbar_{len(knots) + 2}" in frame:
        raise InputError(
            f"Density {name!r} has {len(knots)} knots, but table {STATISTICS!r} has more than {len(knots) + 1} "
            "zbar columns. Give all the knots of the statistics; `size` then picks a smaller spline."
        )
    basis_mean = np.column_stack([column(f"zbar_{k + 1}") for k in range(len(knots) + 1)])
    count = column("n")
    require(count > 0, "n", "is not positive")
    top_count = column("n_top") if prefix + "n_top" in frame else np.zeros(len(frame))
    require((top_count >= 0) & (top_count < count), "n_top", "is not between 0 and n")
    limit = np.full(len(frame), upper)
    if top_count.any():
        limit = np.where(top_count > 0, numbers(frame, prefix + "top_code", STATISTICS), upper)
        require(limit <= upper, "top_code", "is missing or outside the support")

    def statistics_of(spline: Spline) -> Statistics:
        means = basis_mean[:, np.append(np.isin(knots, spline.knots), True)]
        # A basis function that is never negative has a positive mean, unless its interval is empty.
        signed = spline.side == "left"
        if (empty := (means[:, signed:] <= 0).any(1)).any():
            raise NoEstimate(
                f"Density {name!r} has no estimate with K = {spline.size} in {listed(dates[empty])}: a zbar is "
                "not positive, so a knot interval holds no record."
            )
        return Statistics(means, top_count / count, limit)

    splines = [Spline(kept, lower, upper, options.basis) for kept in options.knot_subsets(name)]
    fits, refused = fit_sizes(name, splines, statistics_of, limit, dates)
    return CrossSections(name, dates, count, fits, options.asinh_scale, refused=refused)
