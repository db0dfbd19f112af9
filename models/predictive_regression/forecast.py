"""Forecasts: one period ahead from the data alone, and further given the predictor's path."""

from functools import partial

from jax import Array

from zoo.contract import Sites
from zoo.data.columns import numeric
from zoo.forecasting import Forecaster, Span
from zoo.kernels.statespace import Start, System
from zoo.models.predictive_regression.options import PredictiveOptions
from zoo.models.predictive_regression.program import state_space


def forecaster(options: PredictiveOptions) -> Forecaster:
    return Forecaster(
        lambda tables: numeric(tables["data"], [options.target, options.predictor]),
        series=[options.target],
        needs=["intercept", "slope", "error_ar", "noise_variance"],
        system=partial(_system, options),
        given={options.predictor: -1},
    )


def _system(options: PredictiveOptions, key: Array, draw: Sites, span: Span) -> tuple[System, Start]:
    def fitted(shift: int) -> Array:
        return draw["intercept"] + draw["slope"] * span.values(options.predictor, shift - 1)

    earlier_error = (span.values(options.target, -1) - fitted(-1))[0]
    return state_space(fitted(0), earlier_error, draw["error_ar"], draw["noise_variance"])
