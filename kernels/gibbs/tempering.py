"""Adaptive tempered SMC (Herbst and Schorfheide 2014) as a block, in which each chain is a particle.

A sweep of warm-up is one stage: it raises the likelihood's power, resamples, and moves the particles until they
have forgotten where they were. All groups share the powers and the proposals, but each is resampled on its own,
so their spread measures the error. Later sweeps only move the particles.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from blackjax.smc import ess, resampling, solver
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from zoo.kernels.gibbs.acceptance import accept
from zoo.kernels.gibbs.adaptive import WALK_SCALE
from zoo.kernels.gibbs.blocks import Block, Info, Position, choose, or_impossible
from zoo.kernels.gibbs.clock import Clock
from zoo.kernels.gibbs.population import by_group, everyone, own_row, shared

NAME = "smc"

_TARGET_ESS = 0.8
_MOST_CORRELATION, _FEWEST_MOVES, _MOST_MOVES = 0.3, 3, 100
_WALK_ACCEPTANCE = 0.3
_DEGREES_OF_FREEDOM = 5


class Tuning(NamedTuple):
    """The same in every particle."""

    power: Array
    least_ess: Array
    """The smallest share of effective particles that a stage has left."""
    mean: Array
    root: Array
    """Of the particles' covariance, lower triangular."""
    log_scale: Array
    """Of the random walk, in those units."""
    moves: Array
    """How many the last stage needed."""


class Carried(NamedTuple):
    tuning: Tuning
    log_evidence: Array
    """The estimate of this particle's group."""


class _Particle(NamedTuple):
    vector: Array
    log_prior: Array
    log_likelihood: Array


def tempered(name: str, log_densities: Callable[[Array], tuple[Array, Array]]) -> Block:
    """The block for the vector `name`, which starts as a draw from the prior.

    `log_densities` maps it to the log prior, up to a constant, and the whole log likelihood. The last sweep of
    warm-up raises the power to one, whatever that costs.
    """

    @jax.jit
    def particle_at(vector: Array) -> _Particle:
        log_prior, log_likelihood = log_densities(vector)
        is_possible = jnp.isfinite(log_prior + log_likelihood)
        return _Particle(vector, or_impossible(log_prior), jnp.where(is_possible, log_likelihood, -jnp.inf))

    def init(position: Position) -> Carried:
        size, zero = position[name].size, jnp.zeros(())
        log_scale = jnp.log(WALK_SCALE / size**0.5)
        return Carried(Tuning(zero, zero + 1, jnp.zeros(size), jnp.eye(size), log_scale, jnp.array(1)), zero)

    def step(key: Array, position: Position, carried: Carried, clock: Clock) -> tuple[Position, Any, Info]:
        tuning, clock = shared((carried.tuning, clock))
        resample_key, move_key = jax.random.split(key)
        particles, keys = everyone((particle_at(position[name]), jax.random.key_data(resample_key)))
        keys = jax.random.wrap_key_data(by_group(keys)[:, 0], impl=jax.random.key_impl(key))
        tuning, particles, gains = lax.cond(
            clock.adapting,
            lambda: _next_stage(keys, particles, tuning, clock.ends_warmup),
            lambda: (tuning, particles, jnp.zeros(len(particles.vector))),
        )
        particle, tuning, rate = _mutated(move_key, particles, particle_at, tuning, clock.adapting)
        carried = Carried(tuning, carried.log_evidence + own_row(gains))
        return {name: particle.vector}, carried, {"acceptance_rate": rate, "moves": tuning.moves}

    return Block(NAME, (name,), step, init)


