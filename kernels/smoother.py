"""The states given all the data: their moments, and two ways to draw their whole path."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from zoo.kernels import kalman, statespace
from zoo.kernels.kalman import Moments, Observations, Present
from zoo.kernels.linalg import matmul, matvec, outer, sandwich, semidefinite_cholesky, symmetric, whitener
from zoo.kernels.statespace import Start, System, entry, over_periods

Path = Float[Array, "periods states"]


def smooth(system: System, start: Start, observations: Observations, present: Present = None) -> Moments:
    """Each period's mean and covariance. Nothing is inverted, so singular covariances need no care."""
    system = statespace.complete(system, len(observations))
    run = kalman.forward(system, start, observations, present)
    scores, information = _backward(system, run, run.innovation, present)
    means = run.predicted_mean + scores @ run.predicted_covariance
    covariances = run.predicted_covariance - jax.vmap(sandwich)(run.predicted_covariance, information)
    with_flat_states = jax.vmap(kalman.combine, (None, 0, 0))
    return Moments(*with_flat_states(kalman.flat_states(run), means, symmetric(covariances)))


def durbin_koopman(
    key: Array, system: System, start: Start, observations: Observations, present: Present = None
) -> Path:
    """A draw of the states: a simulated path, plus the smoothed gap between real and simulated data."""
    periods = len(observations)
    system = statespace.complete(system, periods)
    states, simulated = statespace.simulate(key, system, start, periods)
    centred = statespace.complete(system._replace(observation_intercept=0.0, state_intercept=0.0))
    centred_start = start._replace(mean=jnp.zeros_like(start.mean))
    run = kalman.forward(centred, centred_start, observations - simulated, present)

    flat = kalman.flat_states(run)
    innovation = (run.innovation * flat.weights).sum(-1, keepdims=True)
    scores = _backward(system, run, innovation, present)[0][:, 0]
    first = matvec(run.predicted_mean[0].T, flat.weights) + matvec(run.predicted_covariance[0], scores[0])
    # Smoothed shocks go through the state equation, so that its identities hold exactly.
    pushes = matvec(over_periods(statespace.state_covariance(system), periods), jnp.roll(scores, -1, axis=0))
    return jnp.where(flat.identified, states + statespace.propagate(system, first, pushes), jnp.nan)


def carter_kohn(
    key: Array, system: System, start: Start, observations: Observations, present: Present = None
) -> Path:
    """A draw of the states: filter forwards, then draw each period backwards given all of the next state."""
    periods = len(observations)
    system = statespace.complete(system, periods)
    _, states, shocks = statespace.sizes(system)
    run = kalman.forward(system, start, observations, present, exact_zeros=True)
    flat = kalman.flat_states(run)
    normals = jax.random.normal(key, (periods * (states + shocks) + len(flat.root),))
    by_period, for_flat = jnp.split(normals, [periods * (states + shocks)])
    weights = flat.weights + matvec(flat.root.T, for_flat)

    def conditional(period: Array, means: Array, covariance: Array, normal: Array) -> tuple[Array, Array]:
        # Correcting a joint draw of (this state, the next) avoids the root of a difference of covariances.
        now = statespace.at_period(system, period)
        draw = matvec(means.T, weights) + matvec(semidefinite_cholesky(covariance), normal[:states])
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
    return jnp.where(flat.identified, lax.scan(step, jnp.zeros(states), lines, reverse=True)[1], jnp.nan)


def _backward(
    system: System, run: kalman.Pass, innovation: Float[Array, "periods series columns"], present: Present
) -> tuple[Float[Array, "periods columns states"], Float[Array, "periods states states"]]:
    """The score and information of each predicted state, from the data of its own period on."""
    periods, _, states = run.gain.shape
    precision = (1.0 if present is None else present) / run.variance

    def unobserve(carry: tuple[Array, Array], row: tuple[Array, ...]) -> tuple[tuple[Array, Array], None]:
        scores, information = carry
        loading, gain, scaled, weight = row
        pull = matvec(information, gain)
        information += (weight + (gain * pull).sum()) * outer(loading, loading)
        information -= outer(pull, loading) + outer(loading, pull)
        return (scores + outer(scaled - matvec(scores, gain), loading), information), None

    def step(carry: tuple[Array, Array], inputs: tuple[Array, ...]) -> tuple[tuple, tuple]:
        period, *rows = inputs
        back = entry(system.transition, period).T
        carry = matvec(back, carry[0]), sandwich(back, carry[1])
        carry, _ = lax.scan(unobserve, carry, (entry(system.design, period), *rows), reverse=True)
        return carry, carry

    last = jnp.zeros((innovation.shape[-1], states)), jnp.zeros((states, states))
    inputs = jnp.arange(periods), run.gain, innovation * precision[..., None], precision
    return lax.scan(step, last, inputs, reverse=True)[1]
