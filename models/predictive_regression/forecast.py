"""Forecasts: one period ahead from the data alone, and further given the predictor's path."""

from functools import partial

import jax.numpy as jnp
from jax import Array

from zoo.contract import Sites
from zoo.data.columns import numeric
from zoo.forecasting import Forecaster, Span
from zoo.kernels import statespace
from zoo.kernels.statespace import Start, System, Varying
from zoo.models.predictive_regression.options import PredictiveOptions


def forecaster(options: PredictiveOptions) -> Forecaster:
    return Forecaster(
        lambda tables: numeric(tables["data"], [options.target, options.predictor]),
        series=[options.target],
        needs=["intercept", "slope", "error_ar", "noise_variance"],
        system=partial(_system, options),
        given={options.predictor: -1},
    )


def _system(options: PredictiveOptions, key: Array, draw: Sites, span: Span) -> tuple[System, Start]:
    """The state is the regression's error."""

    def fitted(shift: int) -> Array:
        return draw["intercept"] + draw["slope"] * span.values(options.predictor, shift - 1)

    one, persistence, variance = jnp.ones((1, 1)), draw["error_ar"], draw["noise_variance"]
    system = System(one, persistence * one, one, variance, observation_intercept=Varying(fitted(0)[:, None]))
    earlier_error = (span.values(options.target, -1) - fitted(-1))[0]
    return system, statespace.known(persistence * earlier_error, variance)
