"""The posterior without sampling: given the ratio of walk to noise all is conjugate, so one integral remains."""

from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import optimize, special, stats

from zoo.contract import Arrays
from zoo.kernels import conjugate
from zoo.models.cay.options import Trend
from zoo.models.cay.program import Design, given_ratio, ratio_prior
from zoo.sampling.compilation import use_persistent_cache
from zoo.sampling.engine import on_device

_NODES = 500


def log_ratio_range(design: Design) -> tuple[Array, Array]:
    """Below it the walk is invisible, and above it the prior has no mass."""
    return jnp.log(1e-5 * jnp.minimum(1.0, design.ratio_sd)), jnp.log(jnp.maximum(60.0, 20 * design.ratio_sd))


@dataclass(frozen=True)
class ExactPosterior:
    """A mixture of conjugate posteriors, one for each ratio; the first ratio is zero, for no walk."""

    weights: np.ndarray
    ratios: np.ndarray
    nodes: conjugate.Posterior
    log_marginal: float
    log_bayes_factor: float
    """For the walk against none."""
    inclusion_probability: float
    """If the walk's presence is estimated, whatever the model's `trend` is."""

    @property
    def coefficients(self) -> np.ndarray:
        return self.weights @ np.asarray(self.nodes.mean)

    @property
    def noise_variance(self) -> float:
        return float(self.weights @ (self.nodes.scale / (self.nodes.shape - 1)))

    @property
    def trend_sd(self) -> float:
        noise_sd = np.sqrt(self.nodes.scale) * special.poch(self.nodes.shape, -0.5)
        return float(self.weights @ (self.ratios * noise_sd))

    def prior_share(self, prior: conjugate.Prior) -> float:
        """The part of the noise variance's posterior mean that the prior's scale supplies."""
        return float(prior.scale) / float(self.weights @ self.nodes.scale)

    def coefficient_band(self, position: int) -> tuple[float, float]:
        """The equal-tailed 90% band."""
        column = np.linalg.inv(self.nodes.root)[:, :, position]
        spread = np.sqrt((column**2).sum(1) * self.nodes.scale / self.nodes.shape)
        return self._band(stats.t(2 * self.nodes.shape, self.nodes.mean[:, position], spread), lambda x: x)

    def noise_variance_band(self) -> tuple[float, float]:
        return self._band(stats.invgamma(self.nodes.shape, scale=self.nodes.scale), lambda x: x)

    def trend_sd_band(self) -> tuple[float, float]:
        """For a model that imposes the walk."""
        scales = self.nodes.scale * np.maximum(self.ratios, self.ratios[1]) ** 2
        return self._band(stats.invgamma(self.nodes.shape, scale=scales), np.sqrt)

    def _band(self, laws: stats.rv_continuous, transform: Callable[[float], float]) -> tuple[float, float]:
        def quantile(level: float) -> float:
            bracket = laws.ppf(level / 2).min(), laws.isf((1 - level) / 2).max()
            return transform(
                optimize.brentq(lambda x: self.weights @ laws.cdf(x) - level, *bracket, xtol=1e-14)
            )

        return quantile(0.05), quantile(0.95)


def exact_posterior(trend: Trend, arrays: Arrays) -> ExactPosterior:
    use_persistent_cache()
    ratios, log_masses, nodes = jax.device_get(_at_nodes(on_device(arrays)))
    without_walk, with_walk = nodes.log_marginal[0], log_masses + nodes.log_marginal[1:]
    log_bayes_factor = float(special.logsumexp(with_walk) - without_walk)
    inclusion = {"select": float(arrays.design.inclusion), "on": 1.0, "off": 0.0}[trend]
    with np.errstate(divide="ignore"):
        joint = np.append(np.log1p(-inclusion) + without_walk, np.log(inclusion) + with_walk)
    probability = float(special.expit(special.logit(float(arrays.design.inclusion)) + log_bayes_factor))
    return ExactPosterior(
        special.softmax(joint), ratios, nodes, float(special.logsumexp(joint)), log_bayes_factor, probability
    )


@jax.jit
def _at_nodes(arrays: Arrays) -> tuple[Array, Array, conjugate.Posterior]:
    grid = jnp.linspace(*log_ratio_range(arrays.design), _NODES)
    log_masses = jax.nn.log_softmax(ratio_prior(arrays.design).log_prob(jnp.exp(grid)) + grid)
    ratios = jnp.append(0.0, jnp.exp(grid))
    return ratios, log_masses, jax.lax.map(lambda ratio: given_ratio(arrays, ratio), ratios)
