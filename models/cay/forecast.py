"""The target that the long-run regression implies for given paths of its regressors."""

from functools import partial

import jax.numpy as jnp
import pandas as pd
from jax import Array

from zoo.contract import Problem, Sites, Tables
from zoo.data.columns import numeric
from zoo.forecasting import Forecaster, Span, lengthened, padded
from zoo.kernels import statespace
from zoo.kernels.statespace import Start, System, Varying
from zoo.models.cay.options import CayOptions
from zoo.runs.case import excluded_rows

_GIVEN = "This is the target that the regressors' paths imply; their own uncertainty is not in the bands."


def forecaster(options: CayOptions, problem: Problem) -> Forecaster:
    design = problem.arrays.design

    def read(tables: Tables) -> pd.DataFrame:
        levels = numeric(tables["data"], [options.target, *options.regressors])
        return levels.mask(excluded_rows(levels.index, options.exclude), axis=0)

    def pad(count: int) -> Problem:
        longer = {name: padded(getattr(design, name), count) for name in ("regressors", "present")}
        return lengthened(problem, count, design._replace(**longer))

    return Forecaster(
        read,
        series=[options.target],
        needs=["slope", "intercept", "noise_variance", "trend_sd", *["lead_lag"] * options.dols],
        system=partial(_system, options),
        latent=["trend"],
        given=dict.fromkeys(options.regressors, options.lags if options.dols else 0),
        pad=pad,
        notes=[_GIVEN],
    )


def _system(options: CayOptions, key: Array, draw: Sites, span: Span) -> tuple[System, Start]:
    """The state is the trend, which stays at the intercept in a draw without the walk."""

    def regressors(shift: int) -> Array:
        return jnp.column_stack([span.values(name, shift) for name in options.regressors])

    fitted = regressors(0) @ draw["slope"]
    if options.dols:
        levels = jnp.stack([regressors(shift) for shift in range(-options.lags - 1, options.lags + 1)])
        fitted += jnp.einsum("jtk,jk->t", jnp.diff(levels, axis=0), draw["lead_lag"])
    one, step = jnp.ones((1, 1)), draw["trend_sd"] ** 2
    system = System(
        design=jnp.ones((2, 1)),
        transition=one,
        selection=one,
        shock_variance=step,
        noise_variance=jnp.array([draw["noise_variance"], 0.0]),
        observation_intercept=Varying(jnp.column_stack([fitted, jnp.zeros_like(fitted)])),
    )
    return system, statespace.known(draw["intercept"], step)
