"""Metropolis moves with the cycle integrated out.

The cycle's own shock can be so small that the cycle is almost a filter of the auxiliaries. Cycle and
parameters then pin each other down, and draws of one given the other hardly move.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtr
from jaxtyping import Bool, Float, Int

from zoo.kernels import gibbs, mixture, var
from zoo.kernels.gibbs import Info, Position
from zoo.kernels.linalg import solve_lower
from zoo.models.financial_cycle import collapsing, regimes, states
from zoo.models.financial_cycle.conditionals import Posterior
from zoo.models.financial_cycle.design import CycleDesign
from zoo.models.financial_cycle.regimes import Regimes

PARAMETERS = ("coefficients", "contemporaneous", "log_variance", "step_variance")
MOST_MODES = 4

_SCHEDULE = ("stay", "persistence", "leap", "swap", "local", "leap", "rescale", "jump", "leap", "swap")
_RATES = {"acceptance_rate": "local", "jump_rate": "jump", "rescale_rate": "rescale", "swap_rate": "swap"}
_RESCALING_SD = 0.4
_SHORTEST_STEP = 0.5


class Guide(NamedTuple):
    """The proposals that a pilot run has fitted."""

    mixture: mixture.Mixture
    paths: Float[Array, "component t+1 shock"]
    """The mean log variances of each component's mode, with its own level of the trend's.
    A jump shifts the paths by the difference."""
    modes: Int[Array, " component"]
    confined: Bool[Array, ""]
    """Whether jumps to another mode are refused."""
    walk_share: Array
    regimes: Regimes | None = None
    """Without them, or while jumps are confined, a leap is a jump."""


class _Inputs(NamedTuple):
    """What one move is made from. The random numbers of all a sweep's moves are drawn at once."""

    noise: mixture.Noise
    uniforms: Float[Array, " 2"]
    is_jump: Bool[Array, ""]
    is_narrow: Bool[Array, ""]
    """Whether a step moves only the cycle's own lags."""


class _Proposal(NamedTuple):
    position: Position
    log_correction: Array | float = 0.0
    """What to add to the log ratio of the collapsed densities."""
    leaves_mode: Array | bool = False


def coordinates(design: CycleDesign, position: Position) -> Array:
    """The parameters that multiply the cycle, and the level of its shock's log variance."""
    on_cycle = position["coefficients"][design.on_cycle].ravel()
    level = design.mean(position["log_variance"][:, :1])
    return jnp.concatenate([on_cycle, position["contemporaneous"][1:, 0], level])


def coordinate_units(design: CycleDesign) -> Array:
    units = design.prior.units
    on_cycle = design.coefficient_units()[design.on_cycle].ravel()
    return jnp.concatenate([on_cycle, units[1:] / units[0], jnp.ones(1)])


def _placed(design: CycleDesign, position: Position, point: Array, shifts: Array) -> Position:
    count, paths = design.lags * design.size, position["log_variance"]
    on_cycle = point[:count].reshape(design.lags, -1)
    return position | {
        "coefficients": design.on_cycle_set(position["coefficients"], on_cycle),
        "contemporaneous": position["contemporaneous"].at[1:, 0].set(point[count:-1]),
        "log_variance": paths + shifts.at[:, 0].set(point[-1] - design.mean(paths[:, 0])),
    }


