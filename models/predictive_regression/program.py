"""The model as a NumPyro program, and its regression given the errors' persistence."""

from typing import NamedTuple

import jax.numpy as jnp
import numpyro
from jax import Array
from jaxtyping import Float
from numpyro import distributions as dist

from zoo.contract import Arrays
from zoo.distributions import LinearGaussian, one_series
from zoo.families.regression.basis import Basis, sample_coefficients
from zoo.families.regression.nonconjugate import OwnPriors
from zoo.families.regression.prior import sample_noise_variance
from zoo.kernels import conjugate, statespace
from zoo.program import restrict


class Design(NamedTuple):
    regressors: Float[Array, "dates+1 2"]  # a one and the lagged predictor, from the conditioning date on
    first_target: Float[Array, ""]  # conditioned on
    prior: conjugate.Prior
    ar_mean: Float[Array, ""]
    ar_precision: Float[Array, ""]  # per unit of noise variance, like the coefficients'
    ar_bound: Float[Array, ""]  # one, or infinite
    own: OwnPriors = OwnPriors()
    basis: Basis | None = None


def program(design: Design) -> None:
    own, own_ar = design.own, design.own.prior("error_ar")
    variance = sample_noise_variance(design.prior, own.prior("noise_variance"))
    fitted = design.regressors @ sample_coefficients(design, variance)
    conjugate_ar = dist.Normal(design.ar_mean, jnp.sqrt(variance / design.ar_precision))
    error_ar = numpyro.sample("error_ar", own_ar.distribution() if own_ar else conjugate_ar)
    restrict("stationarity", jnp.abs(error_ar) < design.ar_bound)
    one, dates = jnp.ones((1, 1)), len(fitted) - 1
    system = statespace.System(
        one, error_ar * one, one, variance, observation_intercept=statespace.Varying(fitted[1:, None])
    )
    law = LinearGaussian(
        system, statespace.known(error_ar * (design.first_target - fitted[0]), variance), dates
    )
    numpyro.sample("target", one_series(law))


def all_targets(arrays: Arrays) -> Float[Array, "dates+1"]:
    return jnp.append(arrays.design.first_target, arrays.observed["target"])


def given_ar(arrays: Arrays, error_ar: Array) -> conjugate.Posterior:
    """The quasi-differenced regression. Its `log_marginal` is the joint density of the data and `error_ar`.

    The design is in its standard basis.
    The prior of `error_ar` scales with the noise variance, so it counts as one more observation of that variance.
    """
    design, target = arrays.design, all_targets(arrays)
    regressors = jnp.vstack([design.regressors[1:] - error_ar * design.regressors[:-1], jnp.zeros(2)])
    from_prior = jnp.sqrt(design.ar_precision) * (error_ar - design.ar_mean)
    posterior = conjugate.update(
        design.prior, regressors, jnp.append(target[1:] - error_ar * target[:-1], from_prior)
    )
    log_joint = posterior.log_marginal + 0.5 * jnp.log(design.ar_precision)
    return posterior._replace(
        log_marginal=jnp.where(jnp.abs(error_ar) < design.ar_bound, log_joint, -jnp.inf)
    )
