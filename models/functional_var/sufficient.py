"""Cross-sections given as sufficient statistics, for micro data that cannot leave their owner."""

import numpy as np
import pandas as pd

from zoo.base.errors import InputError, listed
from zoo.kernels.logspline import Spline, Statistics
from zoo.models.functional_var.cross_sections import (
    CrossSections,
    NoEstimate,
    check_knots,
    fit_periods,
    require_a_fit,
)
from zoo.models.functional_var.options import Density
from zoo.models.functional_var.records import numbers

TABLE = "statistics"
_FIRST = "zbar_1"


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

    def column(suffix: str) -> np.ndarray:
        values = numbers(frame, prefix + suffix, TABLE)
        _require(~np.isnan(values), prefix + suffix, "is missing", dates)
        return values

    if f"{prefix}zbar_{len(knots) + 2}" in frame:
        raise InputError(
            f"Density {name!r} has {len(knots)} knots, but table {TABLE!r} has more than {len(knots) + 1} "
            "zbar columns. Give all the knots of the statistics; `size` then picks a smaller spline."
        )
    basis_mean = np.column_stack([column(f"zbar_{k + 1}") for k in range(len(knots) + 1)])
    count = column("n")
    _require(count > 0, prefix + "n", "is not positive", dates)
    top_count = column("n_top") if prefix + "n_top" in frame else np.zeros(len(frame))
    _require((top_count >= 0) & (top_count < count), prefix + "n_top", "is not between 0 and n", dates)
    limit = np.full(len(frame), upper)
    if top_count.any():
        limit = np.where(top_count > 0, numbers(frame, prefix + "top_code", TABLE), upper)
        _require(limit <= upper, prefix + "top_code", "is missing or outside the support", dates)

    fits, refused = {}, {}
    for kept in options.knot_subsets(name):
        spline = Spline(knots[kept], lower, upper, options.basis)
        statistics = Statistics(basis_mean[:, [*kept, -1]], top_count / count, limit)
        try:
            check_knots(name, spline, limit, dates)
            _check_tails(name, spline, np.asarray(statistics.basis_mean), dates)
            fits[spline.size] = fit_periods(name, spline, statistics, dates)
        except NoEstimate as error:
            refused[spline.size] = str(error)
    require_a_fit(fits, refused)
    return CrossSections(name, dates, count, fits, options.asinh_scale, refused=refused)


def _require(ok: np.ndarray, column: str, fault: str, dates: pd.PeriodIndex) -> None:
    if not ok.all():
        raise InputError(f"Column {column!r} of table {TABLE!r} {fault} in {listed(dates[~ok])}.")


def _check_tails(name: str, spline: Spline, basis_mean: np.ndarray, dates: pd.PeriodIndex) -> None:
    """A basis function that is never negative has a positive mean, unless its interval is empty."""
    signed = spline.side == "left"
    if (empty := (basis_mean[:, signed:] <= 0).any(1)).any():
        raise NoEstimate(
            f"Density {name!r} has no estimate with K = {spline.size} in {listed(dates[empty])}: a zbar is "
            "not positive, so a knot interval holds no record."
        )
