"""A one-step-ahead predictive regression with AR(1) errors (Gardberg and Pozzi 2022)."""

from zoo.models.predictive_regression.model import PredictiveRegression
from zoo.models.predictive_regression.options import Priors

__all__ = ["PredictiveRegression", "Priors"]
