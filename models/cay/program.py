"""The model as a NumPyro program, in its augmented and collapsed forms.

All but `augmented` take a design in its standard basis.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpyro
from jax import Array
from jaxtyping import ArrayLike, Bool, Float
from numpyro import distributions as dist

from zoo.contract import Arrays, Sites
from zoo.distributions import LinearGaussian, StateSpaceRegression, one_series, regression_posterior
from zoo.families.regression.basis import Basis, sample_coefficients, sample_noise_variance
from zoo.families.regression.nonconjugate import NonconjugateSites
from zoo.kernels import conjugate, statespace
from zoo.models.cay.options import Trend


class CayDesign(NamedTuple):
    regressors: Float[Array, "dates coefficients"]  # levels, then changes from lag p to lead p, then a one
    present: Bool[Array, "dates"]  # false for an excluded equation, whose regressors are zero
    prior: conjugate.Prior
    ratio_sd: Float[Array, ""]  # the prior sd of (the walk's scale) / (the noise's sd)
    inclusion: Float[Array, ""]
    nonconjugate: NonconjugateSites
    basis: Basis | None
    anchor: Float[Array, ""] | None
    """If given, the coefficients have at every noise variance the prior that `prior` gives them at this one."""

    @property
    def is_signed(self) -> bool:
        """Whether the walk's scale has its conjugate prior. Any other is the prior of its size."""
        return "trend_scale" not in self.nonconjugate.priors

    def signed_prior(self, variance: Array) -> dist.Normal:
        return dist.Normal(0.0, self.ratio_sd * jnp.sqrt(variance))

    def given_variance(self, variance: ArrayLike) -> "CayDesign":
        """A design whose conjugate prior is this one's at that noise variance."""
        if self.anchor is None:
            return self
        prior = self.prior._replace(precision=self.prior.precision * variance / self.anchor)
        return self._replace(prior=prior, anchor=None)


def augmented(trend: Trend, design: CayDesign) -> None:
    """The paper's non-centred form: a standard walk times a signed scale, which is a regression coefficient."""
    has_trend = _sample_indicator(trend, design)
    variance = sample_noise_variance(design)
    coefficients = sample_coefficients(design.given_variance(variance), variance)
    scale = design.nonconjugate.sample("trend_scale", design.signed_prior(variance))
    walk = numpyro.sample("walk", dist.GaussianRandomWalk(1.0, len(design.present)))
    mean = design.regressors @ coefficients + has_trend * scale * walk
    numpyro.sample("target", dist.Normal(mean, jnp.sqrt(variance)).mask(design.present))


def collapsed(trend: Trend, design: CayDesign) -> None:
    """All that is Gaussian (the walk and the coefficients) integrated out by the Kalman filter."""
    has_trend = _sample_indicator(trend, design)
    variance = sample_noise_variance(design)
    if design.is_signed:
        ratio = numpyro.sample("ratio", ratio_prior(design, has_trend))
    else:
        ratio = design.nonconjugate.sample("trend_scale", design.signed_prior(variance)) / jnp.sqrt(variance)
    regressors, shift = design.nonconjugate.split(
        design.regressors, design.nonconjugate.sample_coefficients()
    )
    rest = design.given_variance(variance)._replace(regressors=regressors)
    law = one_series(_regression(rest, has_trend * ratio, variance))
    if design.nonconjugate.priors:
        law = dist.TransformedDistribution(law, dist.transforms.AffineTransform(shift, 1.0))
    numpyro.sample("target", law)


def conjugate_part(arrays: Arrays, sites: Sites) -> Arrays:
    """The regression that remains given the noise variance and the coefficients that are not conjugate."""
    design = arrays.design.given_variance(sites["noise_variance"])
    regressors, shift = design.nonconjugate.split(design.regressors, sites)
    return Arrays(design._replace(regressors=regressors), {"target": arrays.observed["target"] - shift})