def swapped(position: Position, other: Array, factor: Array) -> tuple[Position, Array]:
    """Let the cycle's shock and shock `other` trade places, then scale the cycle's shock by `factor`.

    The auxiliaries keep their covariance (exactly, if `other` is the first of them), and `other` = 0 only
    rescales. The same move with 1 / `factor` undoes it. Also returns the log Jacobian.
    """
    impact = states.impact(position)
    size, loading = len(impact), impact[other, 0]
    shocks = jnp.arange(size + 1)
    is_cycle, is_other, below = shocks == 0, shocks == other, shocks[:size] > other

    def traded(values: Array) -> Array:
        first, second = is_cycle[: values.shape[-1]], is_other[: values.shape[-1]]
        return jnp.where(first, values[..., other, None], jnp.where(second, values[..., :1], values))

    scales = jnp.where(is_cycle, loading, jnp.where(is_other, 1 / loading, 1.0))
    impact = jnp.where(below[:, None], traded(impact) * scales[:size], impact)
    impact = impact.at[1:, 0].divide(factor)
    shifts = jnp.log((jnp.where(is_cycle, factor, 1.0) / scales) ** 2)
    return position | {
        "contemporaneous": solve_lower(impact, jnp.eye(size)),
        "log_variance": traded(position["log_variance"]) + shifts,
        "step_variance": traded(position["step_variance"]),
    }, -(size - 1) * jnp.log(jnp.abs(factor))


def rescaled(design: CycleDesign, position: Position, factor: Array) -> tuple[Position, Array]:
    """Make the cycle `factor` times as large, leaving the auxiliaries' law alone. Also the log Jacobian.

    Only the trend and the priors resist, so a negative factor links modes that mirror each other.
    """
    on_cycle = position["coefficients"][design.on_cycle] / jnp.where(np.arange(design.size) > 0, factor, 1.0)
    return position | {
        "coefficients": design.on_cycle_set(position["coefficients"], on_cycle),
        "contemporaneous": position["contemporaneous"].at[1:, 0].divide(factor),
        "log_variance": position["log_variance"].at[:, 0].add(jnp.log(factor**2)),
    }, -(design.size - 1) * (design.lags + 1) * jnp.log(jnp.abs(factor))


def _stay(posterior: Posterior, guide: Guide, current: Position, inputs: _Inputs) -> _Proposal:
    """The first move only finds the current density, which is then compiled once."""
    return _Proposal(current)


def _guided(posterior: Posterior, guide: Guide, current: Position, inputs: _Inputs) -> _Proposal:
    """A step within a component of the pilot's mixture, or a jump to another.

    A step leaves the cycle's shock alone. Given the volatilities, its size and impact are known far more precisely
    than the mixture says, and steps in them would mostly be rejected.
    """
    design, moving = posterior.design, posterior.variant.moving

    def log_prior_of_steps(position: Position) -> Array:
        steps = jnp.diff(position["log_variance"][:, moving], axis=0)
        return -0.5 * (steps**2 / position["step_variance"]).sum()

    point = coordinates(design, current)
    walk = ~inputs.is_jump & (inputs.uniforms[1] < guide.walk_share)
    is_own_lag = np.arange(len(point)) % design.size == 0
    step = _SHORTEST_STEP ** inputs.uniforms[0] * (is_own_lag | ~inputs.is_narrow)
    leading = jnp.where(inputs.is_jump, len(point), design.lags * design.size)
    proposal = mixture.propose(
        guide.mixture, point, inputs.noise, step, jump=inputs.is_jump, walk=walk, leading=leading
    )
    shifts = guide.paths[proposal.destination] - guide.paths[proposal.source]
    is_moving = np.isin(np.arange(design.size + 1), range(moving.start, moving.stop))
    moved = _placed(design, current, proposal.point, jnp.where(is_moving, shifts, shifts[0]))
    log_correction = proposal.log_correction + log_prior_of_steps(moved) - log_prior_of_steps(current)
    return _Proposal(moved, log_correction, guide.modes[proposal.source] != guide.modes[proposal.destination])


def _leap(posterior: Posterior, guide: Guide, current: Position, inputs: _Inputs) -> _Proposal:
    assert guide.regimes is not None
    normals, uniforms = inputs.noise
    return _Proposal(*regimes.leap(posterior, guide.regimes, current, uniforms, normals[0]), True)


def _rescale(posterior: Posterior, guide: Guide, current: Position, inputs: _Inputs) -> _Proposal:
    factor = jnp.where(inputs.uniforms[0] < 0.5, -1.0, 1.0) * jnp.exp(_RESCALING_SD * inputs.noise.normals[0])
    return _Proposal(*rescaled(posterior.design, current, factor))


