"""Each country's Kalman filter given its disasters, in scalar algebra with the countries in the vector lanes.

The state is (level, gap): `gap` is z, and `level` is x + z less the latest observation. So every observation
is 0, only `level` is observed, and a tiny noise variance causes no cancellation. With k = ρ - 1,

    level[t] = level[t-1] + k gap[t-1] + μ + η + ν + I φ - (the change in the latest observation)
    gap[t]   = ρ gap[t-1] + ν + I (φ - θ)

`zoo.kernels.kalman` gives the same likelihood, but takes 2.5 times as long on 17 countries. Nor does it have the
backward information filter that the pass over the indicators needs.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from zoo.contract import Sites
from zoo.kernels import elementary
from zoo.kernels.steps import LOG_2PI
from zoo.models.disasters.design import Cells, PanelDesign, by_year, held_level, previous


class Pair(NamedTuple):
    """A vector with an entry for each state."""

    level: Array
    gap: Array


class Symmetric(NamedTuple):
    """A symmetric 2 x 2 matrix."""

    level: Array
    cross: Array
    gap: Array

    def times(self, vector: Pair) -> Pair:
        return Pair(
            self.level * vector.level + self.cross * vector.gap,
            self.cross * vector.level + self.gap * vector.gap,
        )

    def determinant(self) -> Array:
        return self.level * self.gap - self.cross**2


Belief = tuple[Pair, Symmetric]
"""The state's mean and covariance."""


class Information(NamedTuple):
    """A likelihood of the state s, proportional to exp(score's - s' precision s / 2)."""

    score: Pair
    precision: Symmetric


class Years(NamedTuple):
    """The system in each cell of the panel; a scan sees one year of it."""

    drift: Pair
    shock_cov: Symmetric
    noise_variance: Array
    seen: Array


class Panel(NamedTuple):
    """The design, and the observations as the filter uses them."""

    design: PanelDesign
    level: Cells
    change: Cells

    @classmethod
    def of(cls, design: PanelDesign, log_consumption: Cells) -> "Panel":
        level = held_level(design, log_consumption)
        return cls(design, level, level - previous(level, design.first_level))


def calm_years(panel: Panel, sites: Sites) -> Years:
    """The system without disasters."""
    design = panel.design
    growth = jnp.where(design.active, by_year(design.growth_era, sites["mu"]), 0)
    gap_variance = jnp.where(design.active, sites["sigma_nu"] ** 2, 0)
    level_variance = jnp.where(design.active, sites["sigma_eta"] ** 2 + sites["sigma_nu"] ** 2, 0)
    return Years(
        Pair(growth - panel.change, jnp.zeros_like(growth)),
        Symmetric(level_variance, gap_variance, gap_variance),
        by_year(design.noise_era, sites["sigma_epsilon"] ** 2),
        design.seen,
    )


def add_disasters(mean: Pair, cov: Symmetric, sites: Sites, in_disaster: Array, short_shock: Array) -> Belief:
    """Add disasters with known short-run shocks. The long-run shocks are integrated out."""
    level = mean.level + jnp.where(in_disaster, short_shock, 0)
    gap = mean.gap + jnp.where(in_disaster, short_shock - sites["theta"], 0)
    return Pair(level, gap), cov._replace(gap=cov.gap + jnp.where(in_disaster, sites["sigma_theta"] ** 2, 0))


def system(panel: Panel, sites: Sites) -> Years:
    """The system given the disasters in `sites`."""
    calm = calm_years(panel, sites)
    drift, cov = add_disasters(calm.drift, calm.shock_cov, sites, sites["in_disaster"], sites["short_shock"])
    return calm._replace(drift=drift, shock_cov=cov)


def initial_state(design: PanelDesign) -> Belief:
    zero = jnp.zeros(design.active.shape[1])
    return Pair(zero, zero), Symmetric(zero + design.initial_sd**2, zero, zero)


def predict(state: Pair, drift: Pair, rho: Array) -> Pair:
    return Pair(state.level + (rho - 1) * state.gap + drift.level, rho * state.gap + drift.gap)


def predict_cov(cov: Symmetric, shock_cov: Symmetric, rho: Array) -> Symmetric:
    mixed = cov.cross + (rho - 1) * cov.gap
    return Symmetric(
        cov.level + (rho - 1) * (cov.cross + mixed) + shock_cov.level,
        rho * mixed + shock_cov.cross,
        rho**2 * cov.gap + shock_cov.gap,
    )


