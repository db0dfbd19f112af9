"""Impulse responses of the aggregates and of the distributions, draw by draw."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from jax import Array

from zoo.contract import Fitted, Problem, Sites
from zoo.families.var.responses import in_batches, periods_a_year, with_impact
from zoo.kernels import inequality, logspline
from zoo.kernels.fuse import map_draws
from zoo.kernels.inequality import Grid
from zoo.models.functional_var.options import VarOptions
from zoo.models.functional_var.program import Form, VarDesign
from zoo.models.functional_var.specification import Specification
from zoo.sampling.programs import cached_jit

_DENSITY_POINTS = 81
_LARGEST_ZERO_SHARE = 1 - 1e-9
_RATIO_LEVELS = (0.1, 0.9)
SHARE = "share_below"

_quantiles = cached_jit(inequality.spline_quantiles, brief=True)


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


def responses(fit: Fitted, *, at_mean: bool = False) -> Responses:
    """A functional VAR's impulse responses, draw by draw.

    Args:
        fit: A fit of `FunctionalVar`.
        at_mean: Give the one path at the posterior-mean parameters instead.

    Returns:
        `aggregates` is an array by (draw, shock, horizon, variable). `distributions[name]` holds `measures` by
        (draw, shock, horizon, measure), `density` by (draw, shock, horizon, z), and their `steady` values.

    Example:
        >>> from zoo.models.functional_var.responses import responses
        >>> fit = zoo.fit("functional-var")  # doctest: +SKIP
        >>> responses(fit).aggregates.sel(shock="policy").median("draw")  # doctest: +SKIP
    """
    model = cast(VarOptions, fit.model)
    draws = {name: fit.draws(name) for name in ["coefficient", "variance", *["rotation"] * model.form.signs]}
    if at_mean:
        draws = {name: values.mean(0, keepdims=True) for name, values in draws.items()}
    return responses_at(model, fit.problem, draws)


def responses_at(model: VarOptions, problem: Problem, draws: Mapping[str, np.ndarray]) -> Responses:
    """The responses at each of `draws`, which holds the program's parameters along a first axis."""
    chosen = problem.context.chosen
    horizon = model.horizon or max(12, 3 * periods_a_year(chosen.series.index))
    of_batch = partial(_paths, model.form, horizon, problem.context.impact, problem.arrays.design)
    coords = {
        "shock": problem.context.shocks,
        "horizon": np.arange(horizon + 1),
        "variable": chosen.series.columns,
    }
    labelled = xr.DataArray(in_batches(of_batch, draws), dims=["draw", *coords], coords=coords)
    distributions = {name: _distribution(model, chosen, name, labelled) for name in chosen.factors}
    return Responses(labelled[..., : len(chosen.sample.aggregates.columns)], distributions)


@partial(jax.jit, static_argnums=(0, 1))
def _paths(form: Form, horizon: int, size: float | None, design: VarDesign, batch: Sites) -> Array:
    paths = map_draws(partial(form.unit_responses, design, horizon=horizon), batch)
    return paths if size is None else with_impact(paths, design.shocked, size)


@jax.jit
def _measures(
    grid: Grid, steady: Array, loadings: Array, levels: Array, batch: tuple[Array | None, Array]
) -> Array:
    """By draw, shock and horizon: the quantiles, Gini, 90-10 ratio, sd, mean and share below the reference."""

    def one(factors: Array | None, zero_share: Array) -> Array:
        coefficients = steady if factors is None else steady + factors @ loadings
        found = inequality.measures(grid, coefficients, zero_share, levels)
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


def reference_level(model: VarOptions, chosen: Specification, name: str) -> float:
    """The level of z below which the population share is reported."""
    given, factors = model.density_options(name).reference, chosen.factors[name]
    if given is not None or not model.scaled:
        return 1.0 if given is None else given
    grid = inequality.make_grid(factors.spline, factors.sections.theta, 0.0)
    (median,) = _quantiles(grid, factors.steady, np.array([0.5]))
    return float(inequality.to_level(median, factors.sections.theta))


