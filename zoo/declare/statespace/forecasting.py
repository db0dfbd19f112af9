"""A posterior draw's system over the sample and the dates after it."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from zoo.contract import Problem, Sites, Tables
from zoo.declare.statespace.sample import VOLATILITY
from zoo.declare.statespace.structure import Design, Point, Structure
from zoo.forecasting import Forecaster, Span, continued, lengthened, padded
from zoo.kernels.statespace import Start, System, Varying, over_periods

Read = Callable[[Tables], pd.DataFrame]


def _system(structure: Structure, key: Array, draw: Sites, span: Span) -> tuple[System, Start]:
    periods, slots = span.periods, structure.layout.regressors
    regressors = jnp.array([span.values(*slot) for slot in slots]).reshape(len(slots), periods).T
    point = Point(
        structure, draw, Design(jnp.ones((periods, len(structure.series)), bool), regressors, span.design)
    )
    log_variance = None
    if structure.volatile:
        laws = point.laws()

        def step(key: Array, last: Array) -> Array:
            return (
                laws.drift
                + laws.persistence * last
                + jnp.sqrt(laws.variance) * jax.random.normal(key, last.shape)
            )

        log_variance = continued(key, 2 * jnp.log(draw[VOLATILITY]).T, periods, step).T
    system, first = point.system(log_variance, with_paths=True)

    design, noise, offset = (
        over_periods(part, periods)
        for part in (system.design, system.noise_variance, system.observation_intercept)
    )
    # A cell whose regressor is missing is marked by its intercept alone.
    offset = jnp.where(jnp.isnan(design).any(-1) | jnp.isnan(noise), jnp.nan, offset)
    if log_variance is not None:
        offset = jnp.concatenate([offset, jnp.exp(log_variance / 2).T], axis=1)
    extra = (0, len(structure.volatile))
    design = jnp.pad(jnp.nan_to_num(design), ((0, 0), extra, (0, 0)))
    noise = jnp.pad(jnp.nan_to_num(noise), ((0, 0), extra))
    return system._replace(
        design=Varying(design) if isinstance(system.design, Varying) else design[0],
        noise_variance=Varying(noise),
        observation_intercept=Varying(offset),
    ), first.start


def _padded(problem: Problem, count: int) -> Problem:
    design = problem.arrays.design
    regressors = np.pad(design.regressors, ((0, count), (0, 0)), "edge")
    return lengthened(problem, count, design._replace(seen=padded(design.seen, count), regressors=regressors))


def _since(first: pd.Period, series: list[str], read: Read, tables: Tables) -> pd.DataFrame:
    """Rows before the sample serve the regressors' lags alone, whatever newer data hold there."""
    rows = read(tables)
    rows.loc[rows.index < first, series] = np.nan
    return rows


def forecaster(structure: Structure, problem: Problem, read: Read) -> Forecaster:
    return Forecaster(
        partial(_since, problem.context.index[0], structure.series, read),
        structure.series,
        [*structure.priors, *[VOLATILITY] * bool(structure.volatile)],
        system=partial(_system, structure),
        latent=[*structure.equations.paths, *(f"{VOLATILITY}[{name}]" for name in structure.volatile)],
        given=dict(structure.layout.regressors),
        design=problem.arrays.design.sample_sd,
        pad=partial(_padded, problem),
    )
