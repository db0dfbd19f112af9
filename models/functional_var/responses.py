"""Impulse responses of the aggregates and of the distributions, draw by draw."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, cast

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from jax import Array

from zoo.contract import Problem, Sites
from zoo.kernels import inequality, logspline
from zoo.kernels.inequality import Grid
from zoo.models.functional_var.program import Design, Form
from zoo.models.functional_var.specification import Specification

if TYPE_CHECKING:
    from zoo.models.functional_var.model import FunctionalVar
    from zoo.runs.fit import Fit

_BATCH = 50
_DENSITY_POINTS = 81
_LARGEST_ZERO_SHARE = 1 - 1e-9
_PERIODS_A_YEAR = {"M": 12, "Q": 4, "Y": 1}
_RATIO_LEVELS = (0.1, 0.9)
INEQUALITY = ("gini", "ratio_90_10", "sd")
SHARE = "share_below"


@dataclass(frozen=True)
class DistributionResponses:
    steady: pd.Series
    """Each measure in the steady state, the point mass, and the reference level."""
    steady_density: xr.DataArray
    """The continuous part's density of z."""
    measures: xr.DataArray
    """(draw, shock, horizon, measure), in percent of the steady state; the share is in percentage points."""
    fixed_shape: xr.DataArray | None
    """The same if only the point mass moved; None where it cannot."""
    density: xr.DataArray
    """(draw, shock, horizon, z): the change in the continuous part's density of z."""
    in_levels: list[str]
    """Measures that are zero in the steady state, so that their responses are changes in z."""


@dataclass(frozen=True)
class Responses:
    """Responses to shocks of the stated size. Their tails are wild: take quantiles over `draw`, never means."""

    aggregates: xr.DataArray
    """(draw, shock, horizon, variable), in each series' own units."""
    distributions: dict[str, DistributionResponses]


def bands(draws: xr.DataArray, probability: float) -> xr.DataArray:
    """The pointwise lower end, median and upper end, as order statistics, which infinite draws cannot spoil."""
    levels = np.array([0.5 - probability / 2, 0.5, 0.5 + probability / 2])
    ranks = np.maximum(np.ceil(levels * draws.sizes["draw"] - 1e-9).astype(int) - 1, 0)
    last = draws.transpose(..., "draw")
    values = np.array(last.to_numpy(), order="C")
    values.sort(-1)
    labels = [f"q{100 * level:02g}" for level in levels.round(6)]
    coords = {name: coord for name, coord in draws.coords.items() if name != "draw"}
    return xr.DataArray(
        values[..., ranks], dims=[*last.dims[:-1], "quantile"], coords=coords | {"quantile": labels}
    )


def horizon_of(model: FunctionalVar, dates: pd.PeriodIndex) -> int:
    """Three years, and at least twelve periods."""
    return model.horizon or max(12, 3 * _PERIODS_A_YEAR.get(dates.freqstr.split("-")[0], 0))


def responses(fit: Fit, *, at_mean: bool = False) -> Responses:
    """A fit's responses, draw by draw; or the one path at the posterior-mean parameters."""
    model = cast("FunctionalVar", fit.model)
    draws = {name: fit.draws(name) for name in ["coefficient", "variance", *["rotation"] * model.form.signs]}
    if at_mean:
        draws = {name: values.mean(0, keepdims=True) for name, values in draws.items()}
    return responses_at(model, fit.problem, draws)


