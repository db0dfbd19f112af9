"""Metropolis proposals shaped by a mixture of Student t densities, for a target with several modes.

A proposal first assigns the current point to a component, in proportion to the densities there. It then
moves in that component's standardised coordinates, and may come out in another component.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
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


def draw_noise(key: Array, size: int, count: int) -> Noise:
    normal_key, uniform_key = jax.random.split(key)
    return Noise(
        jax.random.normal(normal_key, (count, 2 * size + DEGREES)),
        jax.random.uniform(uniform_key, (count, 2)),
    )


def propose(
    mixture: Mixture, point: Array, noise: Noise, step: Array, *, jump: Bool[Array, ""], walk: Bool[Array, ""]
) -> Proposal:
    """An autoregressive step that leaves the t density invariant: 0 stays put and 1 is an independent draw.

    With `jump` it ends in a component drawn by weight. With `walk` it is a plain random-walk step instead,
    which suits a mixture that is still far too narrow.
    """
    size = len(point)
    standardised, logs = _log_densities(mixture, point)
    source = _pick(logs, noise.uniforms[0])
    destination = jnp.where(jump & ~walk, _pick(mixture.log_weights, noise.uniforms[1]), source)
    here, shock = standardised[source], step * noise.normals[:size]
    scale = jnp.sqrt((DEGREES + (here**2).sum()) / (noise.normals[size:] ** 2).sum())
    there = jnp.where(walk, here + shock, jnp.sqrt(1 - step**2) * here + scale * shock)
    proposed = mixture.means[destination] + matvec(mixture.roots[destination], there)
    new_logs = _log_densities(mixture, proposed)[1]
    correction = jax.nn.logsumexp(logs) - jax.nn.logsumexp(new_logs)
    correction += jnp.where(walk, new_logs[source] - logs[source], 0.0)
    return Proposal(proposed, correction, source, destination)


def _log_densities(mixture: Mixture, point: Array) -> tuple[Array, Array]:
    standardised = matvec(mixture.inverse_roots, point - mixture.means)
    volumes = jnp.log(jnp.diagonal(mixture.roots, axis1=1, axis2=2)).sum(axis=1)
    tails = 0.5 * (DEGREES + len(point)) * jnp.log1p((standardised**2).sum(axis=1) / DEGREES)
    return standardised, mixture.log_weights - volumes - tails


def _pick(log_weights: Array, uniform: Array) -> Array:
    running = matvec(jnp.tri(len(log_weights)), jnp.exp(log_weights - log_weights.max()))
    return (running <= uniform * running[-1]).sum()
