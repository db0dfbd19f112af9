"""The generative program, and the arrays that it is given."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.scipy.stats import norm
from jaxtyping import Float, Int

from zoo.contract import Sites
from zoo.distributions import FromFunctions
from zoo.kernels import latent_var, triangular_var
from zoo.kernels.conjugate import Prior
from zoo.kernels.linalg import matvec
from zoo.kernels.triangular_var import Triangular
from zoo.kernels.var import impulse_responses, simulate


class Readings(NamedTuple):
    """How latent factors are read: reading = loading @ factors + N(0, I), with zero rows where none is taken."""

    loading: Float[Array, "lags+t factor factor"]
    start: Float[Array, "lags factor"]
    """The readings of the initial lags, which make their prior."""


class VarDesign(NamedTuple):
    prior: Prior
    """One row an equation, of the VAR in deviations from `origin`."""
    origin: Float[Array, " n"]
    start: Float[Array, "lags observed"]
    periods: Int[Array, " t"]
    shocked: Int[Array, " shock"]
    """Each shock's own variable, whose impact response sets the shock's size."""
    readings: Readings | None = None
    """None where the factors are among the observed series."""


class Form(NamedTuple):
    """What fixes the program's structure, besides the shapes of its arrays."""

    instruments: int
    signs: bool

    def free(self, design: VarDesign) -> np.ndarray:
        return triangular_var.free_weights(len(design.prior.shape), len(design.start), self.instruments)

    def var(self, design: VarDesign, sites: Sites) -> Triangular:
        return Triangular(triangular_var.spread(sites["coefficient"], self.free(design)), sites["variance"])

    def unit_responses(
        self, design: VarDesign, sites: Sites, horizon: int
    ) -> Float[Array, "shock horizon+1 n"]:
        """The responses to shocks of one standard deviation."""
        coefficients, root = triangular_var.reduced_form(self.var(design, sites))
        if self.signs:
            impact = triangular_var.sign_restricted_impact(root, sites["rotation"])
        else:
            impact = root.T[design.shocked]
        return impulse_responses(coefficients, impact, horizon)


def observations(design: VarDesign, observed: Sites) -> latent_var.Observations:
    assert design.readings is not None
    return latent_var.Observations(
        jnp.vstack([design.start, observed["series"]]),
        design.readings.loading,
        jnp.vstack([design.readings.start, observed["reading"]]),
    )


def estimates(loading: Array, reading: Array) -> tuple[Float[Array, "row factor"], Array]:
    """The factors' estimates behind the readings, and where there is none."""
    unread = jnp.diagonal(loading, axis1=1, axis2=2) == 0
    invertible = loading + unread[..., None] * jnp.eye(unread.shape[1])
    return jnp.linalg.solve(invertible, reading[..., None])[..., 0], unread


def start_rows(design: VarDesign, shocks: Float[Array, "lags+t factor"]) -> Float[Array, "lags n"]:
    """The initial lags, with latent factors from their standardised shocks."""
    assert design.readings is not None
    (loading, reading), lags = design.readings, len(design.start)
    factors = jnp.linalg.solve(loading[:lags], (reading + shocks[:lags])[..., None])[..., 0]
    return jnp.hstack([design.start, factors])


def with_factors(
    var: Triangular,
    start: Float[Array, "lags n"],
    series: Float[Array, "t observed"],
    shocks: Float[Array, "t factor"],
) -> Float[Array, "lags+t n"]:
    """All the variables: the factors follow from their standardised shocks and the observed series."""
    (lags, size), observed = start.shape, series.shape[1]
    if observed == size:
        return jnp.vstack([start, series])
    known = jnp.vstack([start[:, :observed], series])
    without = triangular_var.residuals(var, jnp.pad(known, ((0, 0), (0, size - observed))))
    drive = (jnp.sqrt(var.variance[observed:]) * shocks - without[:, observed:]).T
    slopes = var.weights[observed:, size:-1].reshape(-1, lags, size)
    own = slopes[:, :, observed:].reshape(size - observed, -1)
    solved = jnp.linalg.solve(var.contemporaneous[observed:, observed:], jnp.hstack([own, drive])).T
    later = simulate(solved[: own.shape[1]], start[:, observed:], solved[own.shape[1] :])
    return jnp.hstack([known, jnp.vstack([start[:, observed:], later])])


