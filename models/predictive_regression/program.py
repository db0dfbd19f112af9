"""The model as a NumPyro program, and its regression given the errors' persistence."""

from typing import NamedTuple

import jax.numpy as jnp
import numpyro
from jax import Array
from jaxtyping import Float
from numpyro import distributions as dist

from zoo.contract import Arrays
from zoo.distributions import LinearGaussian, one_series
from zoo.families.regression.basis import Basis, sample_coefficients, sample_noise_variance
from zoo.families.regression.nonconjugate import NonconjugateSites
from zoo.kernels import conjugate
from zoo.kernels.statespace import Start, System, Varying, known
from zoo.program import restrict


class PredictiveDesign(NamedTuple):
    regressors: Float[Array, "dates+1 2"]  # a one and the lagged predictor, from the conditioning date on
    first_target: Float[Array, ""]  # conditioned on
    prior: conjugate.Prior
    ar_mean: Float[Array, ""]
    ar_precision: Float[Array, ""]  # per unit of noise variance, like the coefficients'
    ar_bound: Float[Array, ""]  # one, or infinite
    nonconjugate: NonconjugateSites
    basis: Basis | None


def program(design: PredictiveDesign) -> None:
    variance = sample_noise_variance(design)
    fitted = design.regressors @ sample_coefficients(design, variance)
    conjugate_ar = dist.Normal(design.ar_mean, jnp.sqrt(variance / design.ar_precision))
    error_ar = design.nonconjugate.sample("error_ar", conjugate_ar)
    restrict("stationarity", jnp.abs(error_ar) < design.ar_bound)
    system, start = state_space(fitted[1:], design.first_target - fitted[0], error_ar, variance)
    numpyro.sample("target", one_series(LinearGaussian(system, start, len(fitted) - 1)))


def state_space(
    fitted: Array, earlier_error: Array, error_ar: Array, variance: Array
) -> tuple[System, Start]:
    """The state is the regression's error."""
    one = jnp.ones((1, 1))
    system = System(one, error_ar * one, one, variance, observation_intercept=Varying(fitted[:, None]))
    return system, known(error_ar * earlier_error, variance)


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
    differenced = jnp.append(target[1:] - error_ar * target[:-1], from_prior)
    posterior = conjugate.update(design.prior, regressors, differenced)
    log_joint = posterior.log_marginal + 0.5 * jnp.log(design.ar_precision)
    is_allowed = jnp.abs(error_ar) < design.ar_bound
    return posterior._replace(log_marginal=jnp.where(is_allowed, log_joint, -jnp.inf))
