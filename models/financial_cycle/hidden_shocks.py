"""Moves for a shock that is too small to be seen, with the cycle integrated out.

There is one shock more than there are series, so at each date one of them may vanish behind the others: usually the
cycle's, but also an auxiliary's or the trend's, and for a part of the sample only. The data then say little about its
variance, while a draw of the cycle pins that down. So draws given the cycle creep.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from zoo.kernels import elementary, gibbs, volatility
from zoo.kernels.gibbs import Info, Position
from zoo.kernels.linalg import solve_lower
from zoo.models.financial_cycle import collapsing, states
from zoo.models.financial_cycle.conditionals import Posterior
from zoo.models.financial_cycle.design import CycleDesign

PARAMETERS = ("contemporaneous", "log_variance", "step_variance")

# The first move only finds the current density, which is then compiled once.
_SCHEDULE = ("stay", "stretch", "bridge", "shift", "impact", "bridge")
_STRETCH_SD, _SHIFT_SD, _IMPACT_SD = 2.0, 1.5, 2.0
_SHORTEST_STEP = 0.2
_LEAST_CHANCE = 0.01


class _Noise(NamedTuple):
    step: Array
    """At most 1."""
    normal: Array
    path: Float[Array, " t+1"]
    uniforms: Float[Array, " t"]


def _squared_loadings(design: CycleDesign, position: Position) -> Float[Array, " n+1"]:
    own = 1 + (position["coefficients"][: design.lags * design.size : design.size, 0] ** 2).sum()
    return jnp.append(own, (collapsing.loadings(design, position) ** 2).sum(axis=1))


def _weights(design: CycleDesign, position: Position) -> Float[Array, "t n+1"]:
    """Roughly what each shock's equation adds to the cycle's precision. The shock that adds most is the hidden one."""
    return _squared_loadings(design, position) * states.precisions(design, position, padding=1.0)


def shares(design: CycleDesign, position: Position) -> Float[Array, "t n+1"]:
    """Near 1 for a hidden shock, and near 0 for one that is seen."""
    weights = _weights(design, position)
    return weights / weights.sum(axis=1, keepdims=True)


def _chances(posterior: Posterior, position: Position) -> Float[Array, " path"]:
    """With which each shock that has a stochastic volatility is the one to move."""
    design = posterior.design
    chances = design.mean(shares(design, position) ** 2)[posterior.variant.moving] + _LEAST_CHANCE
    return chances / chances.sum()


def _with_path(position: Position, shock: Array, path: Array) -> Position:
    paths = position["log_variance"]
    return position | {"log_variance": jnp.where(jnp.arange(paths.shape[1]) == shock, path[:, None], paths)}


def _stay(posterior: Posterior, shock: Array, current: Position, noise: _Noise) -> tuple[Position, Array]:
    return current, jnp.zeros(())


def _stretch(posterior: Posterior, shock: Array, current: Position, noise: _Noise) -> tuple[Position, Array]:
    """The path about its mean, together with its step variance."""
    path, variances = current["log_variance"][:, shock], current["step_variance"]
    level, change = posterior.design.mean(path), _STRETCH_SD * noise.step * noise.normal
    moved = _with_path(current, shock, level + jnp.exp(change / 2) * (path - level))
    own = shock - posterior.variant.moving.start
    moved["step_variance"] = jnp.where(jnp.arange(len(variances)) == own, jnp.exp(change), 1.0) * variances
    old, new = posterior.design.prior.step_logdensity(jnp.log(variances[own]) + np.arange(2) * change)
    return moved, new - old


def _shift(posterior: Posterior, shock: Array, current: Position, noise: _Noise) -> tuple[Position, Array]:
    path = current["log_variance"][:, shock] + _SHIFT_SD * noise.step * noise.normal
    return _with_path(current, shock, path), jnp.zeros(())


def _bridge(posterior: Posterior, shock: Array, current: Position, noise: _Noise) -> tuple[Position, Array]:
    """Hold the path at random dates, more surely the better the shock is seen, and blend in its prior between them."""
    design, prior, path = posterior.design, posterior.design.prior, current["log_variance"][:, shock]
    weights = _weights(design, current)
    others = jnp.where(jnp.arange(weights.shape[1]) == shock, 0.0, weights).sum(axis=1)
    others /= _squared_loadings(design, current)[shock]

    def odds_at(path: Array) -> Array:
        return design.masked(others * jnp.exp(noise.normal + path[1:]))

    odds = odds_at(path)
    is_held = noise.uniforms * (1 + odds) < odds
    variance = current["step_variance"][shock - posterior.variant.moving.start]
    law = volatility.Law(variance, prior.log_variance_mean[shock], prior.log_variance_variance)
    drawn = volatility.blend_between(path, jnp.append(False, is_held), law, noise.path, noise.step)
    # The reverse move must leave the same dates free.
    as_free = elementary.log((1 + odds) / (1 + odds_at(drawn))).sum()
    first = ((drawn[0] - law.start_mean) ** 2 - (path[0] - law.start_mean) ** 2) / (2 * law.start_variance)
    return _with_path(current, shock, drawn), as_free + first


def _impact(posterior: Posterior, shock: Array, current: Position, noise: _Noise) -> tuple[Position, Array]:
    """The shock's impact on later series, and that of earlier shocks on its own."""
    design, prior, size = posterior.design, posterior.design.prior, posterior.design.size
    variances = jnp.exp(design.mean(current["log_variance"][:, :size]))
    is_own, below = jnp.arange(size) == shock, np.tri(size, k=-1, dtype=bool)
    precisions = design.length() * variances / prior.residual_sd[:, None] ** 2
    precisions += 1 / jnp.where(below, prior.contemporaneous_variance, 1.0)
    normals = noise.path[:size]
    change = jnp.where(is_own, normals[:, None], jnp.where(is_own[:, None], normals, 0.0)) * below
    impact = states.impact(current) + _IMPACT_SD * noise.step * change * lax.rsqrt(precisions)
    return current | {"contemporaneous": solve_lower(impact, jnp.eye(size))}, jnp.zeros(())


