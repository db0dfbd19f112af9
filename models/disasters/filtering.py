"""Each country's Kalman filter given its disasters, in scalar algebra with the countries in the vector lanes.

The state is (level, gap): `gap` is z, and `level` is x + z less the latest observation. So every observation
is 0, only `level` is observed, and a tiny noise variance causes no cancellation. With k = ρ - 1,

    level[t] = level[t-1] + k gap[t-1] + μ + η + ν + I φ - (the change in the latest observation)
    gap[t]   = ρ gap[t-1] + ν + I (φ - θ)

The general filter in `zoo.kernels` would serve, but cannot use this structure.
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from zoo.models.disasters.design import Cells, Design, Sites, by_year, held_level, previous


class Pair(NamedTuple):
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


class Evidence(NamedTuple):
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

    design: Design
    level: Cells
    change: Cells

    @classmethod
    def of(cls, design: Design, log_consumption: Cells) -> "Panel":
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


def strike(
    mean: Pair, cov: Symmetric, sites: Sites, in_disaster: Array, short_shock: Array
) -> tuple[Pair, Symmetric]:
    """Add disasters with known short-run shocks. The long-run shocks are integrated out."""
    return (
        Pair(
            mean.level + jnp.where(in_disaster, short_shock, 0),
            mean.gap + jnp.where(in_disaster, short_shock - sites["theta"], 0),
        ),
        cov._replace(gap=cov.gap + jnp.where(in_disaster, sites["sigma_theta"] ** 2, 0)),
    )


def system(panel: Panel, sites: Sites) -> Years:
    """The system given the disasters in `sites`."""
    calm = calm_years(panel, sites)
    drift, cov = strike(calm.drift, calm.shock_cov, sites, sites["in_disaster"], sites["short_shock"])
    return calm._replace(drift=drift, shock_cov=cov)


def initial_state(design: Design) -> tuple[Pair, Symmetric]:
    zero = jnp.zeros(design.active.shape[1])
    return Pair(zero, zero), Symmetric(zero + design.initial_sd**2, zero, zero)


def advance(state: Pair, drift: Pair, rho: Array) -> Pair:
    return Pair(state.level + (rho - 1) * state.gap + drift.level, rho * state.gap + drift.gap)


def advance_cov(cov: Symmetric, shock_cov: Symmetric, rho: Array) -> Symmetric:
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


def _filter_step(
    state: tuple[Pair, Symmetric], year: Years, rho: Array
) -> tuple[tuple[Pair, Symmetric], Array, Array]:
    """The next state, the forecast's excess over the observation, and its precision."""
    forecast = advance(state[0], year.drift, rho)
    mean, cov, precision = observe(forecast, advance_cov(state[1], year.shock_cov, rho), year)
    return (mean, cov), forecast.level, precision


def log_likelihood(panel: Panel, sites: Sites) -> Array:
    """Each country's log likelihood given its indicators and short-run shocks."""

    def step(
        state: tuple[Pair, Symmetric], year: Years
    ) -> tuple[tuple[Pair, Symmetric], tuple[Array, Array]]:
        state, error, precision = _filter_step(state, year, sites["rho_z"])
        return state, (error, precision)

    error, precision = lax.scan(step, initial_state(panel.design), system(panel, sites))[1]
    log_precision = jnp.log(jnp.where(panel.design.seen, precision / (2 * math.pi), 1))
    return 0.5 * jnp.sum(log_precision - precision * error**2, axis=0)


def error_products(design: Design, years: Years, rho: Array) -> Float[Array, "column column country"]:
    """Cross products of the standardised forecast errors of several drifts, which lie along a middle axis."""

    def step(carry: tuple[Any, Array], year: Years) -> tuple[tuple[Any, Array], None]:
        state, errors, precision = _filter_step(carry[0], year, rho)
        return (state, carry[1] + precision * errors * errors[:, None]), None

    zero = jnp.zeros_like(years.drift.level[0])
    start = Pair(zero, zero), initial_state(design)[1]
    return lax.scan(step, (start, zero * zero[:, None]), years)[0][1]


def blur(evidence: Evidence, cov: Symmetric) -> Evidence:
    """The evidence on a point, given evidence on that point plus N(0, cov): (1 + precision cov)⁻¹ times each."""
    score, precision = evidence
    sharpness = precision.determinant()
    trace = precision.level * cov.level + 2 * precision.cross * cov.cross + precision.gap * cov.gap
    shrink = 1 / (1 + trace + sharpness * cov.determinant())
    turned = Pair(
        precision.gap * score.level - precision.cross * score.gap,
        precision.level * score.gap - precision.cross * score.level,
    )
    return Evidence(
        Pair(
            shrink * (score.level + cov.gap * turned.level - cov.cross * turned.gap),
            shrink * (score.gap + cov.level * turned.gap - cov.cross * turned.level),
        ),
        Symmetric(
            shrink * (precision.level + sharpness * cov.gap),
            shrink * (precision.cross - sharpness * cov.cross),
            shrink * (precision.gap + sharpness * cov.level),
        ),
    )


def around(evidence: Evidence, point: Pair) -> Evidence:
    """The same evidence, on the distance from `point`."""
    pull = evidence.precision.times(point)
    return evidence._replace(score=Pair(evidence.score.level - pull.level, evidence.score.gap - pull.gap))


def evidence_ahead(years: Years, rho: Array) -> Evidence:
    """For each year, what its own and all later observations say about its state."""

    def step(later: Evidence, year: Years) -> tuple[Evidence, Evidence]:
        observed = later.precision.level + jnp.where(year.seen, 1 / year.noise_variance, 0)
        now = later._replace(precision=later.precision._replace(level=observed))
        score, precision = around(blur(now, year.shock_cov), year.drift)
        column = precision.times(Pair(rho - 1, rho))
        earlier = Evidence(
            Pair(score.level, (rho - 1) * score.level + rho * score.gap),
            Symmetric(precision.level, column.level, (rho - 1) * column.level + rho * column.gap),
        )
        return earlier, now

    zero = jnp.zeros_like(years.noise_variance[0])
    return lax.scan(step, Evidence(Pair(zero, zero), Symmetric(zero, zero, zero)), years, reverse=True)[1]
