"""The options and priors of the predictive regression."""

from zoo.options import Options
from zoo.regression import RegressionPriors
from zoo.report.recessions import Recessions


class Priors(RegressionPriors):
    intercept_mean: float = 0.0
    """The intercept's prior mean."""
    slope_mean: float = 0.0
    """The slope's prior mean."""
    error_ar_mean: float = 0.0
    """The prior mean of the errors' autoregressive coefficient."""


class PredictiveOptions(Options):
    target: str = "growth"
    """The column to predict: a growth rate or a return. The default priors suit percent."""
    predictor: str = "cea"
    """The column whose value one period earlier predicts it."""
    stationary: bool = False
    """Truncate the joint prior to |error_ar| < 1."""
    priors: Priors = Priors()
    recessions: Recessions = "none"
    """What the figures shade: "nber" (US), "none", or pairs such as [["2008Q1", "2009Q2"]]."""
