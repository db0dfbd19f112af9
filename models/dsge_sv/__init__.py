"""A macro-finance DSGE model with common stochastic volatility (Rapach and Tan 2020)."""

from zoo.models.dsge_sv.model import DsgeSv

__all__ = ["DsgeSv"]