def factor_shocks(
    var: Triangular, data: latent_var.Observations, factors: Float[Array, "lags+t factor"]
) -> Array:
    """The standard normals that give these factors."""
    first = (matvec(data.loading, factors) - data.reading)[: var.lags]
    errors = triangular_var.residuals(var, jnp.hstack([data.known, factors])) / jnp.sqrt(var.variance)
    return jnp.vstack([first, errors[:, data.known.shape[1] :]])


def _series(
    var: Triangular, start: Float[Array, "lags n"], shocks: Float[Array, "t factor"]
) -> FromFunctions:
    """The first variables of the VAR, given the standardised shocks of the others, if any."""
    periods, observed = len(shocks), start.shape[1] - shocks.shape[1]

    def draw(key: Array) -> Array:
        coefficients, root = triangular_var.reduced_form(var)
        noise = jax.random.normal(key, (periods, observed))
        return simulate(coefficients, start, jnp.hstack([noise, shocks]) @ root.T)[:, :observed]

    def logdensity(series: Array) -> Array:
        errors = triangular_var.residuals(var, with_factors(var, start, series, shocks))
        return norm.logpdf(errors[:, :observed], scale=jnp.sqrt(var.variance[:observed])).sum()

    return FromFunctions((periods, observed), draw, logdensity)


def parameters(form: Form, design: VarDesign) -> Triangular:
    """The prior. The rotation does not enter the likelihood, so its posterior is its prior."""
    prior, free = design.prior, form.free(design)
    variance = jnp.asarray(
        numpyro.sample("variance", dist.InverseGamma(prior.shape, prior.scale).to_event(1))
    )
    # The weights are independent normals in the VAR in deviations from the origin.
    centred = dist.Normal(prior.mean[free], jnp.sqrt(variance[:, None] / prior.precision)[free]).to_event(1)

    def shifted(values: Any, by: Array) -> Array:
        return triangular_var.shifted(triangular_var.spread(values, free), by)[free]

    weights = FromFunctions(
        centred.event_shape,
        lambda key: shifted(centred.sample(key), design.origin),
        lambda values: centred.log_prob(shifted(values, -design.origin)),
    )
    coefficient = jnp.asarray(numpyro.sample("coefficient", weights))
    if form.signs:
        numpyro.sample("rotation", dist.Uniform())
    return Triangular(triangular_var.spread(coefficient, free), variance)


def program(form: Form, design: VarDesign) -> None:
    """The augmented form. The aggregates and latent factors feed each other, so the sites are their shocks."""
    var, readings, lags = parameters(form, design), design.readings, len(design.start)
    if readings is None:
        numpyro.sample("series", _series(var, design.start, jnp.zeros((len(design.periods), 0))))
        return
    standard = dist.Normal().expand(readings.loading.shape[:2]).to_event(2)
    shocks = jnp.asarray(numpyro.sample("factor_shocks", standard))
    start = start_rows(design, shocks)
    series = jnp.asarray(numpyro.sample("series", _series(var, start, shocks[lags:])))
    factors = with_factors(var, start, series, shocks[lags:])[lags:, series.shape[1] :]
    numpyro.deterministic("factor", factors)
    numpyro.sample("reading", dist.Normal(matvec(readings.loading[lags:], factors)).to_event(2))


def collapsed(form: Form, design: VarDesign, observed: Sites) -> None:
    """The program at its observations, with any latent factors integrated out by the filter."""
    if design.readings is None:
        numpyro.handlers.condition(program, observed)(form, design)
    else:
        var, data = parameters(form, design), observations(design, observed)
        numpyro.factor("filter", latent_var.log_likelihood(var, data))
