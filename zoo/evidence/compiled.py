"""A model's integrand and its prior, evaluated at many points."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree
from numpyro import handlers

from zoo.contract import Arrays, Sites
from zoo.contract.integrand import Integrand
from zoo.evidence.bridge import Density
from zoo.kernels.gibbs.blocks import or_impossible
from zoo.program import conditioned
from zoo.sampling.by_row import by_row
from zoo.sampling.nuts import Unconstrained


class Coordinates:
    """An integrand as a function of one vector. `like` is a stored draw."""

    def __init__(self, integrand: Integrand, arrays: Arrays, like: Sites) -> None:
        self._integrand = integrand
        shapes = jax.eval_shape(self._free, like, arrays)
        zeros, self._unravel = ravel_pytree(jax.tree.map(lambda leaf: np.zeros(leaf.shape), shapes))
        self.size = zeros.size
        self.vectors = partial(by_row(self._vector), shared=arrays)
        values, gradients = by_row(self._value), by_row(self._with_gradient)
        self.density = Density(partial(values, shared=arrays), partial(gradients, shared=arrays))

    def _vector(self, draw: Sites, arrays: Arrays) -> Array:
        return ravel_pytree(self._free(draw, arrays))[0]

    def _free(self, draw: Sites, arrays: Arrays) -> Any:
        integrand = self._integrand
        sites = integrand.sites(draw, arrays) if integrand.sites else draw
        if integrand.log_density or not sites:
            return sites
        return Unconstrained(integrand.program, arrays).unconstrain(sites)

    def _value(self, vector: Array, arrays: Arrays) -> Array:
        integrand, free = self._integrand, self._unravel(vector)
        if integrand.log_density:
            return or_impossible(integrand.log_density(free, arrays))
        return or_impossible(Unconstrained(integrand.program, arrays).logdensity(free))

    def _with_gradient(self, vector: Array, arrays: Arrays) -> tuple[Array, Array]:
        value, gradient = jax.value_and_grad(self._value)(vector, arrays)
        return value, jnp.where(jnp.isfinite(value) & jnp.isfinite(gradient), gradient, 0.0)


class PriorDraws(NamedTuple):
    holds: dict[str, np.ndarray]
    """Whether each draw meets each restriction."""
    log_likelihood: np.ndarray
    """Of the training sample, if there is one."""

    @property
    def allowed(self) -> np.ndarray:
        return np.all([np.ones(len(self.log_likelihood), bool), *self.holds.values()], axis=0)


def prior_draws(integrand: Integrand, arrays: Arrays, training: bool, count: int, seed: int) -> PriorDraws:
    """Draws from the prior as it is written, before its restrictions."""

    def one(number: Array, arrays: Arrays) -> PriorDraws:
        key = jax.random.fold_in(jax.random.key(seed), number)
        trace = handlers.trace(handlers.seed(conditioned(integrand.program, arrays), key)).get_trace()
        terms = {
            name: jnp.sum(site["fn"].log_prob(site["value"]))
            for name, site in trace.items()
            if site["type"] == "sample" and site["is_observed"] and (training or name not in arrays.observed)
        }
        likelihood = sum((terms.pop(name, 0.0) for name in arrays.observed), jnp.zeros(()))
        holds: Any = {name: jnp.isfinite(term) for name, term in terms.items()}
        return PriorDraws(holds, or_impossible(likelihood))  # type: ignore[arg-type]

    return by_row(one)(np.arange(count), arrays)
