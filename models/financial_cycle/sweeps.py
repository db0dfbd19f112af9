"""The paper's sweep and the fast one, and where chains start."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from zoo.kernels import gibbs
from zoo.kernels.gibbs import Block, Info, Position
from zoo.models.financial_cycle import conditionals, hidden_shocks, moves
from zoo.models.financial_cycle.conditionals import Posterior

_STATES = ["gaps", "cycle"]


def paper_sweep(posterior: Posterior) -> gibbs.Sweep:
    """O'Brien and Velasco's blocks: coefficients, covariances, step variances, volatilities, trend and cycle."""
    blocks = _var_blocks(posterior)
    if posterior.variant.paths:
        blocks.append(gibbs.move(["step_variance"], partial(conditionals.draw_step_variances, posterior)))
        by_date = partial(conditionals.draw_volatility_by_date, posterior)
        blocks.append(gibbs.move(["log_variance"], by_date, name="volatility"))
    else:
        blocks.append(gibbs.exact(["step_variance"], lambda key, position: {"step_variance": jnp.zeros(0)}))
    states = gibbs.exact(_STATES, partial(conditionals.draw_states_carter_kohn, posterior), name="states")
    return gibbs.compose(*blocks, states)


def fast_sweep(posterior: Posterior, guide: moves.Guide) -> gibbs.Sweep:
    """The paper's VAR blocks, whole volatility paths, moves with the cycle integrated out, and a banded draw."""
    blocks, paths = _var_blocks(posterior), ["log_variance", "step_variance"]
    if posterior.variant.paths:
        whole = partial(conditionals.draw_volatility_whole, posterior)
        blocks.append(gibbs.move(paths, whole, name="volatility"))
    only_trend = posterior.variant.moving_trend and not posterior.variant.moving_var
    collapsed = partial(_with_hidden_trend if only_trend else moves.collapsed_moves, posterior, guide)
    blocks.append(gibbs.move(moves.PARAMETERS, collapsed, integrates=["cycle"], name="collapsed"))
    if posterior.variant.moving_var:
        hidden = partial(hidden_shocks.hidden_shock_moves, posterior)
        blocks.append(
            gibbs.move(hidden_shocks.PARAMETERS, hidden, integrates=["cycle"], name="cycle_volatility")
        )
    states = gibbs.exact(_STATES, partial(conditionals.draw_states_banded, posterior), name="states")
    return gibbs.compose(*map(gibbs.apart, [*blocks, states]))


def _with_hidden_trend(
    posterior: Posterior, guide: moves.Guide, key: Array, position: Position
) -> tuple[Position, Info]:
    """Both kinds of collapsed move as one block, since a stored run's chains name their blocks."""
    first, second = jax.random.split(key)
    moved, info = moves.collapsed_moves(posterior, guide, first, position)
    return moved | hidden_shocks.hidden_shock_moves(posterior, second, position | moved)[0], info


def _var_blocks(posterior: Posterior) -> list[Block]:
    blocks = [gibbs.move(["coefficients"], partial(conditionals.draw_coefficients, posterior))]
    if posterior.variant.moving_var:
        blocks.append(gibbs.exact(["contemporaneous"], partial(conditionals.draw_contemporaneous, posterior)))
    else:
        draw = partial(conditionals.draw_covariance, posterior)
        blocks.append(gibbs.move(["contemporaneous", "log_variance"], draw, name="covariance"))
    if not posterior.variant.moving_trend:
        draw = partial(conditionals.draw_trend_variance, posterior)
        blocks.append(gibbs.move(["log_variance"], draw, name="trend_variance"))
    return blocks


def dispersed_start(posterior: Posterior, key: Array) -> Position:
    """A cycle of random size and shape: a blend of the auxiliaries and of the target's smoothed growth."""
    design, prior = posterior.design, posterior.design.prior
    weight_key, uniform_key = jax.random.split(key)
    memory, amplitude = jax.random.uniform(uniform_key, (2,))
    series = _carried_forward(design.start[-1], posterior.observed, design.present())
    rows = jnp.vstack([design.start, series])
    growth = jnp.diff(rows[:, 0], prepend=rows[0, 0])
    persistence = 1 - 0.3 * 0.1**memory
    surprises = design.masked(growth - design.mean(growth))
    smoothed = lax.scan(lambda last, new: (persistence * last + new,) * 2, jnp.zeros(()), surprises)[1]
    shapes, weights = rows.at[:, 0].set(smoothed), jax.random.normal(weight_key, (design.size,))
    blend = (shapes - design.mean(shapes)) / design.sd(shapes) @ weights
    cycle = blend / design.sd(blend) * design.sd(growth) * 0.5 * 16**amplitude
    levels = 2 * jnp.log(
        design.sd(jnp.diff(jnp.column_stack([cycle, rows[:, 1:], rows[:, 0] - cycle]), axis=0))
    )
    if prior.trend_variance and not posterior.variant.moving_trend:
        levels = levels.at[-1].set(jnp.log(prior.trend_variance.plausible(jnp.exp(levels[-1]))))
    step_variance = prior.step_variance.plausible(0.01) if prior.step_variance else 0.01
    return {
        "coefficients": 0.5 * jnp.eye(len(prior.coefficient_mean), design.size),
        "contemporaneous": jnp.eye(design.size),
        "log_variance": jnp.tile(levels, (len(series) + 1, 1)),
        "step_variance": jnp.full(posterior.variant.paths, step_variance),
        "gaps": series[design.gap_dates, design.gap_series],
        "cycle": cycle,
    }


def _carried_forward(first: Array, series: Array, present: Array) -> Array:
    return lax.scan(lambda last, row: (jnp.where(row[1], row[0], last),) * 2, first, (series, present))[1]
