"""Marginal likelihoods by bridge sampling, for any model that supplies an `Integrand`."""

from zoo.contract.integrand import Integrand

__all__ = ["Integrand"]
