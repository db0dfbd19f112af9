"""Rare consumption disasters with partial recovery, in a panel of countries."""

from zoo.models.disasters.model import Disasters
from zoo.models.disasters.options import Breaks, Pricing, Priors

__all__ = ["Breaks", "Disasters", "Pricing", "Priors"]