def _measuring(model: VarOptions, chosen: Specification, name: str) -> tuple[Grid, Callable, list[str]]:
    """A density's grid, its measures as a function of a batch, and their labels."""
    factors = chosen.factors[name]
    grid = inequality.make_grid(factors.spline, factors.sections.theta, reference_level(model, chosen, name))
    levels = np.array([*np.divide(model.percentiles, 100), *_RATIO_LEVELS])
    labels = [*(f"p{level:g}" for level in model.percentiles), "gini", "ratio_90_10", "sd", "mean", SHARE]
    return grid, partial(_measures, grid, factors.steady, factors.loadings, levels), labels


def measures_at(
    model: VarOptions, chosen: Specification, name: str, factors: np.ndarray, zero_share: np.ndarray
) -> dict[str, np.ndarray]:
    """A density's measures (draw, date), at its factors (draw, date, factor) and its point mass."""
    _, measure, labels = _measuring(model, chosen, name)
    found = in_batches(measure, (factors[:, None], np.clip(zero_share[:, None], 0, _LARGEST_ZERO_SHARE)))
    return dict(zip(labels, np.moveaxis(found[:, 0], -1, 0), strict=True))


def _distribution(
    model: VarOptions, chosen: Specification, name: str, variables: xr.DataArray
) -> DistributionResponses:
    factors, mass = chosen.factors[name], chosen.sample.point_masses.get(name)
    grid, measure, labels = _measuring(model, chosen, name)
    rest = float(np.mean(chosen.sample.zero_share(name, chosen.sample.aggregates)))

    def path_of(columns: str | list[str]) -> np.ndarray:
        """The steady state rides along as a first draw, so that it needs no compilation of its own."""
        return np.insert(variables.sel(variable=columns).to_numpy(), 0, 0.0, axis=0)

    paths = path_of(factors.columns)
    change = path_of(mass.column) / mass.whole if mass else np.zeros(paths.shape[:-1])
    zero_share = np.clip(rest + change, 0, _LARGEST_ZERO_SHARE)

    def labelled(values: np.ndarray, horizons: np.ndarray, **last: Any) -> xr.DataArray:
        coords = {"shock": variables.shock, "horizon": horizons, **last}
        return xr.DataArray(values, dims=["draw", *coords], coords=coords)

    found = in_batches(measure, (paths, zero_share))
    steady = pd.Series(found[0, 0, 0], index=labels)
    if steady["mean"] <= 0:
        steady["gini"] = np.nan
    defined = np.isfinite(steady.to_numpy())
    in_levels = [label for label in steady.index[steady == 0] if label != SHARE]
    unit = (steady.abs() / 100).mask(steady == 0, 1.0).mask(steady.index == SHARE, 0.01).to_numpy()

    def relative(values: np.ndarray) -> xr.DataArray:
        moved = (values[1:, ..., defined] - steady.to_numpy()[defined]) / unit[defined]
        return labelled(moved, np.arange(moved.shape[2]), measure=steady.index[defined])

    low, high = _quantiles(grid, factors.steady, np.array([0.002, 0.99])).tolist()
    x = np.linspace(low, high, _DENSITY_POINTS)
    shown = np.unique(np.linspace(0, len(variables.horizon) - 1, 4).round().astype(int))
    values = cached_jit(logspline.basis, brief=True)(factors.spline, x)
    densities = partial(_densities, grid, factors.steady, factors.loadings, values)
    density = in_batches(densities, (paths[:, :, shown], zero_share[:, :, shown]))
    density /= np.asarray(inequality.level_slope(x, factors.sections.theta))
    z = np.asarray(inequality.to_level(x, factors.sections.theta))
    fixed = pd.Series({"zero_share": rest, "reference": reference_level(model, chosen, name)})
    return DistributionResponses(
        steady=pd.concat([steady[defined], fixed]),
        steady_density=xr.DataArray(density[0, 0, 0].copy(), coords={"z": z}),
        measures=relative(found),
        fixed_shape=relative(in_batches(measure, (None, zero_share))) if mass else None,
        density=labelled(density[1:] - density[0], shown, z=z),
        in_levels=in_levels,
    )
