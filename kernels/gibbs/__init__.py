"""Gibbs sweeps as BlackJAX sampling algorithms: an ordered tuple of named blocks."""

from zoo.kernels.gibbs.adaptive import Transform, metropolis, nuts
from zoo.kernels.gibbs.blocks import Block, Info, Position, apart, exact, independent, move
from zoo.kernels.gibbs.clock import Clock
from zoo.kernels.gibbs.leaps import leaping
from zoo.kernels.gibbs.sweep import GibbsState, Sweep, compose

__all__ = [
    "Block",
    "Clock",
    "GibbsState",
    "Info",
    "Position",
    "Sweep",
    "Transform",
    "apart",
    "compose",
    "exact",
    "independent",
    "leaping",
    "metropolis",
    "move",
    "nuts",
]
