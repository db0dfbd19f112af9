"""A pilot for posteriors whose gradient is slow to compile: find the bulk, and the curvature across it.

It runs on the host around one compiled gradient, so no optimiser or sampler has to be compiled with it.
Nothing here is kept as a draw. It only supplies starting points and a metric, and needs no exactness.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import optimize

from zoo.sampling.programs import cached_jit

Gradient = Callable[[np.ndarray], tuple[float, np.ndarray]]
"""point -> (log density, its gradient). The density is -inf wherever either is not finite."""

_PROBE = 1e-5
_LEAST_PRECISION = 1e-2


class Bulk(NamedTuple):
    points: np.ndarray
    """Points spread over the posterior: (point, coordinate)."""
    covariance: np.ndarray


def on_host(logdensity: Callable[..., Array], size: int, *arguments: Any) -> Gradient:
    """`logdensity(vector, *arguments)` with its gradient, compiled."""

    @cached_jit
    def both(vector: Array, *arguments: Any) -> Array:
        value, gradient = jax.value_and_grad(logdensity)(vector, *arguments)
        return jnp.concatenate([value[None], gradient])

    def density(point: np.ndarray) -> tuple[float, np.ndarray]:
        found = np.asarray(compiled(point, *on_device))
        return (found[0], found[1:]) if np.isfinite(found).all() else (-np.inf, np.zeros(len(point)))

    on_device = jax.device_put(arguments)
    compiled = both.compiled_for(np.zeros(size), *on_device)
    return density


def restricted(density: Gradient, point: np.ndarray, moving: slice | np.ndarray) -> Gradient:
    """The density over the `moving` coordinates, with the others as in `point`."""

    def part(values: np.ndarray) -> tuple[float, np.ndarray]:
        whole = point.copy()
        whole[moving] = values
        value, gradient = density(whole)
        return value, gradient[moving]

    return part


def curvature(density: Gradient, point: np.ndarray, probe: float = _PROBE) -> np.ndarray:
    """Minus the Hessian, by differences of the gradient."""
    here = density(point)[1]
    rows = np.zeros((len(point), len(point)))
    for index, unit in enumerate(np.eye(len(point))):
        for step in (probe, -probe):
            value, there = density(point + step * unit)
            if np.isfinite(value):
                rows[index] = (here - there) / step
                break
    return (rows + rows.T) / 2


def climb(density: Gradient, point: np.ndarray, moving: slice, steps: int = 60) -> np.ndarray:
    """Towards the mode over the `moving` coordinates, by a trust-region Newton's method."""
    part, whole = restricted(density, point, moving), point.copy()
    whole[moving] = optimize.minimize(
        lambda at: tuple(-result for result in part(at)),
        point[moving],
        jac=True,
        hess=partial(curvature, part),
        method="trust-exact",
        options={"maxiter": steps, "gtol": 1e-2, "max_trust_radius": 10.0},
    ).x
    return whole


def maximise(
    density: Gradient,
    point: np.ndarray,
    steps: int,
    *,
    moving: slice | np.ndarray = slice(None),
    root: np.ndarray | None = None,
) -> np.ndarray:
    """Towards the mode over the `moving` coordinates."""
    return climb(density, point, moving, steps)


def root_of_inverse(precision: np.ndarray) -> np.ndarray:
    """A square root of the inverse, with curvature of the wrong sign or none mended."""
    scale = 1 / np.sqrt(np.maximum(np.abs(np.diag(precision)), _LEAST_PRECISION))
    values, vectors = np.linalg.eigh(precision * scale * scale[:, None])
    floors = _LEAST_PRECISION * (scale**2 @ vectors**2)
    return scale[:, None] * vectors / np.sqrt(np.maximum(np.abs(values), floors))


def _wander(
    density: Gradient, point: np.ndarray, root: np.ndarray, moves: int, random: np.random.Generator
) -> np.ndarray:
    """Short Hamiltonian trajectories, with a step size that keeps chasing an acceptance rate of 0.75."""
    # Not `@`: a threaded BLAS would spin on the core that the gradient needs.
    along, pull = partial(np.einsum, "ij,j->i", root), partial(np.einsum, "ij,i->j", root)
    value, gradient = density(point)
    step, visited = 0.2, []
    for _ in range(moves):
        momentum = random.standard_normal(len(point))
        energy = momentum @ momentum / 2 - value
        there, height, slope = point, value, gradient
        for _ in range(random.integers(1, 2 + min(24, int(2.5 / step)))):
            momentum = momentum + step / 2 * pull(slope)
            there = there + step * along(momentum)
            height, slope = density(there)
            momentum = momentum + step / 2 * pull(slope)
            if momentum @ momentum / 2 - height > energy + 1000:
                break
        chance = np.exp(np.minimum(0.0, energy - momentum @ momentum / 2 + height))
        if random.uniform() < chance:
            point, value, gradient = there, height, slope
        step = min(1.0, step * float(np.exp(0.3 * (chance - 0.75))))
        visited.append(point)
    return np.array(visited)


def explore(
    density: Gradient,
    start: np.ndarray,
    random: np.random.Generator,
    rounds: Sequence[tuple[int, int]] = ((30, 2), (50, 3), (80, 6), (160, 16)),
) -> Bulk:
    """Alternate between moving, and averaging the curvature over where the moves went.

    Each round is (moves, Hessians). The curvature at a mode will not do where a latent path makes a funnel.
    """
    root, points = root_of_inverse(curvature(density, start)), start[None]
    for moves, hessians in rounds:
        points = _wander(density, points[-1], root, moves, random)[moves // 4 :]
        chosen = np.linspace(0, len(points) - 1, hessians).astype(int)
        root = root_of_inverse(np.mean([curvature(density, point) for point in points[chosen]], axis=0))
    return Bulk(points, root @ root.T)
