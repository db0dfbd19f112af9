"""A Rao-Blackwellised particle filter for linear models whose shocks have random-walk log variances.

    log_variance[t] = log_variance[t-1] + step_sd * noise
    state[t] = intercept + transition @ state[t-1] + selection @ (exp(log_variance[t] / 2) * shock)
    observation[t] = design @ state[t]

A particle holds the log variances and its own Kalman filter. Particles lie along the last axis.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from blackjax.smc import resampling
from jax import Array, lax
from jaxtyping import Bool, Float, Int


class Dynamics(NamedTuple):
    """A last axis of length one is shared. Otherwise each particle has its own values, which follow it."""

    transition: Float[Array, "state state #particle"]
    selection: Float[Array, "state shock #particle"]
    intercept: Float[Array, "state #particle"]
    step_sd: Float[Array, "shock #particle"]


class Cloud(NamedTuple):
    """Equally weighted particles, one period before the first observation."""

    log_variance: Float[Array, "shock particle"]
    mean: Float[Array, "state #particle"]
    covariance: Float[Array, "state state #particle"]


class Filtered(NamedTuple):
    """Averages over the weighted particles, by period. All are NaN once no particle can explain the data."""

    mean: Float[Array, "t state"]
    variance: Float[Array, "t state"]
    gain: Float[Array, "t state series"]
    """The state's response to a surprise in each series."""
    log_likelihood: Float[Array, " t"]
    first_log_score: Float[Array, " t"]
    """The log predictive density of the first series alone."""
    effective_size: Float[Array, " t"]
    effective_families: Float[Array, " t"]
    """Among how many families the weight is spread. It tells when particles' own parameters have grown too few.
    It is counted before any tempering."""


def run_filter(
    key: Array,
    design: Float[Array, "series state"],
    dynamics: Dynamics,
    cloud: Cloud,
    observations: Float[Array, "t series"],
    present: Bool[Array, "t series"],
    families: Int[Array, " particle"] | None = None,
    least_families: Array | float = 0.0,
) -> Filtered:
    """Filter, with systematic resampling in every period. Later data change no earlier result.

    Args:
        key: A random key.
        design: (series, state).
        dynamics: The parameters, shared or by particle.
        cloud: The first particles.
        observations: (t, series).
        present: (t, series), false where an observation is missing.
        families: (particle,), a number below the count of particles, which offspring inherit. By default, its own.
        least_families: If a period would leave fewer effective ones, its evidence on the families is tempered.
            Within a family it always counts in full.
    """
    count = cloud.log_variance.shape[-1]
    cloud = Cloud(*(jnp.broadcast_to(part, (*part.shape[:-1], count)) for part in cloud))

    def step(
        state: tuple[Dynamics, Cloud, Array], inputs: tuple[Array, Array, Array]
    ) -> tuple[tuple, Filtered]:
        period, observation, seen = inputs
        move_key, resample_key = jax.random.split(jax.random.fold_in(key, period))
        cloud, gain, densities = _update(design, _predict(move_key, *state[:2]), observation, seen)
        log_weights = densities.sum(axis=0)
        log_weights = jnp.where(jnp.isnan(log_weights), -jnp.inf, log_weights)
        weights = jax.nn.softmax(log_weights)
        shares = jnp.bincount(state[2], weights, length=count)
        if families is not None:
            weights = _tempered(weights, shares, state[2], least_families)

        def average(values: Array) -> Array:
            return jnp.where(weights > 0, values, 0.0) @ weights

        mean = average(cloud.mean)
        # `einsum` would read every cell.
        variances = jnp.stack([row[at] for at, row in enumerate(cloud.covariance)])
        result = Filtered(
            mean,
            average(variances + (cloud.mean - mean[:, None]) ** 2),
            average(gain),
            jax.nn.logsumexp(log_weights) - jnp.log(count),
            jax.nn.logsumexp(densities[0], where=~jnp.isnan(densities[0])) - jnp.log(count),
            1 / (weights**2).sum(),
            1 / (shares**2).sum(),
        )
        parents = resampling.systematic(resample_key, weights, count)
        moved = state[0], cloud, state[2]
        return jax.tree.map(lambda part: part[..., parents] if part.shape[-1] > 1 else part, moved), result

    inputs = jnp.arange(len(observations)), jnp.where(present, observations, 0.0), present
    first = dynamics, cloud, jnp.arange(count) if families is None else families
    filtered = lax.scan(step, first, inputs)[1]
    # The resampler takes undefined weights without a word.
    lost = jnp.cumsum(~jnp.isfinite(filtered.log_likelihood)) > 0
    return Filtered(*(jnp.where(lost, jnp.nan, part.T).T for part in filtered))


def _tempered(weights: Array, shares: Array, families: Array, least: Array | float) -> Array:
    """Move the families' shares to the new `shares` by the largest of 1, 1/2, 1/4, 1/8 and 0 that leaves `least`."""
    before = jnp.bincount(families, length=len(shares)) * (shares > 0) / len(shares)
    candidates = [shares]
    for _ in range(3):
        candidates.append(jnp.sqrt(candidates[-1] * before))
    chosen = before
    for candidate in reversed(candidates):
        chosen = jnp.where(candidate.sum() ** 2 >= least * (candidate**2).sum(), candidate, chosen)
    return weights / jnp.where(shares > 0, shares, 1.0)[families] * (chosen / chosen.sum())[families]


def _product(left: Array, right: Array) -> Array:
    """Each particle's `left @ right`."""
    if left.shape[-1] == 1:
        return jnp.tensordot(left[..., 0], right, 1)
    return sum((left[:, i, None] * right[i] for i in range(len(right))), jnp.zeros(()))


def _predict(key: Array, dynamics: Dynamics, cloud: Cloud) -> Cloud:
    log_variance = cloud.log_variance + dynamics.step_sd * jax.random.normal(key, cloud.log_variance.shape)
    squares = jnp.concatenate(dynamics.selection[:, None] * dynamics.selection)
    shocks = _product(squares, jnp.exp(log_variance)[:, None]).reshape(cloud.covariance.shape)
    carried = _product(dynamics.transition, _product(dynamics.transition, cloud.covariance).swapaxes(0, 1))
    mean = dynamics.intercept + _product(dynamics.transition, cloud.mean[:, None])[:, 0]
    return Cloud(log_variance, mean, carried + shocks)


def _update(design: Array, cloud: Cloud, observation: Array, seen: Array) -> tuple[Cloud, Array, Array]:
    """Observe one series at a time. Returns the joint gain too, and each series' log density given the earlier."""
    series = len(design)
    mean, links, densities, gains = cloud.mean, jnp.tensordot(design, cloud.covariance, 1), [], []
    covariance = cloud.covariance
    for i in range(series):
        link = links[i]
        variance = jnp.where(seen[i], design[i] @ link, 1.0)
        error = jnp.where(seen[i], observation[i] - design[i] @ mean, 0.0)
        gain = jnp.where(seen[i], link / variance, 0.0)
        mean, covariance = mean + gain * error, covariance - gain[:, None] * link
        links = links - (design @ gain)[:, None] * link
        gains.append(gain)
        logdensity = -0.5 * (jnp.log(2 * jnp.pi * variance) + error**2 / variance)
        densities.append(jnp.where(seen[i], logdensity, 0.0))
    # A surprise in one series also changes the surprises in those observed after it.
    joint = []
    for i, gain in enumerate(gains):
        for later in range(i + 1, series):
            gain = gain - gains[later] * (design[later] @ gain)
        joint.append(gain)
    return Cloud(cloud.log_variance, mean, covariance), jnp.stack(joint, axis=1), jnp.stack(densities)
