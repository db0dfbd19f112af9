"""The generative program, and the arrays that it is given."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jaxtyping import Float, Int

from zoo.contract import Sites
from zoo.kernels import latent_var, triangular_var
from zoo.kernels.conjugate import Prior
from zoo.kernels.linalg import matvec
from zoo.kernels.triangular_var import Triangular
from zoo.kernels.var import simulate


class Readings(NamedTuple):
    """How latent factors are read: reading = loading @ factors + N(0, I), with zero rows where none is taken."""

    loading: Float[Array, "lags+t factor factor"]
    start: Float[Array, "lags factor"]
    """The readings of the initial lags, which make their prior."""


class Design(NamedTuple):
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

    def free(self, design: Design) -> np.ndarray:
        return triangular_var.free_weights(len(design.prior.shape), len(design.start), self.instruments)

    def var(self, design: Design, sites: Sites) -> Triangular:
        return Triangular(triangular_var.spread(sites["coefficient"], self.free(design)), sites["variance"])

    def unit_responses(self, design: Design, sites: Sites, horizon: int) -> Float[Array, "shock horizon+1 n"]:
        """The responses to shocks of one standard deviation."""
        coefficients, root = triangular_var.reduced_form(self.var(design, sites))
        if self.signs:
            impact = triangular_var.sign_restricted_impact(root, sites["rotation"])
        else:
            impact = root.T[design.shocked]
        return triangular_var.propagate(coefficients, impact, horizon)


def observations(design: Design, observed: Sites) -> latent_var.Observations:
    assert design.readings is not None
    return latent_var.Observations(
        jnp.vstack([design.start, observed["series"]]),
        design.readings.loading,
        jnp.vstack([design.readings.start, observed["reading"]]),
    )


def start_factors(readings: Readings, shocks: Float[Array, "lags+t factor"]) -> Float[Array, "lags factor"]:
    lags = len(readings.start)
    return jnp.linalg.solve(readings.loading[:lags], (readings.start + shocks[:lags])[..., None])[..., 0]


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
    own = (
        var.weights[observed:, size:-1].reshape(-1, lags, size)[:, :, observed:].reshape(size - observed, -1)
    )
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


class ObservedSeries(dist.Distribution):
    """The first variables of a triangular VAR, given the standardised shocks of the others, if any."""

    support = dist.constraints.real_matrix
    pytree_data_fields = ("var", "start", "shocks")

    def __init__(
        self, var: Triangular, start: Float[Array, "lags n"], shocks: Float[Array, "t factor"]
    ) -> None:
        self.var, self.start, self.shocks = var, start, shocks
        super().__init__(event_shape=(len(shocks), start.shape[1] - shocks.shape[1]))

    def sample(self, key: Array | None, sample_shape: tuple[int, ...] = ()) -> Array:
        assert key is not None
        coefficients, root = triangular_var.reduced_form(self.var)

        def one(noise: Array) -> Array:
            return simulate(coefficients, self.start, jnp.hstack([noise, self.shocks]) @ root.T)[
                :, : noise.shape[1]
            ]

        return jnp.vectorize(one, signature="(t,n)->(t,n)")(jax.random.normal(key, self.shape(sample_shape)))

    def log_prob(self, value: Array, intermediates: None = None) -> Array:
        def one(series: Array) -> Array:
            errors = triangular_var.residuals(
                self.var, with_factors(self.var, self.start, series, self.shocks)
            )
            observed = series.shape[1]
            return jax.scipy.stats.norm.logpdf(
                errors[:, :observed], scale=jnp.sqrt(self.var.variance[:observed])
            ).sum()

        return jnp.vectorize(one, signature="(t,n)->()")(value)


class Coefficients(dist.Distribution):
    """A VAR's free weights, if those of the same VAR in deviations from `origin` are independent normals."""

    support = dist.constraints.real_vector
    pytree_data_fields = ("centred", "origin")
    pytree_aux_fields = ("lags", "instruments")

    def __init__(
        self, centred: dist.Distribution, origin: Float[Array, " n"], lags: int, instruments: int
    ) -> None:
        self.centred, self.origin, self.lags, self.instruments = centred, origin, lags, instruments
        super().__init__(event_shape=centred.event_shape)

    def _shifted(self, values: Array, by: Array) -> Array:
        free = triangular_var.free_weights(len(by), self.lags, self.instruments)

        def one(values: Array) -> Array:
            return triangular_var.shifted(triangular_var.spread(values, free), by)[free]

        return jnp.vectorize(one, signature="(k)->(k)")(values)

    def sample(self, key: Array | None, sample_shape: tuple[int, ...] = ()) -> Array:
        return self._shifted(jnp.asarray(self.centred.sample(key, sample_shape)), self.origin)

    def log_prob(self, value: Array, intermediates: None = None) -> Array:
        return jnp.asarray(self.centred.log_prob(self._shifted(value, -self.origin)))


def parameters(form: Form, design: Design) -> Triangular:
    """The prior. The rotation does not enter the likelihood, so its posterior is its prior."""
    prior, free = design.prior, form.free(design)
    variance = jnp.asarray(
        numpyro.sample("variance", dist.InverseGamma(prior.shape, prior.scale).to_event(1))
    )
    sd = jnp.sqrt(variance[:, None] / prior.precision)
    centred = dist.Normal(prior.mean[free], sd[free]).to_event(1)
    coefficient = jnp.asarray(
        numpyro.sample(
            "coefficient", Coefficients(centred, design.origin, len(design.start), form.instruments)
        )
    )
    if form.signs:
        numpyro.sample("rotation", dist.Uniform())
    return Triangular(triangular_var.spread(coefficient, free), variance)


def program(form: Form, design: Design) -> None:
    """The augmented form. The aggregates and latent factors feed each other, so the sites are their shocks."""
    var, readings, lags = parameters(form, design), design.readings, len(design.start)
    if readings is None:
        numpyro.sample("series", ObservedSeries(var, design.start, jnp.zeros((len(design.periods), 0))))
        return
    standard = dist.Normal().expand(readings.loading.shape[:2]).to_event(2)
    shocks = jnp.asarray(numpyro.sample("factor_shocks", standard))
    start = jnp.hstack([design.start, start_factors(readings, shocks)])
    series = jnp.asarray(numpyro.sample("series", ObservedSeries(var, start, shocks[lags:])))
    factors = with_factors(var, start, series, shocks[lags:])[lags:, series.shape[1] :]
    numpyro.deterministic("factor", factors)
    numpyro.sample("reading", dist.Normal(matvec(readings.loading[lags:], factors)).to_event(2))


def collapsed(form: Form, design: Design, observed: Sites) -> None:
    """The program at its observations, with any latent factors integrated out by the filter."""
    if design.readings is None:
        numpyro.handlers.condition(program, observed)(form, design)
    else:
        numpyro.factor(
            "filter", latent_var.log_likelihood(parameters(form, design), observations(design, observed))
        )
