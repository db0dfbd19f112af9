"""Marginal likelihoods by bridge sampling, for any model that supplies an `Integrand`."""

from zoo.evidence.hook import Integrand

__all__ = ["Integrand"]
