"""Random-walk Metropolis, one scalar at a time.

Countries are independent given the common parameters, so one evaluation of the density serves a proposal for
each of them, accepted or refused on its own. BlackJAX's kernel makes one decision for the whole position.
"""

from collections.abc import Callable, Collection, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from zoo.families.nonconjugate import Stated
from zoo.kernels import gibbs
from zoo.models.disasters.design import Sites
from zoo.models.disasters.options import Bounds

_TARGET_ACCEPTANCE = 0.44
_FIRST_STEP = 0.1  # of the prior's width

Density = Callable[[Sites], Array]
"""New values -> each country's term of the log likelihood."""


def scalar_walks(
    name: str,
    bounds: Mapping[str, Bounds],
    conditional: Callable[[Sites], Density],
    rounds: int = 1,
    own: Mapping[str, Stated] | None = None,
) -> gibbs.Block:
    """Visit the parameters in `bounds` in turn, `rounds` times. Step sizes are tuned during warm-up.

    A parameter is a scalar, common to all countries, or has the countries on its last axis.
    `conditional(position)` does once the work that the density's evaluations share. A prior is uniform
    within its bounds, unless it is among `own`: then they only size the first step.
    """

    def init(position: Sites) -> Array:
        layout = _Rows(bounds, position)
        return jnp.log(_FIRST_STEP * (layout.upper - layout.lower)) + jnp.zeros_like(layout.values)

    def step(
        key: Array, position: Sites, log_step: Array, clock: gibbs.Clock
    ) -> tuple[Sites, Array, gibbs.Info]:
        layout, density = _Rows(bounds, position), conditional(position)
        order = np.tile(np.arange(len(log_step)), rounds)
        jump_key, coin_key = jax.random.split(key)
        common = layout.common[order]
        jumps, coins = (
            jnp.where(common, noise[:, :1], noise)
            for noise in (
                jax.random.normal(jump_key, (len(order), log_step.shape[1])),
                jnp.log(jax.random.uniform(coin_key, (len(order), log_step.shape[1]))),
            )
        )

        def visit(state: tuple[Array, Array], turn: tuple[Any, ...]) -> tuple[tuple[Array, Array], Array]:
            (values, current), (row, jump, coin, is_common) = state, turn
            proposal = values + jnp.where(jnp.arange(len(values))[:, None] == row, jump, 0)
            proposed = density(layout.unpack(proposal))
            gain = jnp.where(is_common, jnp.sum(proposed - current), proposed - current)
            inside = (layout.is_among(own or {}) | (layout.lower < proposal) & (proposal < layout.upper)).all(
                0
            )
            if own:
                gain += (layout.log_priors(own, proposal) - layout.log_priors(own, values)).sum(0)
            accepted = inside & (coin < gain)
            return (jnp.where(accepted, proposal, values), jnp.where(accepted, proposed, current)), accepted

        turns = order, jumps * jnp.exp(log_step[order]), coins, common
        (values, _), accepted = lax.scan(visit, (layout.values, density(layout.unpack(layout.values))), turns)
        rate = accepted.reshape(rounds, *log_step.shape).mean(0, dtype=float)
        log_step += clock.adapting * (rate - _TARGET_ACCEPTANCE) / jnp.sqrt(1.0 + clock.iteration)
        return layout.unpack(values), log_step, {"acceptance_rate": rate.mean()}

    return gibbs.Block(name, tuple(bounds), step, init)


class _Rows:
    """Parameters stacked as rows of countries, so that one compiled density serves them all."""

    def __init__(self, bounds: Mapping[str, Bounds], position: Sites) -> None:
        self.shapes = {name: position[name].shape for name in bounds}
        lanes = max(shape[-1] if shape else 1 for shape in self.shapes.values())
        parts = [jnp.atleast_2d(position[name]) + jnp.zeros(lanes) for name in bounds]
        self.heights = heights = [len(part) for part in parts]
        self.values = jnp.concatenate(parts)
        self.ends = np.cumsum(heights)[:-1]
        self.lower, self.upper = np.repeat(np.array(list(bounds.values()), float), heights, 0).T[..., None]
        self.common = np.repeat([not shape for shape in self.shapes.values()], heights)[:, None]

    def is_among(self, names: Collection[str]) -> np.ndarray:
        return np.repeat([name in names for name in self.shapes], self.heights)[:, None]

    def log_priors(self, own: Mapping[str, Stated], values: Array) -> Array:
        """The rows of the stated priors' log densities."""
        parts = dict(zip(self.shapes, jnp.split(values, self.ends), strict=True))
        return jnp.concatenate([prior.log_prob(parts[name]) for name, prior in own.items()])

    def unpack(self, values: Array) -> Sites:
        parts = zip(self.shapes.items(), jnp.split(values, self.ends), strict=True)
        return {name: part.reshape(shape) if shape else part[0, 0] for (name, shape), part in parts}
