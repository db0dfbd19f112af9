"""Forecasts and out-of-sample scores, for any model that supplies a `Forecaster`."""

from zoo.forecasting.hook import Forecaster, Span, continued, lengthened, padded

__all__ = ["Forecaster", "Span", "continued", "lengthened", "padded"]
