"""Random-walk Metropolis, one scalar at a time.

Countries are independent given the common parameters, so one evaluation of the density serves a proposal for
each of them, accepted or refused on its own. BlackJAX's kernel makes one decision for the whole position.
"""

from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise, starmap

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from zoo.contract import Sites
from zoo.families.nonconjugate import NonconjugatePrior
from zoo.kernels import gibbs
from zoo.models.disasters.options import Bounds

_TARGET_ACCEPTANCE = 0.44
# Yang and Rodríguez (2013): jumps with two humps are seldom tiny, and mix half as fast again as normal ones.
_HUMP, _HUMPED_ACCEPTANCE = 0.95, 0.3
_FIRST_STEP = 0.1  # of the prior's width

Density = Callable[[Sites], Array]
"""New values -> each country's term of the log likelihood."""


def scalar_walks(
    name: str,
    bounds: Mapping[str, Bounds],
    conditional: Callable[[Sites], Density],
    rounds: int = 1,
    nonconjugate: Mapping[str, NonconjugatePrior] | None = None,
    again: Sequence[str] = (),
    humped: bool = False,
) -> gibbs.Block:
    """Visit the parameters in `bounds` in turn, `rounds` times, and then those named `again`.

    Step sizes are tuned during warm-up. Jumps are normal unless `humped`.

    A parameter is a scalar, common to all countries, or has the countries on its last axis.
    `conditional(position)` does once the work that the density's evaluations share. A prior is uniform
    within its bounds, unless it is among `nonconjugate`: then they only size the first step.
    """
    nonconjugate = nonconjugate or {}

    def init(position: Sites) -> Array:
        rows = _Rows(bounds, position)
        return jnp.log(_FIRST_STEP * (rows.upper - rows.lower)) + jnp.zeros_like(rows.values)

    def step(key: Array, position: Sites, log_step: Array, clock: gibbs.Clock) -> tuple:
        rows, density = _Rows(bounds, position), conditional(position)
        unbounded = np.isin(rows.names, list(nonconjugate))

        def visit(current: tuple[Array, Array], turn: tuple) -> tuple[tuple[Array, Array], Array]:
            (values, logdensity), (row, jump, uniform, is_common) = current, turn
            proposal = values + jnp.where(jnp.arange(len(values))[:, None] == row, jump, 0)
            proposed = density(rows.unpack(proposal))
            log_ratio = jnp.where(is_common, jnp.sum(proposed - logdensity), proposed - logdensity)
            for parameter, prior in nonconjugate.items():
                own = rows.slices[parameter]
                log_ratio += (prior.log_prob(proposal[own]) - prior.log_prob(values[own])).sum(0)
            inside = (unbounded | (rows.lower < proposal) & (proposal < rows.upper)).all(0)
            return gibbs.accept(
                uniform, jnp.where(inside, log_ratio, -jnp.inf), (proposal, proposed), current
            )

        further = (np.arange(len(log_step))[rows.slices[name]] for name in again)
        order = np.concatenate([np.tile(np.arange(len(log_step)), rounds), *further])
        shape, common = (len(order), log_step.shape[1]), rows.common[order]
        jump_key, accept_key = jax.random.split(key)
        # A common parameter makes one move, with the first country's random numbers.
        normals, uniforms = (
            jnp.where(common, noise[:, :1], noise)
            for noise in (jax.random.normal(jump_key, shape), jax.random.uniform(accept_key, shape))
        )
        if humped:
            uniforms, sides = jnp.modf(2 * uniforms)
            normals = _HUMP * (2 * sides - 1) + (1 - _HUMP**2) ** 0.5 * normals
        turns = order, normals * jnp.exp(log_step[order]), uniforms, common
        (values, _), accepted = lax.scan(visit, (rows.values, density(rows.unpack(rows.values))), turns)
        rate = accepted[: rounds * len(log_step)].reshape(rounds, *log_step.shape).mean(0, dtype=float)
        target = _HUMPED_ACCEPTANCE if humped else _TARGET_ACCEPTANCE
        log_step += clock.adapting * (rate - target) / jnp.sqrt(1.0 + clock.iteration)
        return rows.unpack(values), log_step, {"acceptance_rate": rate.mean()}

    return gibbs.Block(name, tuple(bounds), step, init)


class _Rows:
    """Parameters stacked as rows of countries, so that one compiled density serves them all."""

    def __init__(self, bounds: Mapping[str, Bounds], position: Sites) -> None:
        self.shapes = {name: position[name].shape for name in bounds}
        lanes = max(shape[-1] if shape else 1 for shape in self.shapes.values())
        parts = [jnp.atleast_2d(position[name]) + jnp.zeros(lanes) for name in bounds]
        counts = [len(part) for part in parts]
        self.values = jnp.concatenate(parts)
        self.slices = dict(zip(bounds, starmap(slice, pairwise(np.cumsum([0, *counts]))), strict=True))
        self.names = np.repeat(list(bounds), counts)[:, None]
        self.lower, self.upper = np.repeat(np.array(list(bounds.values()), float), counts, 0).T[..., None]
        self.common = np.repeat([not shape for shape in self.shapes.values()], counts)[:, None]

    def unpack(self, values: Array) -> Sites:
        parts = ((name, values[self.slices[name]], shape) for name, shape in self.shapes.items())
        return {name: part.reshape(shape) if shape else part[0, 0] for name, part, shape in parts}
