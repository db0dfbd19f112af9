"""The posterior without sampling: given the ratio of walk to noise all is conjugate, so one integral remains.

If the coefficients' prior is independent of the noise variance, a second one runs over that variance.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special, stats

from zoo.contract import Arrays
from zoo.families.regression.basis import standardised, to_data_matrix
from zoo.kernels import conjugate
from zoo.models.cay.options import Trend
from zoo.models.cay.program import CayDesign, given_ratio, log_ratio_prior, log_ratio_range
from zoo.sampling.compilation import use_persistent_cache
from zoo.sampling.engine import on_device

_NODES = 500
# Of the log variance, in its sds from its centre. The right tail is long when few degrees of freedom are left.
_STEP = 0.12
_VARIANCE_NODES = np.sinh(np.arange(-3.2, 4.5, _STEP))


class Means(NamedTuple):
    """The marginal likelihood and the posterior means, at each ratio."""

    log_marginal: np.ndarray
    coefficients: np.ndarray
    variance: np.ndarray
    sd: np.ndarray


class ExactPosterior(NamedTuple):
    """A mixture of posteriors, one for each ratio; the first ratio is zero, for no walk."""

    weights: np.ndarray
    ratios: np.ndarray
    nodes: conjugate.Posterior  # those posteriors, under the paper's preset
    means: Means
    log_marginal: float
    log_bayes_factor: float  # for the walk against none
    inclusion_probability: float  # if the walk's presence is estimated, whatever the model's `trend` is
    coefficients: np.ndarray
    noise_variance: float
    trend_sd: float
    prior_share: float  # the part of `noise_variance` that the prior's scale supplies


def exact_posterior(trend: Trend, arrays: Arrays) -> ExactPosterior:
    use_persistent_cache()
    design, inclusion = arrays.design, float(arrays.design.inclusion)
    ratios, log_masses, nodes, to_data = jax.device_get(_at_nodes(on_device(arrays)))
    means = _conjugate_means(nodes) if design.anchor is None else _integrated(nodes, design)
    means = means._replace(coefficients=means.coefficients @ to_data.T)
    without_walk, with_walk = means.log_marginal[0], log_masses + means.log_marginal[1:]
    log_bayes_factor = float(special.logsumexp(with_walk) - without_walk)
    imposed = {"select": inclusion, "on": 1.0, "off": 0.0}[trend]
    with np.errstate(divide="ignore"):
        joint = np.append(np.log1p(-imposed) + without_walk, np.log(imposed) + with_walk)
    weights = special.softmax(joint)
    return ExactPosterior(
        weights,
        ratios,
        nodes,
        means,
        float(special.logsumexp(joint)),
        log_bayes_factor,
        inclusion_probability=float(special.expit(special.logit(inclusion) + log_bayes_factor)),
        coefficients=weights @ means.coefficients,
        noise_variance=weights @ means.variance,
        trend_sd=weights @ (ratios * means.sd),
        prior_share=float(design.prior.scale) / (weights @ (means.variance * (nodes.shape - 1))),
    )


def _conjugate_means(nodes: Any) -> Means:
    sd = np.sqrt(nodes.scale) * special.poch(nodes.shape, -0.5)
    return Means(nodes.log_marginal, nodes.mean, nodes.scale / (nodes.shape - 1), sd)


def _integrated(nodes: Any, design: CayDesign) -> Means:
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
    moments = (weights * variance).sum(axis=1), (weights * np.sqrt(variance)).sum(axis=1)
    return Means(log_marginal, coefficients, *moments)


@jax.jit
def _at_nodes(arrays: Arrays) -> tuple[Array, Array, conjugate.Posterior, Array]:
    to_data, arrays = to_data_matrix(arrays.design), standardised(arrays)
    grid = jnp.linspace(*log_ratio_range(arrays.design), _NODES)
    log_masses = jax.nn.log_softmax(log_ratio_prior(arrays.design, grid))
    ratios = jnp.append(0.0, jnp.exp(grid))
    return ratios, log_masses, jax.lax.map(lambda ratio: given_ratio(arrays, ratio), ratios), to_data
