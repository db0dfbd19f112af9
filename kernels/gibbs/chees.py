"""ChEES-HMC (Hoffman, Radul and Sountsov 2021) as a block. All chains take the same steps, so none waits.

BlackJAX's adaptation runs a whole warm-up on one fixed density, so its update is called here, once a sweep.
The first part of warm-up learns the metric in short windows, and the rest settles the step and the trajectory.
"""

from collections import OrderedDict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from blackjax.adaptation import chees_adaptation
from blackjax.mcmc import hmc
from blackjax.mcmc.dynamic_hmc import halton_sequence
from jax import Array, lax
from jax.flatten_util import ravel_pytree
from jax.scipy.linalg import solve_triangular

from zoo.kernels.gibbs.adaptive import bijector_of, regularised
from zoo.kernels.gibbs.bijector import Transform
from zoo.kernels.gibbs.blocks import Block, Info, LogDensity, Position, choose, or_impossible
from zoo.kernels.gibbs.clock import Clock
from zoo.kernels.gibbs.population import by_group, everyone, shared

NAME = "chees"

_MOST_DENSE = 32
_MOST_DOUBLINGS = 7
_WINDOW, _WINDOWED_SHARE = 20, 0.6
_LEARNING_RATE, _AVERAGING_DECAY = 0.05, 0.75
# Twice the mean length. A standard normal forgets its start after a quarter turn.
_FIRST_TRAJECTORY = 2.5
# Among hundreds of chains one rate is always tiny, and would decide their harmonic mean.
_LEAST_ACCEPTANCE = 0.05
_STUCK_REJECTIONS = 5


class Tuning(NamedTuple):
    """The same in every chain."""

    adaptation: chees_adaptation.ChEESAdaptationState
    root: Any
    """Of the inverse mass matrix: lower triangular, or a vector of sds. Empty if the first one is kept."""
    scatter: Any
    """The covariances within groups, summed over this window."""


class _Move(NamedTuple):
    """One chain's trajectory, in the metric's units."""

    shift: Array
    momentum: Array
    acceptance: Array
    is_ignored: Array


