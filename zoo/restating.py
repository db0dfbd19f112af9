"""Priors that a user states as text, in place of a model's conjugate ones, and what keeps its sampler exact.

The conjugate draw stays, as the proposal of a Metropolis-Hastings step. The likelihood cancels from the acceptance
ratio, which leaves the weight: the stated prior's density over that of the prior that the draw assumes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import ArrayLike
from numpyro.distributions import Distribution
from pydantic import AfterValidator

from zoo.declare.priors import Prior, parse_prior
from zoo.errors import InputError
from zoo.kernels import gibbs
from zoo.kernels.gibbs.blocks import choose, or_impossible


@jax.tree_util.register_static
@dataclass(frozen=True)
class Stated:
    """A prior such as "Gamma(mean=1, sd=0.5)". It can sit among a design's arrays."""

    text: str

    @cached_property
    def prior(self) -> Prior:
        return parse_prior(self.text, "the prior")

    @property
    def bounds(self) -> tuple[float, float]:
        return float(self.prior.quantile(0.0)), float(self.prior.quantile(1.0))

    def distribution(self) -> Distribution:
        return self.prior.distribution()

    def log_prob(self, value: ArrayLike) -> Array:
        """Minus infinity outside the support, with a finite gradient."""
        lower, upper = self.bounds
        inside = jnp.greater(value, lower) & jnp.less(value, upper)
        density = self.distribution().log_prob(jnp.where(inside, value, self.prior.centre))
        return jnp.where(inside, density, -jnp.inf)

    def plausible(self, value: ArrayLike) -> Array:
        """The nearest value in the central 98%, for a start."""
        return jnp.clip(value, float(self.prior.quantile(0.01)), float(self.prior.quantile(0.99)))


def stated(option: Any) -> Stated | None:
    """The prior that an option states, if it is text."""
    return Stated(option) if isinstance(option, str) else None


def within(least: float = -float("inf"), most: float = float("inf")) -> AfterValidator:
    """Checks an option that may be a prior's text, and lets its other forms pass."""

    def check(option: Any) -> Any:
        if prior := stated(option):
            try:
                lower, upper = prior.bounds
            except InputError as error:
                raise ValueError(str(error)) from None
            if lower < least or upper > most:
                raise ValueError(f"the prior must lie between {least:g} and {most:g}, and {option} does not.")
        return option

    return AfterValidator(check)


AnyPrior = Annotated[str, within()]
PositivePrior = Annotated[str, within(0)]


def accepted(key: Array, log_weight: Array, current_log_weight: Array) -> Array:
    """Whether each conjugate draw replaces the current value. Elements that are independent go one by one."""
    gain = or_impossible(log_weight) - or_impossible(current_log_weight)
    return -jax.random.exponential(key, gain.shape) < gain


def corrected(
    key: Array, drawn: Array, current: Array, prior: Stated | None, assumed: Callable[[Array], ArrayLike]
) -> Array:
    """Conditionally independent conjugate draws under the log prior `assumed`, made exact for `prior`.

    `key` may be the one that made them.
    """
    if prior is None:
        return drawn
    new, old = (prior.log_prob(value) - assumed(value) for value in (drawn, current))
    return jnp.where(accepted(jax.random.fold_in(key, 2**31 - 1), new, old), drawn, current)


def reweighted(*blocks: gibbs.Block, log_weight: Callable[[gibbs.Position], Array], name: str) -> gibbs.Block:
    """Blocks without tuning as one Metropolis-Hastings proposal. Together they must be reversible.

    So is one exact draw, and a draw or Metropolis step followed by an exact draw of what it integrated out.
    """
    sweep = gibbs.compose(*blocks)
    names = sorted(sweep.names)

    def draw(key: Array, position: gibbs.Position) -> tuple[gibbs.Position, gibbs.Info]:
        *keys, coin_key = jax.random.split(key, len(blocks) + 1)
        proposal = dict(position)
        for block, block_key in zip(blocks, keys, strict=True):
            values = block.step(block_key, proposal, (), None)[0]  # type: ignore[arg-type]
            proposal |= {name: jnp.asarray(value, position[name].dtype) for name, value in values.items()}
        accept = accepted(coin_key, log_weight(proposal), log_weight(position))
        kept = choose(accept, proposal, position)
        return {name: kept[name] for name in names}, {"acceptance_rate": 1.0 * accept}

    return gibbs.move(names, draw, name=name)
