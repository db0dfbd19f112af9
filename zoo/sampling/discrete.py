"""Discrete sites: summed out if their joint values are few, summed cell by cell, or else drawn by a block."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from numpyro import handlers
from numpyro.distributions import Distribution, Independent

from zoo.base.errors import InputError, listed
from zoo.contract import Arrays, Sites
from zoo.kernels import gibbs
from zoo.kernels.gibbs.blocks import or_impossible
from zoo.program import Program, cell_law, conditioned, log_joint

_MOST_DISCRETE_VALUES, _MOST_INDICATOR_VALUES = 256, 16


def discrete_among(priors: Mapping[str, Distribution]) -> dict[str, Distribution]:
    return {name: prior for name, prior in priors.items() if prior.support.is_discrete}


def bounded_values(prior: Distribution) -> Array | None:
    """The values that an element of a discrete site can take, if they are few and known beforehand."""
    law = cell_law(prior)
    if not law.has_enumerate_support:
        return None
    try:
        values = law.enumerate_support(expand=False).ravel()
    except (NotImplementedError, jax.errors.ConcretizationTypeError, jax.errors.TracerArrayConversionError):
        return None
    return values if len(values) <= _MOST_DISCRETE_VALUES else None


def can_be_summed_out(priors: Mapping[str, Distribution]) -> bool:
    bits = 0.0
    for prior in priors.values():
        values = bounded_values(prior)
        bits += math.inf if values is None else math.prod(prior.shape()) * math.log2(len(values))
    return bits <= math.log2(_MOST_DISCRETE_VALUES)


def all_values(priors: dict[str, Any]) -> Sites:
    """Every joint value of the discrete sites, one a row."""
    advice = "Give them a Gibbs block, and NUTS the rest."
    supports: dict[str, Any] = {name: bounded_values(prior) for name, prior in priors.items()}
    if unbounded := [name for name, prior in priors.items() if not cell_law(prior).has_enumerate_support]:
        raise InputError(f"NUTS cannot sum out {listed(unbounded)}, whose values have no bound. {advice}")
    if not can_be_summed_out(priors):
        raise InputError(
            f"NUTS cannot sum out {listed(priors)}, which take more than {_MOST_DISCRETE_VALUES} joint values. {advice}"
        )
    cells = {name: math.prod(prior.shape()) for name, prior in priors.items()}
    each = [list(itertools.product(range(len(supports[name])), repeat=cells[name])) for name in priors]
    rows = list(itertools.product(*each))
    return {
        name: supports[name][jnp.array([row[i] for row in rows])].reshape(len(rows), *prior.shape())
        for i, (name, prior) in enumerate(priors.items())
    }


def discrete_block(name: str, prior: Distribution, program: Program, arrays: Arrays) -> gibbs.Block:
    """One element after another: from its conditional if its values are few, else by Metropolis steps."""
    if cell_law(prior).event_dim:
        raise InputError(f"The elements of {name!r} are tied together, so it needs a block of your own.")
    values = bounded_values(prior)

    def draw(key: Array, position: Sites) -> Sites:
        shape = position[name].shape

        def density(flat: Array) -> Array:
            return or_impossible(log_joint(program, arrays, position | {name: flat.reshape(shape)}))

        def visit(flat: Array, turn: tuple[Array, Array]) -> tuple[Array, None]:
            cell, (jump_key, choice_key) = turn[0], jax.random.split(turn[1])
            choices = values
            if choices is None:  # Barker's rule between the current value and a symmetric jump
                size, sign = jax.random.uniform(jump_key, (2,))
                choices = flat[cell] + jnp.array([0, jnp.sign(sign - 0.5) * jnp.floor(1 / (1.001 - size))])
            rows = jax.vmap(lambda value: flat.at[cell].set(value))(choices.astype(flat.dtype))
            return rows[jax.random.categorical(choice_key, jax.vmap(density)(rows))], None

        flat = position[name].ravel()
        turns = jnp.arange(flat.size), jax.random.split(key, flat.size)
        return {name: lax.scan(visit, flat, turns)[0].reshape(shape)}

    return gibbs.move([name], draw)


class Indicators:
    """A long discrete site summed out cell by cell, as a mixture's indicators can be.

    Each cell is taken to act only on the cells of other sites that stand in its place. Where that is untrue, as
    in a Markov chain, `log_error` is not zero, and a Metropolis step corrects for it.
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
            if values is not None and len(values) <= _MOST_INDICATOR_VALUES:
                return cls(program, arrays, name, prior, values)
        return None

    def log_sum(self, sites: Sites) -> Array:
        """What the sum adds to the log density at `base`."""
        return jax.nn.logsumexp(self._log_odds(sites), axis=0).sum()

    def draw(self, key: Array, sites: Sites) -> Sites:
        return {self._name: self._values[jax.random.categorical(key, self._log_odds(sites), axis=0)]}

    def log_error(self, sites: Sites) -> Array:
        """The log density less the one that is summed here."""
        chosen = sites[self._name] == self._values.reshape(-1, *[1] * len(self._shape))
        here, at_base = (log_joint(self._program, self._arrays, at) for at in (sites, sites | self.base))
        return here - at_base - jnp.where(chosen, self._log_odds(sites), 0.0).sum()

    def _log_odds(self, sites: Sites) -> Array:
        """(value, cell...): the log density of each cell's terms, over that at the first value."""

        def terms(value: Array) -> Array:
            given = sites | {self._name: jnp.full(self._shape, value)}
            model = handlers.substitute(conditioned(self._program, self._arrays), given)
            trace = handlers.trace(model).get_trace()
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