def responses_at(model: FunctionalVar, problem: Problem, draws: Mapping[str, np.ndarray]) -> Responses:
    """The responses at each of `draws`, which holds the program's parameters along a first axis."""
    chosen = problem.context.chosen
    horizon = horizon_of(model, chosen.series.index)
    paths = _in_batches(
        partial(_paths, model.form, horizon, problem.context.impact, problem.arrays.design), draws
    )
    coords = {
        "shock": problem.context.shocks,
        "horizon": np.arange(horizon + 1),
        "variable": chosen.series.columns,
    }
    labelled = xr.DataArray(paths, dims=["draw", *coords], coords=coords)
    first = len(chosen.sample.aggregates.columns)
    aggregates, distributions = labelled[..., :first], {}
    for name, factors in chosen.factors.items():
        own = paths[..., first : first + len(factors.loadings)]
        distributions[name] = _distribution(model, chosen, name, own, aggregates)
        first += own.shape[-1]
    return Responses(aggregates, distributions)


def _in_batches(function: Callable[[Any], Any], draws: Any) -> Any:
    """Apply a compiled function of one batch. Batches that fit the cache are fastest, and compile once."""
    count, parts = len(jax.tree.leaves(draws)[0]), []
    for first in range(0, count, _BATCH):
        rows = np.minimum(np.arange(first, first + _BATCH), count - 1)
        parts.append(function(jax.tree.map(lambda values, rows=rows: values[rows], draws)))
    return jax.tree.map(lambda *values: np.concatenate(values)[:count], *parts)


@partial(jax.jit, static_argnums=(0, 1))
def _paths(form: Form, horizon: int, size: float | None, design: Design, batch: Sites) -> Array:
    paths = jax.lax.map(partial(form.unit_responses, design, horizon=horizon), batch)
    if size is None:
        return paths
    return paths * size / paths[:, jnp.arange(len(design.shocked)), 0, design.shocked][..., None, None]


@jax.jit
def _measures(
    grid: Grid, steady: Array, loadings: Array, levels: Array, batch: tuple[Array | None, Array]
) -> Array:
    """By draw, shock and horizon: the quantiles, Gini, 90-10 ratio, sd, mean and share below the reference."""

    def one(factors: Array | None, zero_share: Array) -> Array:
        found = inequality.measures(
            grid, steady if factors is None else steady + factors @ loadings, zero_share, levels
        )
        *quantiles, low, high = found.quantiles
        ratio = jnp.where(low > 0, high / low, jnp.inf)
        return jnp.stack([*quantiles, found.gini, ratio, found.sd, found.mean, found.share_below])

    flat = jax.tree.map(lambda values: values.reshape(batch[1].size, *values.shape[3:]), batch)
    return jax.vmap(one)(*flat).reshape(*batch[1].shape, -1)


@jax.jit
def _densities(
    grid: Grid, steady: Array, loadings: Array, values: Array, batch: tuple[Array, Array]
) -> Array:
    density = jnp.vectorize(lambda at: inequality.density(grid, at, values), signature="(k)->(p)")
    return (1 - batch[1][..., None]) * density(steady + batch[0] @ loadings)


def steady_zero_share(chosen: Specification, name: str) -> float:
    if mass := chosen.sample.point_masses.get(name):
        return float(chosen.sample.aggregates[mass.column].mean()) / mass.whole
    shares = next(one.zero_share for one in chosen.sample.sections if one.name == name)
    return 0.0 if shares is None else float(shares.mean())


def reference_level(model: FunctionalVar, chosen: Specification, name: str) -> float:
    """The level of z below which the population share is reported."""
    stated, factors = model.density_options(name).reference, chosen.factors[name]
    if stated is not None or not model.scaled:
        return 1.0 if stated is None else stated
    grid = inequality.make_grid(factors.spline, factors.theta, 0.0)
    (median,) = jax.jit(inequality.spline_quantiles)(grid, factors.steady, np.array([0.5]))
    return float(inequality.to_level(median, factors.theta))


def percentile_names(percentiles: Sequence[float]) -> list[str]:
    return [f"p{level:g}" for level in percentiles]


