"""The tools of a pilot: optax's L-BFGS for a mode, and Hamiltonian Monte Carlo for the bulk around it.

A gradient may take longer to compile than a whole run, so it is compiled once and called from the host. Only
the libraries' own updates are compiled, and step between those calls. (A callback would let them run whole, but
JAX may deadlock if a callback calls it.)
"""

import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from blackjax.mcmc.integrators import IntegratorState, velocity_verlet
from jax import Array

from zoo.base import budget
from zoo.base.parallel import thread_map
from zoo.kernels.gibbs import accept
from zoo.sampling.programs import cached_jit

Gradient = Callable[[np.ndarray], tuple[Any, np.ndarray]]
"""point -> (log density, its gradient). The density is -inf wherever either is not finite."""

_PROBE = 1e-5
# With a quicker gradient, threads would only queue for the interpreter.
_DEAR_SECONDS = 3e-4
_LEAST_PRECISION = 1e-2
_GRADIENT_TOLERANCE, _RELATIVE_TOLERANCE = 1e-3, 1e-11
# Wolfe's conditions on a line search (Nocedal and Wright 2006, section 3.1).
_SUFFICIENT_RISE, _FLATTER_SLOPE, _MOST_TRIALS = 1e-4, 0.9, 40
_DIVERGENT_ENERGY = 1000
_LBFGS = optax.scale_by_lbfgs()
# Vectors are padded with zeros to a multiple of this, so that most sizes share one compiled update.
_PADDED_SIZE = 256


class Point(NamedTuple):
    position: np.ndarray
    logdensity: Any
    gradient: np.ndarray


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
    with ThreadPoolExecutor(1) as pool:
        pool.submit(_lbfgs_for, _PADDED_SIZE)  # on a core that would idle meanwhile
        compiled = both.compiled_for(np.zeros(size), *on_device)
    return density


def logdensities(density: Gradient, points: np.ndarray) -> np.ndarray:
    return np.array([density(point)[0] for point in points])


class Pace:
    """How to run jobs that call one density. Their results do not depend on it, but under a budget."""

    def __init__(self, density: Gradient, point: np.ndarray) -> None:
        def seconds() -> float:
            began = time.perf_counter()
            density(point)
            return time.perf_counter() - began

        self.is_dear = min(seconds() for _ in range(3)) > _DEAR_SECONDS

    def map(self, job: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        return thread_map(np.errstate(all="ignore")(job), items) if self.is_dear else list(map(job, items))

    def is_late(self) -> bool:
        """A cheap density is never worth cutting short."""
        return self.is_dear and budget.is_late()


def restricted(density: Gradient, point: np.ndarray, moving: slice | np.ndarray) -> Gradient:
    """The density over the `moving` coordinates, with the others as in `point`."""

    def part(values: np.ndarray) -> tuple[float, np.ndarray]:
        whole = point.copy()
        whole[moving] = values
        value, gradient = density(whole)
        return value, gradient[moving]

    return part


def _whitened(density: Gradient, origin: np.ndarray, root: np.ndarray) -> Gradient:
    """The density of z, where the point is `origin + root @ z`."""

    def standard(z: np.ndarray) -> tuple[float, np.ndarray]:
        # Not `@`: a threaded BLAS would spin on the core that the gradient needs.
        value, gradient = density(origin + np.einsum("ij,j->i", root, z))
        return value, np.einsum("ij,i->j", root, gradient)

    return standard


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


def root_of_inverse(precision: np.ndarray) -> np.ndarray:
    """A square root of the inverse, with curvature of the wrong sign or none mended."""
    scale = 1 / np.sqrt(np.maximum(np.abs(np.diag(precision)), _LEAST_PRECISION))
    values, vectors = np.linalg.eigh(precision * scale * scale[:, None])
    floors = _LEAST_PRECISION * (scale**2 @ vectors**2)
    return scale[:, None] * vectors / np.sqrt(np.maximum(np.abs(values), floors))


def _on_cpu(function: Callable[..., Any], *like: Any) -> Callable[..., Any]:
    """A small update, compiled for arguments `like` these. An accelerator would only delay it."""
    device = None
    with suppress(RuntimeError):  # JAX_PLATFORMS may hide it
        device = jax.local_devices(backend="cpu")[0]
    with jax.default_device(device):
        return cached_jit(function).compiled_for(*like)


def maximise(
    density: Gradient,
    point: np.ndarray,
    steps: int,
    *,
    moving: slice | np.ndarray = slice(None),
    root: np.ndarray | None = None,
) -> np.ndarray:
    """At most `steps` steps of L-BFGS over the `moving` coordinates, in the units of `root`."""
    part, found = restricted(density, point, moving), point.copy()
    if root is None:
        found[moving] = _lbfgs(part, point[moving], steps)
    else:
        found[moving] += root @ _lbfgs(_whitened(part, point[moving], root), np.zeros(len(root)), steps)
    return found


def _lbfgs(density: Gradient, start: np.ndarray, steps: int) -> np.ndarray:
    padding = np.zeros(-len(start) % _PADDED_SIZE)
    empty, update = _lbfgs_for(len(start) + len(padding))
    here, memory = Point(start, *density(start)), empty
    for _ in range(steps):
        if np.abs(here.gradient).max() < _GRADIENT_TOLERANCE:
            break
        is_steepest = memory is empty
        downhill, memory = update(
            np.append(-here.gradient, padding), memory, np.append(here.position, padding)
        )
        before, here = here, _line_search(density, here, -np.asarray(downhill)[: len(start)])
        if here.logdensity - before.logdensity <= _RELATIVE_TOLERANCE * max(1, abs(here.logdensity)):
            if is_steepest:
                break
            memory = empty  # a step that a wall cut short may have spoilt it
    return here.position


@cache
def _lbfgs_for(size: int) -> tuple[Any, Callable[..., Any]]:
    """An empty memory, and optax's update for vectors of this size."""
    vector = np.zeros(size)
    memory = jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), jax.eval_shape(_LBFGS.init, vector))
    return memory, _on_cpu(_LBFGS.update, vector, memory, vector)