def ratio_prior(design: CayDesign, has_trend: ArrayLike = 1) -> dist.HalfNormal:
    """|scale| / noise sd, which a priori is independent of the noise variance.

    Without the walk the ratio is idle, and its prior changes no result (Carlin and Chib 1995). Keeping it where
    a walk begins to show spares NUTS a valley between the two models.
    """
    idle = jnp.minimum(design.ratio_sd, 20 / len(design.present))
    return dist.HalfNormal(jnp.where(has_trend, design.ratio_sd, idle))


def log_ratio_prior(design: CayDesign, log_ratio: Array) -> Array:
    return ratio_prior(design).log_prob(jnp.exp(log_ratio)) + log_ratio


def log_ratio_range(design: CayDesign) -> tuple[Array, Array]:
    """Below it the walk is invisible, and above it the prior has no mass."""
    return jnp.log(1e-5 * jnp.minimum(1.0, design.ratio_sd)), jnp.log(jnp.maximum(60.0, 20 * design.ratio_sd))


def walk_plus_noise(design: CayDesign, loading: ArrayLike, noise_variance: ArrayLike = 1.0) -> LinearGaussian:
    """loading x a standard walk from zero, plus noise."""
    one = jnp.ones((1, 1))
    system = statespace.System(
        design=loading * one, transition=one, selection=one, noise_variance=noise_variance
    )
    return LinearGaussian(system, statespace.known(0.0, 1.0), len(design.present), design.present[:, None])


def given_ratio(arrays: Arrays, ratio: ArrayLike) -> conjugate.Posterior:
    """The regression's posterior and marginal likelihood, with the walk integrated out. It ignores `anchor`."""
    design, target = arrays.design, arrays.observed["target"][:, None]
    errors = walk_plus_noise(design, ratio)
    posterior, log_jacobian = regression_posterior(errors, design.regressors[:, None], design.prior, target)
    return posterior._replace(log_marginal=posterior.log_marginal + log_jacobian)


def indicator(trend: Trend, sites: Sites) -> Array:
    return sites["has_trend"] if trend == "select" else jnp.asarray(int(trend == "on"))


def to_augmented(trend: Trend, key: Array, sites: Sites, arrays: Arrays) -> Sites:
    """Draw what the collapsed form leaves out."""
    latent_key, sign_key = jax.random.split(key)
    sites, arrays = dict(sites), conjugate_part(arrays, sites)
    if arrays.design.is_signed:
        sign = jax.random.rademacher(sign_key, ())
        ratio = sites.pop("ratio") * sign / _narrowing(trend, sites, arrays.design)
    else:
        ratio = ratio_of(sites)
    law = _regression(arrays.design, indicator(trend, sites) * ratio, sites["noise_variance"])
    coefficients, walk = law.sample_latent(latent_key, arrays.observed["target"][:, None])
    scale = ratio * jnp.sqrt(sites["noise_variance"])
    return sites | {"coefficients": coefficients, "trend_scale": scale, "walk": walk[:, 0]}


def to_collapsed(trend: Trend, key: Array | None, sites: Sites, arrays: Arrays) -> Sites:
    return sites | {"ratio": ratio_of(sites) * _narrowing(trend, sites, arrays.design)}


def ratio_of(sites: Sites) -> Array:
    return jnp.abs(sites["trend_scale"]) / jnp.sqrt(sites["noise_variance"])


def _narrowing(trend: Trend, sites: Sites, design: CayDesign) -> Array:
    return ratio_prior(design, indicator(trend, sites)).scale / design.ratio_sd


def _sample_indicator(trend: Trend, design: CayDesign) -> Array:
    if trend != "select":
        return indicator(trend, {})
    return jnp.asarray(numpyro.sample("has_trend", dist.Bernoulli(design.inclusion)))


def _regression(design: CayDesign, ratio: ArrayLike, variance: Array) -> StateSpaceRegression:
    errors = walk_plus_noise(design, ratio)
    return StateSpaceRegression(errors, design.regressors[:, None], design.prior, variance)
