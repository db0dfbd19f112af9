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

from zoo.contract import Sites
from zoo.kernels import elementary, gibbs, truncated
from zoo.models.disasters import filtering
from zoo.models.disasters.conditionals import next_year_odds
from zoo.models.disasters.design import entry_probability, following
from zoo.models.disasters.filtering import Belief, Information, Panel, Years

DISASTERS = ("world_disaster", "in_disaster", "short_shock")
_LARGEST_EXPONENT = 650.0
_CERTAIN = 1e100  # odds that no uniform draw can tell from certainty


class DisasterOdds(NamedTuple):
    """What the data say about a disaster in one year, given the disasters of all other years."""

    likelihood_ratio: Array
    """Of a disaster against none."""
    sd: Array
    """The short-run shock is N(excess * sd, sd²), truncated to at most 0."""
    excess: Array
    mass: Array
    """Of that normal below 0, unless it is far in the tail."""


def integrate_shocks(information: Information, sites: Sites) -> DisasterOdds:
    """Integrate both disaster shocks against `information` on their shift of the state, (φ, φ - θ)."""
    score, precision = information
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
    ratio = jnp.minimum(jnp.exp(jnp.minimum(exponent, _LARGEST_EXPONENT)) * mass, _CERTAIN)
    return DisasterOdds(ratio * jnp.sqrt(shrink) / (root * sites["sigma_star"]), 1 / root, excess, mass)


def short_shock_quantile(level: Array, disaster: DisasterOdds, wanted: Array) -> Array:
    """Short-run shocks where `wanted`, else 0. Many years need none."""

    def quantile() -> Array:
        excess = jnp.where(wanted, disaster.excess, 0)
        standard = truncated.quantile_below(level, -excess, disaster.mass)
        return jnp.where(wanted, disaster.sd * (excess + standard), 0)

    return lax.cond(wanted.any(), quantile, lambda: jnp.zeros_like(level))


class _Year(NamedTuple):
    number: Array
    calm: Years
    information: Information
    active: Array
    odds_ahead: Array
    any_ahead: Array
    was: Sites


def draw_indicators(panel: Panel, key: Array, sites: Sites, everywhere: Array | bool = True) -> Sites:
    """One pass. Each indicator is offered its other value, which moves it more often than a fresh draw.

    Unless `everywhere`, it skips a year if all countries are calm in both its neighbours. That is exact, since the
    choice rests on nothing that the year's step moves.
    """
    active, rho, prior_log_odds = panel.design.active, sites["rho_z"], logit(sites["p_world"])
    together, alone, countries = sites["p_enter_given_world"], sites["p_enter_alone"], active.shape[1]

    def redrawn(forecast: Belief, before: Array, year: _Year) -> Sites:
        information = filtering.recentre(filtering.convolve(year.information, forecast[1]), forecast[0])
        disaster = integrate_shocks(information, sites)
        odds, was_world, was_in = (
            disaster.likelihood_ratio * year.odds_ahead,
            year.was["world_disaster"],
            year.was["in_disaster"],
        )
        uniforms = elementary.uniform(key, year.number * (2 * countries + 1), 2 * countries + 1)

        support = (1 - together + together * odds) / (1 - alone + alone * odds)
        log_odds = prior_log_odds + elementary.log(jnp.where(year.active & ~before, support, 1)).sum()
        world, afresh = gibbs.accept(
            uniforms[0], jnp.where(was_world, -log_odds, log_odds), ~was_world, was_world
        )

        # A new world indicator was accepted with the countries summed out, so they must then be drawn afresh.
        # That draw and the Metropolis step are one comparison of odds, which `accept` would need in logs.
        chance = jnp.where(before, sites["p_stay"], entry_probability(sites, world))
        uniform, level = uniforms[1:].reshape(2, countries)
        for_calm = jnp.where(afresh | ~was_in, uniform, 1)
        for_disaster = jnp.where(afresh, 1 - uniform, jnp.where(was_in, uniform, 1))
        now = for_calm * (1 - chance) < for_disaster * chance * odds
        return {
            "world_disaster": world,
            "in_disaster": now,
            "short_shock": short_shock_quantile(level, disaster, now),
        }

    def step(state: tuple[Belief, Array], year: _Year) -> tuple[tuple[Belief, Array], Sites]:
        (mean, cov), before = state
        forecast = (
            filtering.predict(mean, year.calm.drift, rho),
            filtering.predict_cov(cov, year.calm.shock_cov, rho),
        )
        is_due = everywhere | before.any() | year.any_ahead
        new = lax.cond(is_due, lambda: redrawn(forecast, before, year), lambda: year.was)
        struck = filtering.add_disasters(*forecast, sites, new["in_disaster"], new["short_shock"])
        return (filtering.observe(*struck, year.calm)[:2], new["in_disaster"]), new

    years = _Year(
        jnp.arange(len(active), dtype=jnp.uint32),
        filtering.calm_years(panel, sites),
        filtering.backward_information(filtering.system(panel, sites), rho),
        active,
        next_year_odds(active, sites),
        following(sites["in_disaster"].any(axis=1)),
        {name: sites[name] for name in DISASTERS},
    )
    return lax.scan(step, (filtering.initial_state(panel.design), jnp.zeros(countries, bool)), years)[1]
