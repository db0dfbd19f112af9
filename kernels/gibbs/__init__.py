"""Gibbs sweeps as BlackJAX sampling algorithms: an ordered tuple of named blocks."""

from zoo.kernels.gibbs.acceptance import accept
from zoo.kernels.gibbs.adaptive import metropolis, nuts
from zoo.kernels.gibbs.bijector import Bijector, Transform
from zoo.kernels.gibbs.blocks import Block, Info, Position, apart, exact, independent, move
from zoo.kernels.gibbs.clock import Clock
from zoo.kernels.gibbs.independence import independence_metropolis
from zoo.kernels.gibbs.sweep import GibbsState, Sweep, compose

__all__ = [
    "Bijector",
    "Block",
    "Clock",
    "GibbsState",
    "Info",
    "Position",
    "Sweep",
    "Transform",
    "accept",
    "apart",
    "compose",
    "exact",
    "independence_metropolis",
    "independent",
    "metropolis",
    "move",
    "nuts",
]
