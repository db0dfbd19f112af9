"""Draws from the full conditionals, and the two ways to draw the states."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from zoo.families.nonconjugate import NonconjugatePrior, variance_step
from zoo.kernels import banded, elementary, smoother, var, volatility
from zoo.kernels.gibbs import Info, Position
from zoo.kernels.linalg import matmul
from zoo.kernels.normal_equations import cholesky, products, solve_root
from zoo.kernels.statespace import Varying
from zoo.models.financial_cycle import states
from zoo.models.financial_cycle.design import CycleDesign, Series
from zoo.models.financial_cycle.priors import inverse_wishart
from zoo.models.financial_cycle.variant import Variant, triangular_form

_MOST_TRIES = 50
_RUNGS = 8
_RUNG_SPACING = 0.5


@dataclass(frozen=True)
class Posterior:
    """What every step needs."""

    variant: Variant
    design: CycleDesign
    observed: Series

    def series(self, position: Position) -> Series:
        return self.design.filled(self.observed, position["gaps"])

    def residuals(self, position: Position) -> Array:
        return states.residuals(self.design, self.series(position), position, position["cycle"])

    def shocks(self, position: Position) -> Array:
        return states.shocks(self.design, self.series(position), position, position["cycle"])

    def above_floor(self, key: Array, position: Position) -> Array:
        """A draw of the shocks less the noise that their variances' floor stands for. Their variances are exp(h)."""
        shocks, variances = self.shocks(position), states.variances(self.design, position)
        share = jnp.exp(position["log_variance"][1:]) / variances
        noise = elementary.normal(key, shocks.size).reshape(shocks.shape)
        return self.design.masked(share * shocks + jnp.sqrt(share * self.design.prior.least_variance) * noise)


