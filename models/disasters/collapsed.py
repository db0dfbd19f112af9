"""Draws from the Kalman filter given the disasters: the linear parameters, and all that was integrated out."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from zoo.contract import Sites
from zoo.models.disasters import filtering
from zoo.models.disasters.conditionals import draw_mean
from zoo.models.disasters.design import Cells, PanelDesign
from zoo.models.disasters.filtering import Information, Pair, Panel, Years
from zoo.models.disasters.options import Priors


def draw_growth(priors: Priors, panel: Panel, key: Array, sites: Sites) -> Sites:
    """Each era's trend growth, then the mean long-run shock, each from its normal conditional.

    Forecast errors are linear in these, so one pass filters a column for each, and one for the errors as they
    stand.
    """
    design, years = panel.design, filtering.system(panel, sites)
    eras = design.growth_era.shape[1]
    column = jnp.arange(eras + 2)[:, None]
    is_theta, is_error = column == eras, column == eras + 1
    growing = jnp.pad(design.growth_era, ((0, 0), (0, 2)))[..., None] * design.active[:, None]
    drift = Pair(
        jnp.where(is_error, years.drift.level[:, None], growing),
        jnp.where(is_error, years.drift.gap[:, None], -1.0 * (is_theta & sites["in_disaster"][:, None])),
    )
    products = filtering.error_products(design, years._replace(drift=drift), sites["rho_z"])

    mu_key, theta_key = jax.random.split(key)
    scores, mu = -products[-1], list(sites["mu"])
    for era, normal in enumerate(jax.random.normal(mu_key, sites["mu"].shape)):
        era_key = jax.random.fold_in(mu_key, era)
        mu[era] = draw_mean(era_key, priors.mu, mu[era], scores[era], products[era, era], normal)
        scores -= (mu[era] - sites["mu"][era]) * products[era]
    theta = draw_mean(theta_key, priors.theta, sites["theta"], scores[eras].sum(), products[eras, eras].sum())
    return {"mu": jnp.stack(mu), "theta": theta}


def condition_shocks(design: PanelDesign, log_consumption: Cells, sites: Sites, noise: Cells) -> Sites:
    """Turn prior draws of the normal shocks (in `sites`, and `noise`) into draws given the data.

    This is Durbin and Koopman's (2002) simulation smoother: add the shocks' means given what the prior draws
    leave unexplained.
    """
    active, struck, rho = design.active, sites["in_disaster"], sites["rho_z"]
    panel = Panel.of(design._replace(first_level=sites["initial_level"]), log_consumption - noise)
    years = filtering.system(panel, sites)
    drift = Pair(
        years.drift.level + active * (sites["trend_shock"] + sites["gap_shock"]),
        years.drift.gap + active * sites["gap_shock"] - struck * (sites["long_shock"] - sites["theta"]),
    )
    level_variance = years.shock_cov.level.at[0].add(design.initial_sd**2)
    years = years._replace(drift=drift, shock_cov=years.shock_cov._replace(level=level_variance))

    def step(state: Pair, inputs: tuple[Years, Information]) -> tuple[Pair, Pair]:
        year, information = inputs
        forecast = filtering.predict(state, year.drift, rho)
        score = filtering.recentre(filtering.convolve(information, year.shock_cov), forecast).score
        shift = year.shock_cov.times(score)
        return Pair(forecast.level + shift.level, forecast.gap + shift.gap), score

    start, _ = filtering.initial_state(design)
    _, score = lax.scan(step, start, (years, filtering.backward_information(years, rho)))
    return {
        "initial_level": sites["initial_level"] + design.initial_sd**2 * score.level[0],
        "trend_shock": sites["trend_shock"] + active * sites["sigma_eta"] ** 2 * score.level,
        "gap_shock": sites["gap_shock"] + active * sites["sigma_nu"] ** 2 * (score.level + score.gap),
        "long_shock": sites["long_shock"] - struck * sites["sigma_theta"] ** 2 * score.gap,
    }
