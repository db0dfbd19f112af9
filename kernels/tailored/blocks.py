"""Tailored randomised-block Metropolis-Hastings (Chib and Ramamurthy, 2010)."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from zoo.kernels.gibbs import accept
from zoo.kernels.gibbs.blocks import choose

LogDensity = Callable[[Array], Array]

_MAX_TRIALS = 30
_PROBE = 1e-4
"""The step of the Hessian's finite differences, in units of `scale`."""
_WIDEST = 2.0
"""The widest proposal, in units of `scale`: a conditional is rarely wider than its marginal."""
_CLOSE = 0.05
"""Newton's method stops once its step is under a quarter of a standard deviation or so."""


class Proposal(NamedTuple):
    centre: Array
    vectors: Array
    precisions: Array
    """With `vectors`, the eigensystem of minus the Hessian, in units of `scale`."""


class BlocksInfo(NamedTuple):
    blocks: Array
    accepted: Array
    impossible: Array
    """Proposals of zero density."""


def random_blocks(key: Array, size: int, join_probability: float) -> Array:
    """Each coordinate's block. In a shuffled list, each joins the block before it with this probability."""
    order_key, join_key = jax.random.split(key)
    opens = jax.random.uniform(join_key, (size,)).at[0].set(-1.0) > join_probability
    return jax.random.permutation(order_key, jnp.cumsum(opens))


def tailor(log_density: LogDensity, start: Array, active: Array, scale: Array) -> Proposal:
    """The mode over the `active` coordinates and the curvature there, by a damped Newton's method.

    The log density is differentiated in one place only, since it may be slow to compile.
    """
    size = len(start)
    identity = jnp.eye(size)
    members = jnp.argsort(~active, stable=True)
    probes = jnp.vstack([jnp.zeros(size), _PROBE * scale * identity[members]])

    def measure(point: Array, to_beat: Array) -> tuple[Array, Array]:
        def wanted(state: tuple) -> Array:
            count, value, _ = state
            return (count == 0) | ((count <= active.sum()) & (value > to_beat))

        def probe(state: tuple) -> tuple:
            count, first, gradients = state
            value, gradient = jax.value_and_grad(log_density)(point + probes[count])
            return count + 1, jnp.where(count == 0, value, first), gradients.at[count].set(gradient * scale)

        return lax.while_loop(wanted, probe, (0, jnp.array(-jnp.inf), jnp.zeros((size + 1, size))))[1:]

    def unfinished(state: tuple) -> Array:
        trials, _, _, _, decrement, _ = state
        return (trials < _MAX_TRIALS) & (decrement > _CLOSE)

    def attempt(state: tuple) -> tuple:
        trials, point, best, step, decrement, proposal = state
        value, gradients = measure(point + step, best)
        gradient = jnp.where(active, gradients[0], 0.0)
        curvature = (gradients[0] - gradients[1:])[jnp.argsort(members)] / _PROBE
        curvature = jnp.where(active & active[:, None], (curvature + curvature.T) / 2, identity)
        better = (value > best) & jnp.isfinite(curvature).all()
        precisions, vectors = jnp.linalg.eigh(jnp.where(better, curvature, identity))
        # Away from a maximum the curvature may be of the wrong sign, or nil.
        precisions = jnp.maximum(jnp.abs(precisions), _WIDEST**-2)
        newton = jnp.where(active, vectors @ (gradient @ vectors / precisions), 0.0)
        moved, ahead, expected_rise = point + step, newton * scale, gradient @ newton
        centre = jnp.where(expected_rise > _CLOSE, moved, moved + ahead)
        taken = (moved, value, ahead, expected_rise, Proposal(centre, vectors, precisions))
        halved = (point, best, step / 2, jnp.where(trials == 0, 0.0, decrement / 2), proposal)
        return trials + 1, *choose(better, taken, halved)

    fallback = Proposal(start, identity, jnp.ones(size))
    return lax.while_loop(unfinished, attempt, (0, start, -jnp.inf, jnp.zeros(size), jnp.inf, fallback))[5]


def _update_block(
    key: Array,
    log_density: LogDensity,
    position: Array,
    active: Array,
    anchor: Array,
    scale: Array,
    df: float,
) -> tuple[Array, Array, Array]:
    normal_key, mixing_key, accept_key = jax.random.split(key, 3)
    centre, vectors, precisions = tailor(log_density, jnp.where(active, anchor, position), active, scale)
    # The symmetric root keeps the block apart from the other coordinates, whatever basis `eigh` chose.
    normal = jnp.where(active, jax.random.normal(normal_key, position.shape), 0.0)
    spread = vectors @ (normal @ vectors / jnp.sqrt(precisions))
    stretch = jnp.sqrt(df / jax.random.chisquare(mixing_key, df))
    candidate = jnp.where(active, centre + scale * spread * stretch, position)

    def log_weight(point: Array) -> Array:
        distance = (jnp.where(active, (point - centre) / scale, 0.0) @ vectors) ** 2 @ precisions
        return log_density(point) + (df + active.sum()) / 2 * jnp.log1p(distance / df)

    old, new = lax.map(log_weight, jnp.stack([position, candidate]))
    return *accept(accept_key, new - old, candidate, position), ~jnp.isfinite(new)


def sweep_blocks(
    key: Array,
    log_density: LogDensity,
    position: Array,
    anchor: Array,
    scale: Array,
    *,
    join_probability: float = 0.6,
    df: float = 10.0,
) -> tuple[Array, BlocksInfo]:
    """Update every coordinate once, in random blocks. A `join_probability` of one makes a single block.

    Each block's search starts at `anchor`, and `scale` is a rough standard deviation. Both must be fixed.
    """
    block_key, key = jax.random.split(key)
    blocks = random_blocks(block_key, len(position), join_probability)

    def update(block: Array, state: tuple) -> tuple:
        position, accepted, impossible = state
        position, moved, refused = _update_block(
            jax.random.fold_in(key, block), log_density, position, blocks == block, anchor, scale, df
        )
        return position, accepted + moved, impossible + refused

    position, accepted, impossible = lax.fori_loop(0, blocks.max() + 1, update, (position, 0, 0))
    return position, BlocksInfo(blocks.max() + 1, accepted, impossible)
