"""One series whose variance follows an AR(1) in levels (Rapach and Tan 2020, section 3)."""

from zoo.models.level_sv.model import LevelSv
from zoo.models.level_sv.options import Priors

__all__ = ["LevelSv", "Priors"]
