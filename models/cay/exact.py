"""The posterior without sampling: given the ratio of walk to noise all is conjugate, so one integral remains.

If the coefficients' prior is independent of the noise variance, a second one runs over that variance.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import optimize, special, stats

from zoo.contract import Arrays
from zoo.families.regression.basis import standardised, to_data_matrix
from zoo.kernels import conjugate
from zoo.models.cay.options import Trend
from zoo.models.cay.program import Design, given_ratio, ratio_prior
from zoo.sampling.compilation import use_persistent_cache
from zoo.sampling.engine import on_device

_NODES = 500
# Of the log variance, in its sds from its centre. The right tail is long when few degrees of freedom are left.
_STEP = 0.12
_VARIANCE_NODES = np.sinh(np.arange(-3.2, 4.5, _STEP))


def log_ratio_range(design: Design) -> tuple[Array, Array]:
    """Below it the walk is invisible, and above it the prior has no mass."""
    return jnp.log(1e-5 * jnp.minimum(1.0, design.ratio_sd)), jnp.log(jnp.maximum(60.0, 20 * design.ratio_sd))


class Means(NamedTuple):
    """The marginal likelihood and the posterior means, at each ratio."""

    log_marginal: np.ndarray
    coefficients: np.ndarray
    variance: np.ndarray
    sd: np.ndarray


@dataclass(frozen=True)
class ExactPosterior:
    """A mixture of posteriors, one for each ratio; the first ratio is zero, for no walk.

    The bands are for the paper's preset, under which those posteriors are `nodes`.
    """

    weights: np.ndarray
    ratios: np.ndarray
    nodes: conjugate.Posterior
    means: Means
    log_marginal: float
    log_bayes_factor: float
    """For the walk against none."""
    inclusion_probability: float
    """If the walk's presence is estimated, whatever the model's `trend` is."""

    @property
    def coefficients(self) -> np.ndarray:
        return self.weights @ self.means.coefficients

    @property
    def noise_variance(self) -> float:
        return float(self.weights @ self.means.variance)

    @property
    def trend_sd(self) -> float:
        return float(self.weights @ (self.ratios * self.means.sd))

    def prior_share(self, prior: conjugate.Prior) -> float:
        """The part of the noise variance's posterior mean that the prior's scale supplies."""
        return float(prior.scale) / float(self.weights @ (self.means.variance * (self.nodes.shape - 1)))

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
    ratios, log_masses, nodes, to_data = jax.device_get(_at_nodes(on_device(arrays)))
    means = _conjugate_means(nodes) if arrays.design.anchor is None else _integrated(nodes, arrays.design)
    means = means._replace(coefficients=means.coefficients @ to_data.T)
    without_walk, with_walk = means.log_marginal[0], log_masses + means.log_marginal[1:]
    log_bayes_factor = float(special.logsumexp(with_walk) - without_walk)
    inclusion = {"select": float(arrays.design.inclusion), "on": 1.0, "off": 0.0}[trend]
    with np.errstate(divide="ignore"):
        joint = np.append(np.log1p(-inclusion) + without_walk, np.log(inclusion) + with_walk)
    probability = float(special.expit(special.logit(float(arrays.design.inclusion)) + log_bayes_factor))
    return ExactPosterior(
        special.softmax(joint),
        ratios,
        nodes,
        means,
        float(special.logsumexp(joint)),
        log_bayes_factor,
        probability,
    )


def _conjugate_means(nodes: Any) -> Means:
    sd = np.sqrt(nodes.scale) * special.poch(nodes.shape, -0.5)
    return Means(nodes.log_marginal, nodes.mean, nodes.scale / (nodes.shape - 1), sd)


def _integrated(nodes: Any, design: Design) -> Means:
    """From the conjugate `nodes` to the independent prior, whose precision is theirs times variance / anchor.

    Along the eigenvectors of the posterior precision over the prior's, that factor acts on one number at a time.
    """
    prior, anchor = jax.device_get((design.prior, design.anchor))
    size = np.sqrt(prior.precision)
    root = nodes.root / size[:, None]
    growth, vectors = np.linalg.eigh(root @ root.mT)
    growth = np.maximum(growth, 1.0)[:, None]  # ratios, variances, directions
    shift = ((nodes.mean - prior.mean) * size)[:, None] @ vectors
    shape, scale = nodes.shape[:, None], nodes.scale[:, None]

    left = shape - (1 - 1 / growth).sum(axis=2) / 2
    variance = scale / left * np.exp(_VARIANCE_NODES / np.sqrt(left))
    factor = (variance / anchor)[:, :, None]
    moved = growth / (growth - 1 + factor)
    log_masses = (
        stats.invgamma.logpdf(variance, shape, scale=scale)
        + np.log(variance * _STEP * np.hypot(1, _VARIANCE_NODES) / np.sqrt(left))
        + (np.log(factor * moved) - moved * (factor - 1) * shift**2 / variance[:, :, None]).sum(axis=2) / 2
    )
    weights = special.softmax(log_masses, axis=1)
    coefficients = prior.mean + ((weights[:, None] @ moved * shift) @ vectors.mT)[:, 0] / size
    log_marginal = nodes.log_marginal + special.logsumexp(log_masses, axis=1)
    return Means(
        log_marginal, coefficients, (weights * variance).sum(1), (weights * np.sqrt(variance)).sum(1)
    )


@jax.jit
def _at_nodes(arrays: Arrays) -> tuple[Array, Array, conjugate.Posterior, Array]:
    to_data, arrays = to_data_matrix(arrays.design), standardised(arrays)
    grid = jnp.linspace(*log_ratio_range(arrays.design), _NODES)
    log_masses = jax.nn.log_softmax(ratio_prior(arrays.design).log_prob(jnp.exp(grid)) + grid)
    ratios = jnp.append(0.0, jnp.exp(grid))
    return ratios, log_masses, jax.lax.map(lambda ratio: given_ratio(arrays, ratio), ratios), to_data
