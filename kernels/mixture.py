"""Metropolis proposals shaped by a mixture of Student t densities, for a target with several modes.

A proposal first assigns the current point to a component, in proportion to the densities there. It then
moves in that component's standardised coordinates, and may come out in another component.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtr
from jaxtyping import Bool, Float

from zoo.kernels.linalg import matvec

DEGREES = 8


class Mixture(NamedTuple):
    """An unused component has a log weight of minus infinity."""

    log_weights: Float[Array, " component"]
    means: Float[Array, "component size"]
    roots: Float[Array, "component size size"]  # lower Cholesky factors of the scale matrices
    inverse_roots: Float[Array, "component size size"]


class Noise(NamedTuple):
    """The random numbers of one proposal, so that many can be drawn at once."""

    normals: Float[Array, " 2*size+degrees"]
    uniforms: Float[Array, " 2"]


class Proposal(NamedTuple):
    point: Float[Array, " size"]
    log_correction: Array
    """What to add to the log ratio of the target's densities."""
    source: Array
    destination: Array


def noise_size(size: int) -> int:
    """The standard normals that one proposal takes."""
    return 2 * size + DEGREES + 2


def noise_from(normals: Float[Array, "*count noise_size"]) -> Noise:
    return Noise(normals[..., 2:], ndtr(normals[..., :2]))


def propose(
    mixture: Mixture,
    point: Array,
    noise: Noise,
    step: Array,
    *,
    jump: Bool[Array, ""],
    walk: Bool[Array, ""],
    leading: Array | None = None,
) -> Proposal:
    """An autoregressive step that leaves the t density invariant: 0 stays put and 1 is an independent draw.

    With `jump` it ends in a component drawn by weight. With `walk` it is a plain random-walk step instead,
    which suits a mixture that is still far too narrow. Each standardised coordinate may have its own `step`.
    With `leading`, only so many first coordinates move, under their marginal mixture.
    """
    size = len(point)
    moving = jnp.arange(size) < (size if leading is None else leading)
    standardised, logs = _log_densities(mixture, point, moving)
    source = _pick(logs, noise.uniforms[0])
    destination = jnp.where(jump & ~walk, _pick(mixture.log_weights, noise.uniforms[1]), source)
    here, shock = standardised[source], step * noise.normals[:size]
    chi_square = (noise.normals[size:] ** 2 * jnp.pad(moving, (0, DEGREES), constant_values=True)).sum()
    scale = jnp.sqrt((DEGREES + (here**2).sum()) / chi_square)
    there = jnp.where(walk, here + shock, jnp.sqrt(1 - step**2) * here + scale * shock)
    proposed = jnp.where(
        moving, mixture.means[destination] + matvec(mixture.roots[destination], there), point
    )
    new_logs = _log_densities(mixture, proposed, moving)[1]
    correction = jax.nn.logsumexp(logs) - jax.nn.logsumexp(new_logs)
    correction += jnp.where(walk, new_logs[source] - logs[source], 0.0)
    return Proposal(proposed, correction, source, destination)


def exchange(mixture: Mixture, point: Array, uniforms: Float[Array, " 2"]) -> Proposal:
    """To the point with the same standardised coordinates in another component, which is drawn by weight."""
    every, components = jnp.ones(len(point), bool), jnp.arange(len(mixture.means))
    standardised, logs = _log_densities(mixture, point, every)
    source = _pick(logs, uniforms[0])
    destination = _pick(jnp.where(components == source, -jnp.inf, mixture.log_weights), uniforms[1])
    proposed = mixture.means[destination] + matvec(mixture.roots[destination], standardised[source])
    correction = jax.nn.logsumexp(logs) - jax.nn.logsumexp(_log_densities(mixture, proposed, every)[1])
    others = jnp.log(matvec(1 - jnp.eye(len(components)), jnp.exp(mixture.log_weights)))
    return Proposal(proposed, correction + others[source] - others[destination], source, destination)


def _log_densities(mixture: Mixture, point: Array, moving: Array) -> tuple[Array, Array]:
    standardised = matvec(mixture.inverse_roots, point - mixture.means) * moving
    volumes = (jnp.log((mixture.roots * jnp.eye(len(point))).sum(axis=2)) * moving).sum(axis=1)
    tails = 0.5 * (DEGREES + moving.sum()) * jnp.log1p((standardised**2).sum(axis=1) / DEGREES)
    return standardised, mixture.log_weights - volumes - tails


def _pick(log_weights: Array, uniform: Array) -> Array:
    running = matvec(jnp.tri(len(log_weights)), jnp.exp(log_weights - log_weights.max()))
    return (running <= uniform * running[-1]).sum()
