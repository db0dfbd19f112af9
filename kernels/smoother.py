"""The states given all the data: their moments, and two ways to draw their whole path."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from zoo.kernels import elementary, kalman, statespace, time_parallel
from zoo.kernels.kalman import Moments, Observations, Present
from zoo.kernels.linalg import matmul, matvec, sandwich, semidefinite_cholesky, symmetric, whitener
from zoo.kernels.passes import ROUNDING, row_of, run_backward, score_slope, with_steady_state
from zoo.kernels.statespace import Start, System, Varying, entry
from zoo.kernels.steps import backward_information

__all__ = ["carter_kohn", "durbin_koopman", "smooth"]

Path = Float[Array, "periods states"]


def smooth(system: System, start: Start, observations: Observations, present: Present = None) -> Moments:
    """Each period's mean and covariance. Nothing is inverted, so singular covariances need no care.

    Args:
        system, start: The model.
        observations: (periods, series).
        present: (periods, series), false in the missing cells. By default, none is missing.

    Example:
        >>> from zoo.kernels import smoother, statespace
        >>> level = statespace.System(np.eye(1), np.eye(1), np.eye(1), noise_variance=1.0)
        >>> mean, covariance = jax.jit(smoother.smooth)(level, statespace.diffuse(1), np.ones((8, 1)))
    """
    system = statespace.complete(system, len(observations))
    run = kalman.forward(system, start, observations, present)
    means = run.predicted_mean + run_backward(system, run, run.innovation).shift
    explained = jax.vmap(sandwich)(run.predicted_covariance, _information(system, run, present))
    covariances = run.predicted_covariance - explained
    with_diffuse_states = jax.vmap(kalman.combine, (None, 0, 0))
    return Moments(*with_diffuse_states(kalman.diffuse_states(run), means, symmetric(covariances)))


def durbin_koopman(
    key: Array, system: System, start: Start, observations: Observations, present: Present = None
) -> Path:
    """A draw of the states: a simulated path, plus the smoothed gap between real and simulated data.

    Args:
        key: A random key.
        system, start: The model.
        observations: (periods, series).
        present: (periods, series), false in the missing cells. By default, none is missing.

    Returns:
        (periods, states); NaN if the data do not identify the diffuse states.

    Example:
        >>> from zoo.kernels import smoother, statespace
        >>> level = statespace.System(np.eye(1), np.eye(1), np.eye(1), noise_variance=1.0)
        >>> draw = jax.jit(smoother.durbin_koopman)
        >>> path = draw(jax.random.key(0), level, statespace.diffuse(1), np.ones((8, 1)))
    """
    system = statespace.complete(system, len(observations))
    series, states, shocks = statespace.sizes(system)
    normals = elementary.normal(key, states + len(observations) * (shocks + series))
    return with_steady_state(
        _corrected_path, system, start, jnp.asarray(observations, float), present, normals
    )


def _corrected_path(
    system: System, start: Start, observations: Observations, present: Present, normals: Array, settle: bool
) -> Path:
    # The filter is linear, so one pass with the simulated shocks and noise gives the sum of the two paths' means.
    first, pushes, noise = statespace.disturbances(normals, system, start, len(observations))
    pushed = system._replace(state_intercept=Varying(pushes))
    run = kalman.forward(pushed, start._replace(mean=first), observations - noise, present, settle=settle)

    flat = kalman.diffuse_states(run)
    innovation = (run.innovation * flat.weights).sum(-1, keepdims=True)
    scores = run_backward(system, run, innovation).state[:, 0]
    first = matvec(run.predicted_mean[0].T, flat.weights) + matvec(run.predicted_covariance[0], scores[0])
    # Smoothed shocks go through the state equation, so that its identities hold exactly.
    pushes += statespace.each_period(statespace.state_covariance(system), jnp.roll(scores, -1, axis=0))
    return jnp.where(flat.identified, statespace.propagate(system, first, pushes), jnp.nan)


def carter_kohn(
    key: Array, system: System, start: Start, observations: Observations, present: Present = None
) -> Path:
    """A draw of the states: filter forwards, then draw each period backwards given all of the next state.

    From about 8 states, `durbin_koopman` is several times faster.

    Args:
        key: A random key.
        system, start: The model.
        observations: (periods, series).
        present: (periods, series), false in the missing cells. By default, none is missing.

    Returns:
        (periods, states); NaN if the data do not identify the diffuse states.

    Example:
        >>> from zoo.kernels import smoother, statespace
        >>> level = statespace.System(np.eye(1), np.eye(1), np.eye(1), noise_variance=1.0)
        >>> draw = jax.jit(smoother.carter_kohn)
        >>> path = draw(jax.random.key(0), level, statespace.diffuse(1), np.ones((8, 1)))
    """
    periods = len(observations)
    system = statespace.complete(system, periods)
    _, states, shocks = statespace.sizes(system)
    run = kalman.forward(system, start, observations, present, exact_zeros=True)
    flat = kalman.diffuse_states(run)
    normals = elementary.normal(key, periods * (states + shocks) + len(flat.root))
    by_period, for_flat = jnp.split(normals, [periods * (states + shocks)])
    weights = flat.weights + matvec(flat.root.T, for_flat)

    def conditional(period: Array, means: Array, covariance: Array, normal: Array) -> tuple[Array, Array]:
        # Correcting a joint draw of (this state, the next) avoids the root of a difference of covariances.
        now = statespace.at_period(system, period)
        rounding = ROUNDING * jnp.diag(run.predicted_covariance[period])
        draw = matvec(means.T, weights) + matvec(semidefinite_cholesky(covariance, rounding), normal[:states])
        shock = matvec(now.selection, jnp.sqrt(now.shock_variance) * normal[states:])
        next_draw = now.state_intercept + matvec(now.transition, draw) + shock
        root, _ = whitener(sandwich(now.transition, covariance) + statespace.state_covariance(now))
        gain = matmul(matmul(matmul(covariance, now.transition.T), root.T), root) * (period < periods - 1)
        return draw - matvec(gain, next_draw), gain

    def step(next_state: Array, line: tuple[Array, Array]) -> tuple[Array, Array]:
        state = line[0] + matvec(line[1], next_state)
        return state, state

    lines = jax.vmap(conditional)(
        jnp.arange(periods), run.filtered_mean, run.filtered_covariance, by_period.reshape(periods, -1)
    )
    path = time_parallel.affine_scan(step, jnp.zeros(states), lines, reverse=True)
    return jnp.where(flat.identified, path, jnp.nan)


def _information(system: System, run: kalman.Pass, present: Present) -> Float[Array, "periods states states"]:
    """What the data from its own period on say about each predicted state."""
    periods, _, states = run.gain.shape
    precisions = (1.0 if present is None else present) / run.variance

    def step(later: Array, period: Array) -> tuple[Array, Array]:
        gain, precision = row_of((run.gain, precisions), period)
        filtered = sandwich(entry(system.transition, period).T, later)
        information, _ = backward_information(filtered, entry(system.design, period), gain, precision)
        return information, information

    last, slope = jnp.zeros((states, states)), partial(score_slope, system, run)
    return time_parallel.information_scan(step, last, jnp.arange(periods), slope)[1]