def chees(
    names: Sequence[str],
    logdensity: LogDensity,
    *,
    transforms: Mapping[str, Transform] | None = None,
    covariance: Array | None = None,
    max_doublings: int = _MOST_DOUBLINGS,
    integrates: Sequence[str] = (),
) -> Block:
    """One trajectory of every chain of a population. The arguments are those of `nuts`.

    `covariance` is the first metric. A large dense one is kept, for no population could learn it anew.
    """
    bijector, most_steps = bijector_of(names, transforms), 2 ** min(max_doublings, _MOST_DOUBLINGS)
    is_fixed = covariance is not None and covariance.ndim == 2 and len(covariance) > _MOST_DENSE
    fixed_root: Any = _root(covariance) if covariance is not None and is_fixed else ()
    restart, update = chees_adaptation.base(
        _jitter,
        lambda iteration: iteration,
        optax.adam(_LEARNING_RATE, b1=0.0, b2=0.95),
        chees_adaptation.OPTIMAL_TARGET_ACCEPTANCE_RATE,
        _AVERAGING_DECAY,
        most_steps,
    )

    def first_adaptation(size: int) -> chees_adaptation.ChEESAdaptationState:
        first = restart(0, 0.5 * size**-0.25)._replace(trajectory_length=_FIRST_TRAJECTORY)
        return jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.asarray(leaf).dtype), first)

    def init(position: Position) -> tuple[Tuning, Array]:
        size = bijector.to_vector(position).size
        if is_fixed:
            return Tuning(first_adaptation(size), (), ()), jnp.zeros((), int)
        first = jnp.ones(size) if covariance is None else jnp.asarray(covariance)
        root = _root(jnp.diag(first) if first.ndim == 1 and size <= _MOST_DENSE else first)
        return Tuning(first_adaptation(size), root, jnp.zeros_like(root)), jnp.zeros((), int)

    def adapt(tuning: Tuning, root: Array, before: Array, moves: _Move, clock: Clock) -> Tuning:
        standard, size = _standardised(root, before - before.mean(0)), before.shape[1]
        adaptation = update(
            tuning.adaptation._replace(random_generator_arg=clock.iteration),
            standard + moves.shift,
            moves.momentum,
            standard,
            moves.acceptance,
            moves.is_ignored,
            jnp.ones(size),
        )
        averaged = adaptation._replace(
            step_size=jnp.exp(adaptation.log_step_size_moving_average),
            trajectory_length=jnp.exp(adaptation.log_trajectory_length_moving_average),
        )
        tuning = tuning._replace(adaptation=choose(clock.ends_warmup, averaged, adaptation))
        if is_fixed:
            return tuning
        # A group's chains began at one point, so neither a distant group nor a second mode inflates this.
        groups = by_group(before)
        spread = (groups - groups.mean(1, keepdims=True)).reshape(before.shape)
        freedom = max(1, len(before) - len(groups))
        scatter = tuning.scatter + (spread.T @ spread if root.ndim == 2 else (spread**2).sum(0)) / freedom
        previous = root @ root.T if root.ndim == 2 else root**2
        new_root = _root(regularised(scatter / _WINDOW, jnp.asarray(_WINDOW * freedom), previous))
        new_root = jnp.where(jnp.isfinite(new_root).all(), new_root, root)
        done = clock.iteration + 1
        ends_window = (done % _WINDOW == 0) & (done <= _WINDOWED_SHARE * clock.warmup)
        renewed = Tuning(first_adaptation(size), new_root, jnp.zeros_like(scatter))
        return choose(ends_window, renewed, tuning._replace(scatter=scatter))

    def step(key: Array, position: Position, carried: Any, clock: Clock) -> tuple[Position, Any, Info]:
        (tuning, clock), rejections = shared((carried[0], clock)), carried[1]
        root, step_size = fixed_root if is_fixed else tuning.root, tuning.adaptation.step_size
        free, unravel = ravel_pytree(OrderedDict(bijector.inverse(position)))

        def moved(shift: Array) -> tuple[Position, Array]:
            return bijector.forward(unravel(free + (root @ shift if jnp.ndim(root) == 2 else root * shift)))

        @jax.jit
        def density(shift: Array) -> Array:
            values, log_jacobian = moved(shift)
            return or_impossible(logdensity(position | values) + log_jacobian)

        length = _jitter(clock.iteration) * tuning.adaptation.trajectory_length
        steps = jnp.clip(jnp.ceil(length / step_size), 1, most_steps).astype(int)
        start = hmc.init(jnp.zeros_like(free), density)
        state, info = hmc.build_kernel()(key, start, density, step_size, jnp.ones_like(free), steps)

        rejections = jnp.where(info.is_accepted, 0, rejections + 1)
        impossible = ~jnp.isfinite(info.proposal.logdensity)
        is_lost = ~(info.acceptance_rate > _LEAST_ACCEPTANCE)
        move = _Move(
            jnp.where(is_lost, 0.0, info.proposal.position),
            jnp.where(is_lost, 0.0, info.proposal.momentum),
            jnp.where(is_lost, _LEAST_ACCEPTANCE, info.acceptance_rate),
            # No step is small enough to avoid a restriction, so only a chain that is stuck asks for a smaller one.
            impossible & (rejections < _STUCK_REJECTIONS),
        )
        before, moves = everyone((free, move))
        tuning = lax.cond(clock.adapting, lambda: adapt(tuning, root, before, moves, clock), lambda: tuning)
        found = {
            "acceptance_rate": info.acceptance_rate,
            "diverging": info.is_divergent & ~impossible,
            "impossible": impossible,
            "n_steps": steps,
            "step_size": step_size,
        }
        return moved(state.position)[0], (tuning, rejections), found

    return Block(NAME, tuple(names), step, init, tuple(integrates))


def _jitter(iteration: Array) -> Array:
    return halton_sequence(iteration, max_bits=30)


def _root(covariance: Array) -> Array:
    return jnp.linalg.cholesky(covariance) if covariance.ndim == 2 else jnp.sqrt(covariance)


def _standardised(root: Array, rows: Array) -> Array:
    return solve_triangular(root, rows.T, lower=True).T if root.ndim == 2 else rows / root
