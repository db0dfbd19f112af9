"""The paper's steps: each unknown from its full conditional, given all the others.

Countries are independent given the common parameters, and so are alternate years of one path, so each step
draws many scalars at once and is still the scalar sampler. The position holds `gap`, and `potential` with one
more row on top; a country's initial level sits in the row before its first year.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import logit

from zoo.contract import Sites
from zoo.kernels import truncated
from zoo.models.disasters.conditionals import draw_mean, next_year_odds
from zoo.models.disasters.design import Cells, PanelDesign, by_year, entry_probability, following, previous
from zoo.models.disasters.options import Priors
from zoo.models.disasters.walks import Density


def trend_shocks(design: PanelDesign, sites: Sites) -> Cells:
    """η as the paths imply it; 0 off the panel."""
    drift = by_year(design.growth_era, sites["mu"]) + sites["in_disaster"] * sites["long_shock"]
    return jnp.where(design.active, jnp.diff(sites["potential"], axis=0) - drift, 0)


def gap_shocks(design: PanelDesign, sites: Sites) -> Cells:
    """ν as the paths imply it; 0 off the panel."""
    shift = sites["in_disaster"] * (sites["short_shock"] - sites["long_shock"])
    return jnp.where(design.active, sites["gap"] - sites["rho_z"] * previous(sites["gap"]) - shift, 0)


def _noise(design: PanelDesign, log_consumption: Cells, sites: Sites) -> Cells:
    return jnp.where(design.seen, log_consumption - sites["potential"][1:] - sites["gap"], 0)


def _noise_precision(design: PanelDesign, sites: Sites) -> Cells:
    return design.seen * by_year(design.noise_era, sites["sigma_epsilon"] ** -2)


def _alternate_years(path: Array) -> list[Array]:
    return [(jnp.arange(len(path)) % 2 == parity)[:, None] for parity in (0, 1)]


def _below_top(cells: Array) -> Array:
    return jnp.pad(cells, ((1, 0), (0, 0)))


def initial_rows(design: PanelDesign) -> Array:
    """Where `potential` holds the initial levels."""
    active = _below_top(design.active)
    return following(active) & ~active


def draw_potential(design: PanelDesign, log_consumption: Cells, key: Array, sites: Sites) -> Sites:
    potential, initial = sites["potential"], initial_rows(design) / design.initial_sd**2
    link, fit = _below_top(design.active * sites["sigma_eta"] ** -2), _noise_precision(design, sites)
    precision = _below_top(fit) + link + following(link) + initial
    noise = jax.random.normal(key, potential.shape) * jnp.sqrt(precision)
    for turn in _alternate_years(potential):
        now = sites | {"potential": potential}
        scaled = link * _below_top(trend_shocks(design, now))
        score = _below_top(fit * _noise(design, log_consumption, now)) - scaled + following(scaled)
        score += initial * (design.first_level - potential)
        potential += jnp.where(turn & (precision > 0), (score + noise) / precision, 0)
    return {"potential": potential}


def draw_gap(design: PanelDesign, log_consumption: Cells, key: Array, sites: Sites) -> Sites:
    gap, rho = sites["gap"], sites["rho_z"]
    link, fit = design.active * sites["sigma_nu"] ** -2, _noise_precision(design, sites)
    precision = fit + link + rho**2 * following(link)
    noise = jax.random.normal(key, gap.shape) * jnp.sqrt(precision)
    for turn in _alternate_years(gap):
        now = sites | {"gap": gap}
        scaled = link * gap_shocks(design, now)
        score = fit * _noise(design, log_consumption, now) - scaled + rho * following(scaled)
        gap += jnp.where(turn & design.active, (score + noise) / precision, 0)
    return {"gap": gap}


def draw_world(design: PanelDesign, key: Array, sites: Sites) -> Sites:
    together, alone, now = sites["p_enter_given_world"], sites["p_enter_alone"], sites["in_disaster"]
    support = jnp.where(now, jnp.log(together / alone), jnp.log1p(-together) - jnp.log1p(-alone))
    log_odds = logit(sites["p_world"]) + jnp.where(design.active & ~previous(now), support, 0).sum(1)
    return {"world_disaster": jax.random.logistic(key, log_odds.shape) < log_odds}


def draw_country_indicators(design: PanelDesign, key: Array, sites: Sites) -> Sites:
    now, long, gap_shift = (
        sites["in_disaster"],
        sites["long_shock"],
        sites["short_shock"] - sites["long_shock"],
    )
    calm = sites | {"in_disaster": jnp.zeros_like(now)}
    log_ratio = long * (trend_shocks(design, calm) - long / 2) / sites["sigma_eta"] ** 2
    log_ratio += gap_shift * (gap_shocks(design, calm) - gap_shift / 2) / sites["sigma_nu"] ** 2
    uniform = truncated.open_uniform(key, now.shape)
    threshold = uniform * jnp.exp(-log_ratio) / (1 - uniform)
    entry = entry_probability(sites, sites["world_disaster"])[:, None]
    for turn in _alternate_years(now):
        chance = jnp.where(previous(now), sites["p_stay"], entry)
        ahead = next_year_odds(design.active, sites | {"in_disaster": now})
        now = jnp.where(turn, threshold * (1 - chance) < chance * ahead, now)
    return {"in_disaster": now}


def draw_short_shocks(design: PanelDesign, key: Array, sites: Sites) -> Sites:
    link, prior = sites["in_disaster"] * sites["sigma_nu"] ** -2, sites["sigma_star"] ** -2
    score = link * (gap_shocks(design, sites) + sites["short_shock"]) + prior * sites["phi_star"]
    precision = link + prior
    return {"short_shock": truncated.draw_normal(key, score / precision, lax.rsqrt(precision), upper=0.0)}


def draw_long_shocks(design: PanelDesign, key: Array, sites: Sites) -> Sites:
    trend, gap = (sites["in_disaster"] * sites[name] ** -2 for name in ("sigma_eta", "sigma_nu"))
    score = trend * trend_shocks(design, sites) - gap * gap_shocks(design, sites)
    prior = sites["theta"], sites["sigma_theta"]
    return {"long_shock": draw_mean(key, prior, sites["long_shock"], score, trend + gap)}


def draw_means(priors: Priors, design: PanelDesign, key: Array, sites: Sites) -> Sites:
    """Trend growth and the mean long-run shock, which are independent given the paths."""
    mu_key, theta_key = jax.random.split(key)
    link, long = design.active * sites["sigma_eta"] ** -2, design.active * sites["sigma_theta"] ** -2
    score = _by_era(design.growth_era, link * trend_shocks(design, sites))
    theta_score = (long * (sites["long_shock"] - sites["theta"])).sum()
    return {
        "mu": draw_mean(mu_key, priors.mu, sites["mu"], score, _by_era(design.growth_era, link)),
        "theta": draw_mean(theta_key, priors.theta, sites["theta"], theta_score, long.sum()),
    }


def spread_density(design: PanelDesign, log_consumption: Cells, sites: Sites) -> Density:
    """Each country's likelihood of ρ and the standard deviations, from the paths' sums of squares."""
    years, observations = design.active.sum(0), _by_era(design.noise_era, design.seen)
    gap_shock, lagged = gap_shocks(design, sites), design.active * previous(sites["gap"])
    noise = _by_era(design.noise_era, _noise(design, log_consumption, sites) ** 2)
    trend = (trend_shocks(design, sites) ** 2).sum(0)
    long = (design.active * (sites["long_shock"] - sites["theta"]) ** 2).sum(0)
    gap, cross, lagged_squares = (gap_shock**2).sum(0), (gap_shock * lagged).sum(0), (lagged**2).sum(0)

    def normal(count: Array, squares: Array, sd: Array) -> Array:
        return -count * jnp.log(sd) - 0.5 * squares / sd**2

    def density(values: Sites) -> Array:
        change = values["rho_z"] - sites["rho_z"]
        return (
            normal(observations, noise, values["sigma_epsilon"]).sum(0)
            + normal(years, trend, values["sigma_eta"])
            + normal(years, gap - 2 * change * cross + change**2 * lagged_squares, values["sigma_nu"])
            + normal(years, long, values["sigma_theta"])
        )

    return density


def _by_era(era: Array, cells: Array) -> Array:
    return (era[..., None] * cells[:, None]).sum(0)
