"""Exact moves on a density with several modes, each of which has a known centre and shape.

A point is written as (mode, z): the mode is drawn by its share of the point, and z is the point's distance from
that mode's centre in units of its shape. Any move that keeps the joint law of the two keeps the point's, however
poor the shapes are (Pompe, Holmes and Łatuszyński 2020). A jump changes the mode and keeps z. A local move
changes z, so one step size serves modes of any widths.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from blackjax.mcmc import random_walk
from jax import Array, lax
from jaxtyping import Float

from zoo.kernels.gibbs.blocks import Block, Info, LogDensity, Position, independence_step, or_impossible
from zoo.kernels.gibbs.clock import Clock

_FREEDOM = 5
_JUMPS = 4


class Shapes(NamedTuple):
    """A mode's points are `centre + root @ z`, with z roughly standard normal."""

    centres: Float[Array, "modes size"]
    roots: Float[Array, "modes size size"]
    inverses: Float[Array, "modes size size"]
    log_volumes: Float[Array, " modes"]
    """The log absolute determinants of the roots."""

    def log_shares(self, point: Array) -> Array:
        """How far a point belongs to each mode. Student's tails leave no steep border between two modes."""
        distances = (jnp.einsum("kij,kj->ki", self.inverses, point - self.centres) ** 2).sum(axis=1)
        freedom = _FREEDOM + point.size
        return jax.nn.log_softmax(
            -(freedom + point.size) / 2 * jnp.log1p(distances / freedom) - self.log_volumes
        )

    def split(self, key: Array, point: Array) -> tuple[Array, Array]:
        mode = jax.random.categorical(key, self.log_shares(point))
        return mode, self.inverses[mode] @ (point - self.centres[mode])

    def point(self, mode: Array, z: Array) -> Array:
        return self.centres[mode] + self.roots[mode] @ z

    def log_joint(self, logdensity: Callable[[Array], Array], mode: Array, z: Array) -> Array:
        point = self.point(mode, z)
        return or_impossible(logdensity(point) + self.log_shares(point)[mode] + self.log_volumes[mode])


def jump(
    key: Array, point: Array, logdensity: Callable[[Array], Array], shapes: Shapes, log_chances: Array
) -> tuple[Array, Array]:
    """BlackJAX's Metropolis-Hastings steps on the mode, proposed by `log_chances`: a point and an acceptance rate.

    The present mode may be proposed too. Otherwise a chain would alternate between two equal ones.
    """
    split_key, steps_key = jax.random.split(key)
    first, z = shapes.split(split_key, point)
    density = jax.jit(lambda mode: shapes.log_joint(logdensity, mode, z))
    propose = partial(jax.random.categorical, logits=log_chances)

    def step(state: Any, key: Array) -> tuple[Any, tuple[Array, Array]]:
        new, _ = independence_step(key, state, density, propose, lambda mode: log_chances[mode])
        return new, (new.position != state.position, -jnp.expm1(log_chances[state.position]))

    state, counts = lax.scan(step, random_walk.init(first, density), jax.random.split(steps_key, _JUMPS))
    moved, tried = map(jnp.sum, counts)
    return jnp.where(state.position == first, point, shapes.point(state.position, z)), moved / tried


def within_modes(
    kernel: Callable[..., Block], vector: str, logdensity: LogDensity, shapes: Shapes, **settings: Any
) -> Block:
    """`nuts` or `metropolis` on the position's `vector`, in the units of the mode that it is in."""

    def given(mode: Any) -> Block:
        def density(position: Position) -> Array:
            return shapes.log_joint(
                lambda point: logdensity(position | {vector: point}), mode, position[vector]
            )

        return kernel([vector], density, **settings)

    def step(key: Array, position: Position, tuning: Any, clock: Clock) -> tuple[Position, Any, Info]:
        split_key, step_key = jax.random.split(key)
        mode, z = shapes.split(split_key, position[vector])
        values, tuning, info = given(mode).step(step_key, position | {vector: z}, tuning, clock)
        return {vector: shapes.point(mode, values[vector])}, tuning, info

    return replace(given(0), step=step)