def _swap(posterior: Posterior, guide: Guide, current: Position, inputs: _Inputs) -> _Proposal:
    other = jnp.floor(inputs.uniforms[0] * posterior.design.size).astype(int)
    factor = jnp.where(inputs.uniforms[1] < 0.25, -1.0, 1.0) * jnp.exp(inputs.noise.normals[0])
    return _Proposal(*swapped(current, other, factor))


_MOVES = {"stay": _stay, "rescale": _rescale, "swap": _swap} | dict.fromkeys(
    ("persistence", "local", "jump", "leap"), _guided
)


def collapsed_moves(
    posterior: Posterior, guide: Guide, key: Array, position: Position
) -> tuple[Position, Info]:
    """Steps, jumps, rescalings and swaps, over the cycle and all coefficients that do not multiply it.

    Those are integrated out. Each proposal redraws the coefficients, and is rejected if they make the VAR explosive.
    """
    design, variant = posterior.design, posterior.variant
    data = collapsing.regression(design, posterior.series(position), position)
    rows = collapsing.other_rows(design)
    can_swap = variant.moving_var and design.size > 1
    schedule = np.array([move for move in _SCHEDULE if can_swap or move != "swap"])
    # The moves are branches of one loop, so that the density is compiled once.
    proposers = list(dict.fromkeys(_MOVES[move] for move in schedule))
    order = jnp.array([proposers.index(_MOVES[move]) for move in schedule])
    if guide.regimes is not None:
        order = jnp.where((schedule == "leap") & ~jnp.asarray(guide.confined), len(proposers), order)
        proposers.append(_leap)
    branches = [partial(propose, posterior, guide) for propose in proposers]

    def step(state: tuple[Position, Array], move: tuple) -> tuple[tuple[Position, Array], tuple]:
        (current, logdensity), (branch, inputs, normals, uniform) = state, move
        proposed, log_correction, leaves = lax.switch(branch, branches, current, inputs)
        on_cycle = proposed["coefficients"][design.on_cycle]
        proposed["coefficients"] = design.on_cycle_set(position["coefficients"], on_cycle)  # as in `data`
        others = collapsing.integrate_others(design, data, proposed, variant.whitener(design.prior, proposed))
        proposed["coefficients"] = states.changed_coefficients(proposed, rows, others.draw(normals))
        new = others.log_marginal + variant.log_prior_of_levels(design.prior, proposed)
        possible = jnp.isfinite(new)
        possible &= var.is_stationary(proposed["coefficients"], design.lags) & ~(guide.confined & leaves)
        log_ratio = jnp.where(possible, new - logdensity + log_correction, -jnp.inf)
        chosen, accepted = gibbs.accept(uniform, log_ratio, proposed, current)
        logdensity = jnp.where(accepted | (branch == proposers.index(_stay)), new, logdensity)
        return (chosen, logdensity), (accepted, accepted & leaves)

    size = guide.mixture.means.shape[1]
    ends = np.cumsum([3, design.size * len(rows), mixture.noise_size(size)])
    scores, normals, rest = jnp.split(jax.random.normal(key, (len(schedule), ends[-1])), ends[:-1], axis=1)
    uniforms = ndtr(scores)
    is_jump = (schedule == "jump") | (schedule == "leap")
    inputs = _Inputs(mixture.noise_from(rest), uniforms[:, :2], is_jump, schedule == "persistence")
    moves = order, inputs, normals, uniforms[:, 2]
    first = {name: position[name] for name in PARAMETERS}, jnp.array(-jnp.inf)
    (moved, logdensity), (accepted, left) = lax.scan(step, first, moves)
    info = {
        rate: (1.0 * accepted)[schedule == move].mean() for rate, move in _RATES.items() if move in schedule
    }
    return moved, info | {"mode_change_rate": 1.0 * left.any(), "log_density": logdensity}