_MOVES = {
    "stay": _stay,
    "stretch": _stretch,
    "shift": _shift,
    "bridge": _bridge,
    "impact": _impact,
}


def hidden_shock_moves(posterior: Posterior, key: Array, position: Position) -> tuple[Position, Info]:
    """Pick a shock, a hidden one most likely, and move its volatility and its impact.

    Each move gives a proposal, and what to add to the log ratio of the densities, which leave out the paths' steps.
    """
    design, variant = posterior.design, posterior.variant
    data = collapsing.regression(design, posterior.series(position), position)
    has_impacts = variant.moving_var and design.size > 1
    schedule = [move for move in _SCHEDULE if has_impacts or move != "impact"]
    names, dates = list(dict.fromkeys(schedule)), len(design.dates)

    normal_key, uniform_key = jax.random.split(key)
    normals = elementary.normal(normal_key, len(schedule) * (dates + 2)).reshape(len(schedule), -1)
    uniforms = jax.random.uniform(uniform_key, (len(schedule), dates + 3))
    steps = _SHORTEST_STEP ** (uniforms[:, 1] ** 2)
    noises = _Noise(steps, normals[:, 0], normals[:, 1:], uniforms[:, 3:])
    chosen = volatility.pick(_chances(posterior, position), uniforms[0, 2])
    branches = [partial(_MOVES[name], posterior, variant.moving.start + chosen) for name in names]

    def step(state: tuple[Position, Array], move: tuple) -> tuple[tuple[Position, Array], Array]:
        (current, logdensity), (branch, noise, uniform) = state, move
        proposed, log_correction = lax.switch(branch, branches, position | current, noise)
        new = collapsing.log_likelihood(design, data, proposed)
        new += variant.log_prior_of_levels(design.prior, proposed)
        new += jnp.log(_chances(posterior, proposed)[chosen])
        moved = {name: proposed[name] for name in PARAMETERS}
        log_ratio = jnp.where(jnp.isfinite(new), new - logdensity + log_correction, -jnp.inf)
        return gibbs.accept(uniform, log_ratio, (moved, new), state)

    first = {name: position[name] for name in PARAMETERS}, jnp.array(-jnp.inf)
    moves = np.array([names.index(move) for move in schedule]), noises, uniforms[:, 0]
    (moved, _), accepted = lax.scan(step, first, moves)
    return moved, {"acceptance_rate": (1.0 * accepted[1:]).mean()}