def _line_search(density: Gradient, start: Point, direction: np.ndarray) -> Point:
    """A point that meets Wolfe's conditions, or else the best one tried. Zero density is a wall to back away from."""
    best, first_slope = start, start.gradient @ direction
    low, high, length = 0.0, np.inf, 1.0
    for _ in range(_MOST_TRIALS if first_slope > 0 else 0):
        position = start.position + length * direction
        trial = Point(position, *density(position))
        rise, slope = trial.logdensity - start.logdensity, trial.gradient @ direction
        has_risen = rise >= _SUFFICIENT_RISE * length * first_slope and trial.logdensity > best.logdensity
        if has_risen and abs(slope) <= _FLATTER_SLOPE * first_slope:
            return trial
        best = trial if has_risen else best
        low, high = (length, high) if has_risen and slope > 0 else (low, length)
        if high == np.inf:
            length *= 4
        elif low == 0:  # to the top of the parabola through both ends
            length *= np.clip(first_slope / 2 / (first_slope - rise / length), 0.1, 0.7)
        else:
            length = (low + high) / 2
    return best


def hmc(
    density: Gradient, state: Point, step: Any, leapfrogs: int, random: np.random.Generator
) -> tuple[Point, np.ndarray]:
    """One move with a unit metric, and its acceptance probability. Leading axes are independent chains.

    It is exact for any force that `density` returns in the place of its gradient.
    """
    shape = state.position.shape
    leapfrog, decide = _hmc_for(shape, np.shape(step))
    momentum = random.standard_normal(shape)
    energy = (momentum**2).sum(axis=-1) / 2 - state.logdensity
    _, ahead = leapfrog(state.position, momentum, state.gradient, state.gradient, 0 * step, step)
    proposal = state
    for _ in range(leapfrogs):
        position, behind = np.asarray(ahead), proposal.gradient
        proposal = Point(position, *density(position))
        momentum, ahead = leapfrog(position, momentum, behind, proposal.gradient, step, step)
        log_ratio = energy - (np.asarray(momentum) ** 2).sum(axis=-1) / 2 + proposal.logdensity
        if (log_ratio < -_DIVERGENT_ENERGY).all():
            break
    accepted = np.asarray(decide(random.random(shape[:-1]), log_ratio))
    chosen = jax.tree.map(
        lambda new, old: np.where(accepted, np.transpose(new), np.transpose(old)).T, proposal, state
    )
    return chosen, np.nan_to_num(np.exp(np.minimum(log_ratio, 0.0)))


def _leapfrog(
    position: Array, momentum: Array, behind: Array, gradient: Array, last_step: Array, step: Array
) -> tuple[Array, Array]:
    """End the step that led from the gradient `behind` to `position`: the momentum there, and the next position.

    The integrator needs no more of the density than its tangent at `position`.
    """
    integrator = velocity_verlet(lambda at: jnp.vdot(gradient, at), lambda momentum: (momentum**2).sum() / 2)
    momentum = integrator(IntegratorState(position, momentum, 0.0, behind), last_step).momentum
    return momentum, integrator(IntegratorState(position, momentum, 0.0, gradient), step).position


@cache
def _hmc_for(shape: tuple[int, ...], step_shape: tuple[int, ...]) -> tuple[Callable[..., Any], ...]:
    """`_leapfrog` and the accept step, for positions and step sizes of these shapes."""
    vector, step, chains = np.zeros(shape), np.zeros(step_shape), np.zeros(shape[:-1])
    return (
        _on_cpu(_leapfrog, vector, vector, vector, vector, step, step),
        _on_cpu(lambda uniform, log_ratio: accept(uniform, log_ratio, None, None)[1], chains, chains),
    )


def _wander(
    density: Gradient, point: np.ndarray, root: np.ndarray, moves: int, random: np.random.Generator
) -> np.ndarray:
    """Short trajectories, with a step size that keeps chasing an acceptance rate of 0.75."""
    standard, origin = _whitened(density, point, root), np.zeros(len(point))
    state, step, visited = Point(origin, *standard(origin)), np.float64(0.2), []
    for _ in range(moves):
        leapfrogs = int(random.integers(1, 2 + min(24, int(2.5 / step))))
        state, chance = hmc(standard, state, step, leapfrogs, random)
        step = np.minimum(1.0, step * np.exp(0.3 * (chance - 0.75)))
        visited.append(state.position)
    return point + np.array(visited) @ root.T


def explore(
    density: Gradient,
    start: np.ndarray,
    random: np.random.Generator,
    rounds: Sequence[tuple[int, int]] = ((30, 2), (50, 3), (80, 6), (160, 16)),
) -> Bulk:
    """Alternate between moving, and averaging the curvature over where the moves went. No point is kept as a draw.

    Each round is (moves, Hessians). The curvature at a mode will not do where a latent path makes a funnel.
    """
    root, points = root_of_inverse(curvature(density, start)), start[None]
    pace = Pace(density, start)
    for moves, hessians in rounds:
        points = _wander(density, points[-1], root, moves, random)[moves // 4 :]
        chosen = np.linspace(0, len(points) - 1, hessians).astype(int)
        root = root_of_inverse(np.mean(pace.map(partial(curvature, density), points[chosen]), axis=0))
        if pace.is_late():
            break
    return Bulk(points, root @ root.T)