def observe(mean: Pair, cov: Symmetric, year: Years) -> tuple[Pair, Symmetric, Array]:
    """The filtered moments and the precision of the forecast, which is 0 where nothing is seen."""
    precision = jnp.where(year.seen, 1 / (cov.level + year.noise_variance), 0)
    kept = jnp.where(year.seen, year.noise_variance * precision, 1)
    gain = cov.cross * precision
    return (
        Pair(kept * mean.level, mean.gap - gain * mean.level),
        Symmetric(kept * cov.level, kept * cov.cross, cov.gap - gain * cov.cross),
        precision,
    )


def _filter_step(rho: Array, belief: Belief, year: Years) -> tuple[Belief, tuple[Array, Array]]:
    """The next belief; the forecast's excess over the observation, and its precision."""
    forecast = predict(belief[0], year.drift, rho)
    mean, cov, precision = observe(forecast, predict_cov(belief[1], year.shock_cov, rho), year)
    return (mean, cov), (forecast.level, precision)


def log_likelihood(panel: Panel, sites: Sites) -> Array:
    """Each country's log likelihood given its indicators and short-run shocks."""
    rho, start, years = sites["rho_z"], initial_state(panel.design), system(panel, sites)

    def step(carry: tuple[Belief, Array], year: Years) -> tuple[tuple[Belief, Array], None]:
        belief, (error, precision) = _filter_step(rho, carry[0], year)
        return (
            belief,
            carry[1] + elementary.log(jnp.where(year.seen, precision, 1)) - precision * error**2,
        ), None

    return lax.scan(step, (start, -LOG_2PI * panel.design.seen.sum(0)), years)[0][1] / 2


def error_products(design: PanelDesign, years: Years, rho: Array) -> Float[Array, "column column country"]:
    """Cross products of the standardised forecast errors of several drifts, which lie along a middle axis."""

    def step(carry: tuple[Belief, Array], year: Years) -> tuple[tuple[Belief, Array], None]:
        belief, (errors, precision) = _filter_step(rho, carry[0], year)
        return (belief, carry[1] + precision * errors * errors[:, None]), None

    zero = jnp.zeros_like(years.drift.level[0])
    start = Pair(zero, zero), initial_state(design)[1]
    return lax.scan(step, (start, zero * zero[:, None]), years)[0][1]


def convolve(information: Information, cov: Symmetric) -> Information:
    """The information on a point, given that on the point plus N(0, cov): (1 + precision cov)⁻¹ times each part."""
    score, precision = information
    determinant = precision.determinant()
    trace = precision.level * cov.level + 2 * precision.cross * cov.cross + precision.gap * cov.gap
    shrink = 1 / (1 + trace + determinant * cov.determinant())
    adjugate = Pair(
        precision.gap * score.level - precision.cross * score.gap,
        precision.level * score.gap - precision.cross * score.level,
    )
    return Information(
        Pair(
            shrink * (score.level + cov.gap * adjugate.level - cov.cross * adjugate.gap),
            shrink * (score.gap + cov.level * adjugate.gap - cov.cross * adjugate.level),
        ),
        Symmetric(
            shrink * (precision.level + determinant * cov.gap),
            shrink * (precision.cross - determinant * cov.cross),
            shrink * (precision.gap + determinant * cov.level),
        ),
    )


def recentre(information: Information, point: Pair) -> Information:
    """The same information, on the distance from `point`."""
    shift = information.precision.times(point)
    return information._replace(
        score=Pair(information.score.level - shift.level, information.score.gap - shift.gap)
    )


def backward_information(years: Years, rho: Array) -> Information:
    """For each year, what its own and all later observations say about its state."""

    def step(later: Information, year: Years) -> tuple[Information, Information]:
        observed = later.precision.level + jnp.where(year.seen, 1 / year.noise_variance, 0)
        now = later._replace(precision=later.precision._replace(level=observed))
        score, precision = recentre(convolve(now, year.shock_cov), year.drift)
        column = precision.times(Pair(rho - 1, rho))
        earlier = Information(
            Pair(score.level, (rho - 1) * score.level + rho * score.gap),
            Symmetric(precision.level, column.level, (rho - 1) * column.level + rho * column.gap),
        )
        return earlier, now

    zero = jnp.zeros_like(years.noise_variance[0])
    last = Information(Pair(zero, zero), Symmetric(zero, zero, zero))
    return lax.scan(step, last, years, reverse=True)[1]
