"""Forecasts and out-of-sample scores, for any model that supplies a `Forecaster`."""

from zoo.contract.forecaster import Forecaster, Span, continued, lengthened, padded

__all__ = ["Forecaster", "Span", "continued", "lengthened", "padded"]