def draw_coefficients(posterior: Posterior, key: Array, position: Position) -> tuple[Position, Info]:
    """Draw until the VAR is stationary. Giving up does not depend on the old draw, so keeping it is exact."""
    design = posterior.design
    series = states.var_series(design, posterior.series(position), position["cycle"])
    regressors = var.lag_matrix(series, design.lags)
    rows = np.arange(regressors.shape[1])
    precisions = states.precisions(design, position)[:, :-1]
    shocks = jnp.broadcast_to(posterior.shocks(position)[:, :-1, None], (*precisions.shape, 1))
    columns = jnp.concatenate([jnp.repeat(regressors[:, None], design.size, axis=1), shocks], axis=2)
    sums = products(regressors, (precisions[..., None] * columns).reshape(len(regressors), -1))
    sums = sums.reshape(len(rows), design.size, -1).swapaxes(0, 1)
    prior = states.prior_gram(design, position, posterior.variant.whitener(design.prior, position), rows)
    by_equation = np.eye(design.size)[:, None, :, None] * sums[:, :, None, :-1]
    score = sums[..., -1].ravel() - prior[-1, :-1]
    root = cholesky(prior[:-1, :-1] + by_equation.reshape(len(score), -1), states.MOST_WRITTEN)
    change = states.Gaussian(jnp.zeros(()), root, solve_root(root, score, most=states.MOST_WRITTEN))

    def attempt(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        noise = jax.random.normal(jax.random.fold_in(key, state[0]), score.shape)
        drawn = states.changed_coefficients(position, rows, change.draw(noise))
        return state[0] + 1, drawn, var.is_stationary(drawn, design.lags)

    first = jnp.array(0), position["coefficients"], jnp.array(False)
    tries, drawn, found = lax.while_loop(lambda state: ~state[2] & (state[0] < _MOST_TRIES), attempt, first)
    info = {"explosive_rate": 1.0 * ((tries > 1) | ~found), "gave_up_rate": 1.0 * ~found}
    return {"coefficients": jnp.where(found, drawn, position["coefficients"])}, info


def draw_contemporaneous(posterior: Posterior, key: Array, position: Position) -> Position:
    prior, precisions = posterior.design.prior, states.precisions(posterior.design, position)[:, :-1]
    errors, moments = (
        posterior.residuals(position),
        (prior.contemporaneous_mean, prior.contemporaneous_variance),
    )
    return {"contemporaneous": var.draw_contemporaneous(key, errors, precisions, *moments)}


def draw_covariance(posterior: Posterior, key: Array, position: Position) -> Position:
    """A constant VAR's covariance, from the residuals of the data and of the dummy observations."""
    prior, errors = posterior.design.prior, posterior.residuals(position)
    deviation = position["coefficients"] - prior.coefficient_mean
    scale = prior.covariance_scale + deviation.T @ prior.coefficient_precision @ deviation + errors.T @ errors
    degrees = prior.covariance_degrees + len(deviation) + posterior.design.length()
    contemporaneous, levels = triangular_form(inverse_wishart(degrees, scale).sample(key))
    log_variance = position["log_variance"].at[:, :-1].set(levels)
    return {"contemporaneous": contemporaneous, "log_variance": log_variance}


def _draw_variances(
    key: Array,
    shocks: Array,
    count: Array | int,
    current: Array,
    shape: Array,
    scale: Array,
    given: NonconjugatePrior | None,
) -> Array:
    """The variance of each column of `shocks`, under the `given` prior or else the inverse gamma."""
    squares = (shocks**2).sum(axis=0)
    if given:
        return variance_step(key, given, current, count, squares)  # type: ignore[arg-type]
    return (scale + squares / 2) / jax.random.gamma(key, shape + count / 2, current.shape)


def draw_trend_variance(posterior: Posterior, key: Array, position: Position) -> Position:
    key, floor_key = jax.random.split(key)
    prior, steps = posterior.design.prior, posterior.above_floor(floor_key, position)[:, -1]
    current = jnp.exp(position["log_variance"][0, -1])
    law = prior.trend_shape, prior.trend_scale, prior.trend_variance
    drawn = _draw_variances(key, steps, posterior.design.length(), current, *law)
    return {"log_variance": position["log_variance"].at[:, -1].set(jnp.log(drawn))}


def draw_step_variances(posterior: Posterior, key: Array, position: Position) -> Position:
    prior, current = posterior.design.prior, position["step_variance"]
    steps = jnp.diff(position["log_variance"][:, posterior.variant.moving], axis=0)
    law = prior.volatility_shape, prior.volatility_scale, prior.step_variance
    return {"step_variance": _draw_variances(key, steps, len(steps), current, *law)}


def _by_path(posterior: Posterior, key: Array, position: Position) -> tuple:
    """A key, the shocks, the path and its law, for each path."""
    prior, moving, ones = posterior.design.prior, posterior.variant.moving, jnp.ones(posterior.variant.paths)
    start = prior.log_variance_mean[moving], prior.log_variance_variance * ones
    law = volatility.Law(position["step_variance"], *start, ones, 0 * ones)
    keys = jax.random.split(key, len(ones) + 1)
    shocks = posterior.design.masked(posterior.above_floor(keys[0], position), jnp.nan).T[moving]
    return keys[1:], shocks, position["log_variance"].T[moving], law


def draw_volatility_by_date(posterior: Posterior, key: Array, position: Position) -> Position:
    paths = jax.vmap(volatility.draw_by_date)(*_by_path(posterior, key, position))
    return {"log_variance": position["log_variance"].at[:, posterior.variant.moving].set(paths.T)}


def draw_volatility_whole(posterior: Posterior, key: Array, position: Position) -> tuple[Position, Info]:
    """Each path together with the variance of its steps."""

    def one(key: Array, shocks: Array, path: Array, law: volatility.Law) -> tuple[Array, Array, Array]:
        ladder_key, path_key = jax.random.split(key)
        rungs, current = volatility.ladder(ladder_key, jnp.log(law.variance), _RUNGS, _RUNG_SPACING)
        log_priors = posterior.design.prior.step_logdensity(rungs)
        laws = law._replace(variance=jnp.exp(rungs))
        drawn = volatility.draw_law_and_path(path_key, shocks, path, laws, log_priors, current)
        return drawn.path, jnp.exp(rungs[drawn.choice]), drawn.accepted

    paths, variances, accepted = lax.map(lambda path: one(*path), _by_path(posterior, key, position))
    log_variance = position["log_variance"].at[:, posterior.variant.moving].set(paths.T)
    info = {"acceptance_rate": (1.0 * accepted).mean()}
    return {"log_variance": log_variance, "step_variance": variances}, info


def draw_states_banded(posterior: Posterior, key: Array, position: Position) -> Position:
    """The gaps with the cycle integrated out, and then the cycle."""
    design, count = posterior.design, len(posterior.design.gap_dates)
    noise = jax.random.normal(key, (count + design.lags + len(design.dates),))
    gaps = position["gaps"]
    if count:
        gaps += states.integrate_gaps(design, posterior.series(position), position).draw(noise[:count])
    factored = states.cycle_factor(design, design.filled(posterior.observed, gaps), position)
    return {"gaps": gaps, "cycle": banded.path(factored, noise[count:])}


def draw_states_carter_kohn(posterior: Posterior, key: Array, position: Position) -> Position:
    design = posterior.design
    # The first period is the last starting row, which the start already conditions on.
    variances = jnp.pad(design.held(states.variances(design, position)), ((0, 1), (0, 0)), mode="edge")
    system = states.state_space(position)._replace(shock_variance=Varying(variances))
    first = ((1, 0), (0, 0))
    observations, present = jnp.pad(posterior.observed, first), jnp.pad(design.present(), first)
    path = smoother.carter_kohn(key, system, states.state_start(design), observations, present)
    cycle = jnp.concatenate([path[0, design.on_cycle[::-1]], path[1:, 0]])
    if design.inside is not None:
        cycle = design.masked(cycle, jax.random.normal(jax.random.fold_in(key, len(cycle)), cycle.shape))
    return {"gaps": matmul(path[1:], system.design.T)[design.gap_dates, design.gap_series], "cycle": cycle}
