"""A long-run consumption regression with a test for a hidden random walk (Gardberg and Pozzi 2022)."""

from zoo.data.us_consumption import credit_easing, unemployment_risk
from zoo.models.cay.model import Cay
from zoo.models.cay.options import Priors

__all__ = ["Cay", "Priors", "credit_easing", "unemployment_risk"]
