"""How a policy shock moves a whole distribution: a VAR in aggregates and cross-sectional densities."""

from zoo.models.functional_var.model import FunctionalVar
from zoo.models.functional_var.options import BlockPrecisions, Density

__all__ = ["BlockPrecisions", "Density", "FunctionalVar"]
