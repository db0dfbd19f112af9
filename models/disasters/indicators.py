"""The collapsed pass over the disaster indicators, after Gerlach, Carter and Kohn (2000).

A backward pass sums up what later years say about each year's state. A forward pass then redraws, year by
year, the world indicator with the countries' indicators summed out, each country's indicator with its
short-run shock integrated out, and that shock. Potential consumption, the gap and the long-run shocks stay
integrated out throughout.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import log_ndtr, logit

from zoo.kernels import truncated
from zoo.models.disasters import filtering
from zoo.models.disasters.design import Sites, following
from zoo.models.disasters.filtering import Evidence, Pair, Panel, Symmetric, Years

_LARGEST_EXPONENT = 650.0
_CERTAIN = 1e100  # odds that no uniform draw can tell from certainty


class Strike(NamedTuple):
    """What the data say about a disaster in one year, given the disasters of all other years."""

    likelihood_ratio: Array
    """Of a disaster against none."""
    sd: Array
    """The short-run shock is N(excess * sd, sd²), truncated to at most 0."""
    excess: Array


def weigh_strike(evidence: Evidence, sites: Sites) -> Strike:
    """Integrate both disaster shocks against `evidence` on their shift of the state, (φ, φ - θ)."""
    score, precision = evidence
    theta, long_variance = sites["theta"], sites["sigma_theta"] ** 2
    prior_precision, edge = sites["sigma_star"] ** -2, -sites["phi_star"] / sites["sigma_star"]

    shrink = 1 / (1 + long_variance * precision.gap)
    surprise = score.gap + theta * precision.gap
    log_long = 0.5 * (long_variance * shrink * surprise**2 - theta * (score.gap + surprise))

    shared = precision.cross + precision.gap
    short_score = score.level + score.gap + shared * (theta - long_variance * shrink * surprise)
    short_precision = precision.level + precision.cross + shared - long_variance * shrink * shared**2
    # XLA recomputes cheap expressions for each user but stores quotients, so shared values end in a division.
    root = jnp.sqrt(short_precision + prior_precision)
    excess = (short_score + sites["phi_star"] * prior_precision) / root

    mass, near = truncated.split_cdf(-excess)
    exponent = log_long + 0.5 * near**2 - (0.5 * edge**2 + log_ndtr(edge))
    height = jnp.minimum(jnp.exp(jnp.minimum(exponent, _LARGEST_EXPONENT)) * mass, _CERTAIN)
    return Strike(height * jnp.sqrt(shrink) / (root * sites["sigma_star"]), 1 / root, excess)


def short_shock_quantile(level: Array, strike: Strike, wanted: Array) -> Array:
    """Short-run shocks where `wanted`, else 0. Many years need none."""

    def quantile() -> Array:
        excess = jnp.where(wanted, strike.excess, 0)
        return jnp.where(
            wanted, strike.sd * (excess + truncated.normal_quantile(level, 0, 1, upper=-excess)), 0
        )

    return lax.cond(wanted.any(), quantile, lambda: jnp.zeros_like(level))


def next_year_odds(active: Array, sites: Sites) -> Array:
    """How much likelier next year's indicator is after a disaster than after a calm year; 0 off the panel."""
    entry = jnp.where(sites["world_disaster"], sites["p_enter_given_world"], sites["p_enter_alone"])[:, None]
    odds = jnp.where(sites["in_disaster"], sites["p_stay"] / entry, (1 - sites["p_stay"]) / (1 - entry))
    return jnp.where(following(active), following(odds), 1) * active


class _Year(NamedTuple):
    calm: Years
    evidence: Evidence
    active: Array
    odds_ahead: Array
    was_world: Array
    was_in: Array
    world_hurdle: Array
    uniforms: Array


def draw_indicators(panel: Panel, key: Array, sites: Sites) -> Sites:
    """One pass. Each indicator is offered its other value, which moves it more often than a fresh draw."""
    active, rho, stay = panel.design.active, sites["rho_z"], sites["p_stay"]
    together, alone = sites["p_enter_given_world"], sites["p_enter_alone"]
    State = tuple[Pair, Symmetric, Array]

    def step(state: State, year: _Year) -> tuple[State, Sites]:
        mean, cov, before = state
        calm_mean = filtering.advance(mean, year.calm.drift, rho)
        calm_cov = filtering.advance_cov(cov, year.calm.shock_cov, rho)
        strike = weigh_strike(filtering.around(filtering.blur(year.evidence, calm_cov), calm_mean), sites)
        odds = strike.likelihood_ratio * year.odds_ahead

        support = (1 - together + together * odds) / (1 - alone + alone * odds)
        world = year.world_hurdle < jnp.sum(jnp.log(jnp.where(year.active & ~before, support, 1)))

        chance = jnp.where(before, stay, jnp.where(world, together, alone))
        coin, level = year.uniforms
        # A new world indicator was accepted with the countries summed out, so they must be drawn afresh.
        afresh = world != year.was_world
        hurdle = jnp.where(afresh | ~year.was_in, coin, 1)
        handicap = jnp.where(afresh, 1 - coin, jnp.where(year.was_in, coin, 1))
        now = hurdle * (1 - chance) < handicap * chance * odds
        shock = short_shock_quantile(level, strike, now)

        mean, cov, _ = filtering.observe(*filtering.strike(calm_mean, calm_cov, sites, now, shock), year.calm)
        return (mean, cov, now), {"world_disaster": world, "in_disaster": now, "short_shock": shock}

    periods, countries = active.shape
    uniforms = truncated.open_uniform(key, (periods, 2 * countries + 1))
    log_coin = jnp.log(uniforms[:, 0])
    years = _Year(
        filtering.calm_years(panel, sites),
        filtering.evidence_ahead(filtering.system(panel, sites), rho),
        active,
        next_year_odds(active, sites),
        sites["world_disaster"],
        sites["in_disaster"],
        jnp.where(sites["world_disaster"], -log_coin, log_coin) - logit(sites["p_world"]),
        uniforms[:, 1:].reshape(periods, 2, countries),
    )
    return lax.scan(step, (*filtering.initial_state(panel.design), jnp.zeros(countries, bool)), years)[1]