def _measuring(model: FunctionalVar, chosen: Specification, name: str) -> tuple[Grid, Callable, list[str]]:
    """A density's grid, its measures as a function of a batch, and their labels."""
    factors = chosen.factors[name]
    grid = inequality.make_grid(factors.spline, factors.theta, reference_level(model, chosen, name))
    levels = np.array([*np.divide(model.percentiles, 100), *_RATIO_LEVELS])
    labels = [*percentile_names(model.percentiles), *INEQUALITY, "mean", SHARE]
    return grid, partial(_measures, grid, factors.steady, factors.loadings, levels), labels


def measures_at(
    model: FunctionalVar, chosen: Specification, name: str, factors: np.ndarray, zero_share: np.ndarray
) -> dict[str, np.ndarray]:
    """A density's measures (draw, date), at its factors (draw, date, factor) and its point mass."""
    _, measure, labels = _measuring(model, chosen, name)
    found = _in_batches(measure, (factors[:, None], np.clip(zero_share[:, None], 0, _LARGEST_ZERO_SHARE)))
    return dict(zip(labels, np.moveaxis(found[:, 0], -1, 0), strict=True))


def _distribution(
    model: FunctionalVar, chosen: Specification, name: str, paths: np.ndarray, aggregates: xr.DataArray
) -> DistributionResponses:
    factors, mass = chosen.factors[name], chosen.sample.point_masses.get(name)
    grid, measure, labels = _measuring(model, chosen, name)
    rest = steady_zero_share(chosen, name)
    change = (
        aggregates.sel(variable=mass.column).to_numpy() / mass.whole if mass else np.zeros(paths.shape[:-1])
    )
    # The steady state rides along as a first draw, so that it needs no compilation of its own.
    paths = np.concatenate([np.zeros_like(paths[:1]), paths])
    zero_share = np.clip(rest + np.concatenate([np.zeros_like(change[:1]), change]), 0, _LARGEST_ZERO_SHARE)
    shape = (grid, factors.steady, factors.loadings)
    coords = {"shock": aggregates.shock, "horizon": aggregates.horizon}

    found = _in_batches(measure, (paths, zero_share))
    steady = pd.Series(found[0, 0, 0], index=labels)
    if steady["mean"] <= 0:
        steady["gini"] = np.nan
    defined = np.isfinite(steady.to_numpy())
    in_levels = [label for label in steady.index[steady == 0] if label != SHARE]
    unit = (steady.abs() / 100).mask(steady == 0, 1.0).mask(steady.index == SHARE, 0.01).to_numpy()

    def relative(values: np.ndarray) -> xr.DataArray:
        moved = (values[1:, ..., defined] - steady.to_numpy()[defined]) / unit[defined]
        return xr.DataArray(
            moved, dims=["draw", *coords, "measure"], coords=coords | {"measure": steady.index[defined]}
        )

    fixed_shape = relative(_in_batches(measure, (None, zero_share))) if mass else None

    low, high = jax.jit(inequality.spline_quantiles)(grid, factors.steady, np.array([0.002, 0.99])).tolist()
    x = np.linspace(low, high, _DENSITY_POINTS)
    shown = np.unique(np.linspace(0, len(aggregates.horizon) - 1, 4).round().astype(int))
    heights = partial(_densities, *shape, jax.jit(logspline.basis)(factors.spline, x))
    density = _in_batches(heights, (paths[:, :, shown], zero_share[:, :, shown]))
    density /= np.asarray(inequality.level_slope(x, factors.theta))
    z = np.asarray(inequality.to_level(x, factors.theta))
    fixed = pd.Series({"zero_share": rest, "reference": reference_level(model, chosen, name)})
    return DistributionResponses(
        steady=pd.concat([steady[defined], fixed]),
        steady_density=xr.DataArray(density[0, 0, 0].copy(), coords={"z": z}),
        measures=relative(found),
        fixed_shape=fixed_shape,
        density=xr.DataArray(
            density[1:] - density[0], dims=["draw", *coords, "z"], coords=coords | {"horizon": shown, "z": z}
        ),
        in_levels=in_levels,
    )
