"""NumPyro faces of the kernels: distributions whose `log_prob` is the Kalman filter."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import ArrayLike, Float
from numpyro.distributions import Distribution, TransformedDistribution, constraints
from numpyro.distributions.transforms import ReshapeTransform

from zoo.kernels import conjugate, kalman, smoother, statespace
from zoo.kernels.kalman import Observations, Present
from zoo.kernels.statespace import Start, System


class LinearGaussian(Distribution):
    """The observations (periods x series) of a state-space system, with its states integrated out.

    Cells where `present` is false do not count. Under a diffuse start `log_prob` is the diffuse likelihood, and
    simulations begin the diffuse states at their mean.
    """

    pytree_data_fields = ("system", "start", "present")
    support = constraints.real_matrix

    def __init__(self, system: System, start: Start, periods: int, present: Present = None) -> None:
        self.system, self.start, self.present = system, start, present
        # Validation would take a NaN in a missing cell for a value outside the support.
        super().__init__(event_shape=(periods, statespace.sizes(system).series), validate_args=False)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        periods = self.event_shape[0]
        return _draws(
            lambda key: statespace.simulate(key, self.system, self.start, periods)[1], key, sample_shape
        )

    def log_prob(self, value: Observations) -> Array:
        return _each(lambda one: kalman.log_likelihood(self.system, self.start, one, self.present), value)

    def sample_states(self, key: Array, value: Observations) -> smoother.Path:
        """A draw of the states given the observations."""
        return smoother.durbin_koopman(key, self.system, self.start, value, self.present)


class StateSpaceRegression(Distribution):
    """regressors x coefficients + sqrt(variance) x errors, with the coefficients and states integrated out.

    `errors` is a `LinearGaussian` with a proper start and mean zero. The coefficients follow `prior` given
    `variance`.
    """

    pytree_data_fields = ("errors", "regressors", "prior", "noise_variance")
    support = constraints.real_matrix

    def __init__(
        self,
        errors: LinearGaussian,
        regressors: Float[Array, "periods series k"],
        prior: conjugate.Prior,
        variance: ArrayLike,
    ) -> None:
        self.errors, self.regressors, self.prior, self.noise_variance = errors, regressors, prior, variance
        super().__init__(event_shape=errors.event_shape, validate_args=False)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        def draw(key: Array) -> Array:
            coefficients_key, errors_key = jax.random.split(key)
            spread = jax.random.normal(coefficients_key, self.prior.mean.shape) / jnp.sqrt(
                self.prior.precision
            )
            noise = self.regressors @ spread + self.errors.sample(errors_key)
            return self.regressors @ self.prior.mean + jnp.sqrt(self.noise_variance) * noise

        return _draws(draw, key, sample_shape)

    def log_prob(self, value: Observations) -> Array:
        def density(one: Observations) -> Array:
            posterior, log_jacobian = regression_posterior(self.errors, self.regressors, self.prior, one)
            return (
                conjugate.log_marginal_given_variance(self.prior, posterior, self.noise_variance)
                + log_jacobian
            )

        return _each(density, value)

    def sample_latent(self, key: Array, value: Observations) -> tuple[Float[Array, "k"], smoother.Path]:
        """A draw of the coefficients and of the errors' states, given the observations."""
        coefficients_key, states_key = jax.random.split(key)
        posterior, _ = regression_posterior(self.errors, self.regressors, self.prior, value)
        coefficients = conjugate.draw_coefficients(coefficients_key, posterior, self.noise_variance)
        errors = (value - self.regressors @ coefficients) / jnp.sqrt(self.noise_variance)
        return coefficients, self.errors.sample_states(states_key, errors)


def one_series(law: Distribution) -> Distribution:
    """A law of periods x 1 observations as the law of a vector."""
    return TransformedDistribution(law, ReshapeTransform(law.event_shape[:1], law.event_shape))


def regression_posterior(
    errors: LinearGaussian,
    regressors: Float[Array, "periods series k"],
    prior: conjugate.Prior,
    value: Observations,
) -> tuple[conjugate.Posterior, Array]:
    """The posterior of the whitened regression, and the log Jacobian to add to its marginal likelihoods."""
    white = kalman.whiten(errors.system, errors.start, value, regressors, errors.present)
    rows = None if errors.present is None else errors.present.sum()
    return conjugate.update(prior, white.regressors, white.target, rows=rows), white.log_jacobian


def _draws(draw: Callable[[Array], Array], key: Array, shape: tuple[int, ...]) -> Array:
    if not shape:
        return draw(key)
    values = jax.vmap(draw)(jax.random.split(key, math.prod(shape)))
    return values.reshape(*shape, *values.shape[1:])


def _each(density: Callable[[Array], Array], values: Array) -> Array:
    return jnp.vectorize(density, signature="(t,s)->()")(values)