def _next_stage(
    keys: Array, particles: _Particle, tuning: Tuning, is_last: Array
) -> tuple[Tuning, _Particle, Array]:
    """Raise the power and resample. The third result is the log of the mean weight in each particle's group."""
    log_likelihoods, left = particles.log_likelihood, 1 - tuning.power
    is_alive, top = jnp.isfinite(log_likelihoods), log_likelihoods.max()

    def log_weights(rise: Array) -> Array:
        return jnp.where(is_alive, rise * (log_likelihoods - top), -jnp.inf)

    def effective_share(rise: Array) -> Array:
        return ess.ess(log_weights(rise)) / is_alive.sum()

    # The search runs over the logarithm, because a vague prior makes the first rise tiny.
    log_rise = solver.dichotomy(
        lambda log: effective_share(jnp.exp(log)) - _TARGET_ESS, -700.0, jnp.log(left)
    )
    is_whole = is_last | ~(effective_share(left) < _TARGET_ESS)
    rise = jnp.where(is_whole, left, jnp.exp(log_rise))

    grouped = by_group(log_weights(rise))
    groups, size = grouped.shape
    gains = jax.nn.logsumexp(grouped, axis=1) - jnp.log(size) + rise * top
    within = jax.vmap(resampling.systematic, (0, 0, None))(keys, jax.nn.softmax(grouped, axis=1), size)
    ancestors = (within + size * jnp.arange(groups)[:, None]).ravel()
    # A group that has died out adds zero to the evidence, and goes on from the best particle.
    ancestors = jnp.where(jnp.repeat(jnp.isfinite(gains), size), ancestors, log_likelihoods.argmax())
    particles = jax.tree.map(lambda leaf: leaf[ancestors], particles)

    root = jnp.linalg.cholesky(jnp.atleast_2d(jnp.cov(particles.vector, rowvar=False)))
    tuning = tuning._replace(
        power=jnp.where(is_whole, 1.0, tuning.power + rise),
        least_ess=jnp.minimum(tuning.least_ess, effective_share(rise)),
        mean=particles.vector.mean(0),
        root=jnp.where(jnp.isfinite(root).all(), root, tuning.root),
    )
    return tuning, particles, jnp.repeat(gains, size)


def _mutated(
    key: Array,
    particles: _Particle,
    particle_at: Callable[[Array], _Particle],
    tuning: Tuning,
    adapting: Array,
) -> tuple[_Particle, Tuning, Array]:
    """This chain's particle after Metropolis moves, the tuning, and the share of moves accepted."""
    first = _standard_columns(particles)

    def unfinished(carry: tuple) -> Array:
        count, _, _, _, correlation = carry
        remembers = (count < _FEWEST_MOVES) | ((correlation > _MOST_CORRELATION) & (count < _MOST_MOVES))
        return jnp.where(adapting, remembers, count < tuning.moves)

    def move(carry: tuple) -> tuple:
        count, current, log_scale, accepted_so_far, _ = carry
        propose_key, accept_key = jax.random.split(jax.random.fold_in(key, count))
        vector, correction, walks = _proposal(
            propose_key, current.vector, tuning._replace(log_scale=log_scale)
        )
        proposed = particle_at(vector)
        log_ratio = proposed.log_prior - current.log_prior + correction
        log_ratio += tuning.power * (proposed.log_likelihood - current.log_likelihood)
        current, accepted = accept(accept_key, log_ratio, proposed, current)
        now, walked, succeeded = everyone((current, walks, walks & accepted))
        rate = succeeded.sum() / jnp.maximum(walked.sum(), 1)
        log_scale += jnp.where(adapting, rate - _WALK_ACCEPTANCE, 0.0)
        correlation = (first * _standard_columns(now)).mean(0).max()
        return count + 1, current, log_scale, accepted_so_far + accepted, correlation

    start: tuple = 0, jax.tree.map(own_row, particles), tuning.log_scale, 0.0, 1.0
    count, particle, log_scale, accepted, _ = lax.while_loop(unfinished, move, start)
    return particle, tuning._replace(log_scale=log_scale, moves=count), accepted / count


def _proposal(key: Array, vector: Array, tuning: Tuning) -> tuple[Array, Array, Array]:
    """By the toss of a coin, a random-walk step or a draw from a t law that fits the particles.

    Returns the proposal, its Hastings correction, and whether it is the walk's.
    """
    coin_key, normal_key, scale_key = jax.random.split(key, 3)
    walks, noise = jax.random.bernoulli(coin_key), jax.random.normal(normal_key, vector.shape)
    standard = solve_triangular(tuning.root, jnp.eye(len(vector)), lower=True) @ (vector - tuning.mean)
    drawn = noise / jnp.sqrt(jnp.mean(jax.random.normal(scale_key, (_DEGREES_OF_FREEDOM,)) ** 2))

    def log_t(point: Array) -> Array:
        return -(_DEGREES_OF_FREEDOM + len(point)) / 2 * jnp.log1p(point @ point / _DEGREES_OF_FREEDOM)

    walk = vector + jnp.exp(tuning.log_scale) * (tuning.root @ noise), 0.0
    independent = tuning.mean + tuning.root @ drawn, log_t(standard) - log_t(drawn)
    proposal, correction = choose(walks, walk, independent)
    return proposal, correction, walks


def _standard_columns(particles: _Particle) -> Array:
    """The coordinates and the log likelihood, each with mean zero and sd one. A constant becomes zero."""
    columns = jnp.column_stack([particles.vector, particles.log_likelihood])
    return jnp.nan_to_num((columns - columns.mean(0)) / columns.std(0), posinf=0.0, neginf=0.0)
