"""A long discrete site summed out cell by cell, as a mixture's indicators can be."""

import math
from collections.abc import Mapping

import jax
import jax.numpy as jnp
from jax import Array, lax
from numpyro import handlers
from numpyro.distributions import Distribution, Independent

from zoo.contract import Arrays, Sites
from zoo.program import Program, conditioned, log_joint
from zoo.sampling.nuts import bounded_values, cell_law

_MOST_VALUES = 16


class Indicators:
    """Takes each cell to act only on the cells of other sites that stand in its place.

    Where that is untrue, as in a Markov chain, `log_error` is not zero, and a Metropolis step corrects for it.
    """

    def __init__(
        self, program: Program, arrays: Arrays, name: str, prior: Distribution, values: Array
    ) -> None:
        self._program, self._arrays, self._name, self._shape = program, arrays, name, prior.shape()
        self._values = values.astype(int)
        self.base = {name: jnp.full(self._shape, self._values[0])}
        """The site with every cell at its first value."""

    @classmethod
    def among(
        cls, program: Program, arrays: Arrays, priors: Mapping[str, Distribution]
    ) -> "Indicators | None":
        """The longest of these discrete sites whose cells take few values."""
        for name, prior in sorted(priors.items(), key=lambda item: -math.prod(item[1].shape())):
            values = None if cell_law(prior).event_dim or not prior.shape() else bounded_values(prior)
            if values is not None and len(values) <= _MOST_VALUES:
                return cls(program, arrays, name, prior, values)
        return None

    def log_gain(self, sites: Sites) -> Array:
        """What the sum adds to the log density at `base`."""
        return jax.nn.logsumexp(self._gains(sites), axis=0).sum()

    def draw(self, key: Array, sites: Sites) -> Sites:
        return {self._name: self._values[jax.random.categorical(key, self._gains(sites), axis=0)]}

    def log_error(self, sites: Sites) -> Array:
        """The log density less the one that is summed here."""
        chosen = sites[self._name] == self._values.reshape(-1, *[1] * len(self._shape))
        here, at_base = (log_joint(self._program, self._arrays, at) for at in (sites, sites | self.base))
        return here - at_base - jnp.where(chosen, self._gains(sites), 0.0).sum()

    def _gains(self, sites: Sites) -> Array:
        """(value, cell...): the log density of each cell's terms, over that at the first value."""

        def terms(value: Array) -> Array:
            given = sites | {self._name: jnp.full(self._shape, value)}
            trace = handlers.trace(
                handlers.substitute(conditioned(self._program, self._arrays), given)
            ).get_trace()
            total = jnp.zeros(self._shape)
            for site in (site for site in trace.values() if site["type"] == "sample"):
                law = site["fn"]
                while isinstance(law, Independent):
                    law = law.base_dist
                if jnp.shape(cells := law.log_prob(site["value"]))[: len(self._shape)] == self._shape:
                    total += cells.reshape(*self._shape, -1).sum(axis=-1)
            return total

        table = lax.map(terms, self._values)
        return table - table[0]
