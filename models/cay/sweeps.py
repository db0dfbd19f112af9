"""Gardberg and Pozzi's sweep, under each kind of prior: the indicator, the regression, the walk, then its sign.

When the noise is small beside the walk, the walk pins down the coefficients and the scale, and those pin down the
walk. With `interweave`, two more steps free them. The paper's priors hide this, because they keep the noise large.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import logit

from zoo.contract import Arrays, Sites
from zoo.families.nonconjugate import accept_by_weight
from zoo.families.regression.nonconjugate import ConjugateCoefficients
from zoo.kernels import conjugate, gibbs, smoother
from zoo.models.cay import program
from zoo.models.cay.options import Trend
from zoo.models.cay.program import CayDesign, conjugate_part, indicator
from zoo.program import log_joint

_COEFFICIENTS = ["coefficients", "trend_scale"]


def conjugate_sweep(trend: Trend, interweave: bool, arrays: Arrays) -> gibbs.Sweep:
    on_walk, names = _regression_on_walk(arrays), [*_COEFFICIENTS, "noise_variance"]
    without_walk = on_walk(jnp.zeros(len(arrays.design.present))).log_marginal

    def draw_indicator(key: Array, position: Sites) -> Sites:
        return draw_inclusion(key, arrays.design, on_walk(position["walk"]).log_marginal - without_walk)

    def draw_regression(key: Array, position: Sites) -> Sites:
        """Without the walk its column is zero, so its scale comes from the prior."""
        vector, variance = conjugate.draw(key, on_walk(indicator(trend, position) * position["walk"]))
        return _unpacked(vector) | {"noise_variance": variance}

    return gibbs.compose(
        *[gibbs.exact(["has_trend"], draw_indicator, integrates=names)] * (trend == "select"),
        gibbs.exact(names, draw_regression, name="regression"),
        *_walk_blocks(trend, interweave, arrays),
    )


def independent_sweep(trend: Trend, interweave: bool, arrays: Arrays) -> gibbs.Sweep:
    """The coefficients' prior is independent of the noise variance, which so has a block of its own."""
    design, on_walk = arrays.design, _regression_on_walk(arrays)

    def regression(has_trend: Array | int, position: Sites) -> conjugate.Posterior:
        return on_walk(has_trend * position["walk"], design.given_variance(position["noise_variance"]).prior)

    def draw_indicator(key: Array, position: Sites) -> Sites:
        # The prior's constant is the same in both.
        laws, variance = (regression(0, position), regression(1, position)), position["noise_variance"]
        off, on = (conjugate.log_marginal_given_variance(design.prior, law, variance) for law in laws)
        return draw_inclusion(key, design, on - off)

    def draw_regression(key: Array, position: Sites) -> Sites:
        law = regression(indicator(trend, position), position)
        return _unpacked(conjugate.draw_coefficients(key, law, position["noise_variance"]))

    def draw_variance(key: Array, position: Sites) -> Sites:
        """The scale's prior grows with the noise, so it counts as one more observation."""
        scale, walk = position["trend_scale"], indicator(trend, position) * position["walk"]
        noise = arrays.observed["target"] - design.regressors @ position["coefficients"] - scale * walk
        squares = (design.present * noise**2).sum() + (scale / design.ratio_sd) ** 2
        shape = design.prior.shape + (design.present.sum() + 1) / 2
        return {"noise_variance": (design.prior.scale + squares / 2) / jax.random.gamma(key, shape)}

    return gibbs.compose(
        *[gibbs.exact(["has_trend"], draw_indicator, integrates=_COEFFICIENTS)] * (trend == "select"),
        gibbs.exact(_COEFFICIENTS, draw_regression, name="regression"),
        gibbs.exact(["noise_variance"], draw_variance),
        *_walk_blocks(trend, interweave, arrays),
    )


def nonconjugate_sweep(trend: Trend, interweave: bool, arrays: Arrays) -> gibbs.Sweep:
    """Metropolis steps move the noise variance and the sites whose priors are not conjugate."""
    nonconjugate, is_signed = arrays.design.nonconjugate, arrays.design.is_signed

    def posterior(position: Sites) -> conjugate.Posterior:
        given, walk = conjugate_part(arrays, position), indicator(trend, position) * position["walk"]
        if is_signed:
            return _regression_on_walk(given)(walk)
        design, target = given.design, given.observed["target"] - position["trend_scale"] * walk
        return conjugate.update(design.prior, design.regressors, target * design.present)

    normal = ConjugateCoefficients(partial(program.augmented, trend), arrays, posterior)
    if is_signed:
        normal = replace(normal, names=_COEFFICIENTS, unpack=_unpacked)

    def draw_indicator(key: Array, position: Sites) -> Sites:
        off, on = (normal.log_marginal(position | {"has_trend": jnp.array(value)}) for value in (0, 1))
        return {"has_trend": jax.random.logistic(key) < on - off}

    def without_walk(position: Sites) -> Array:
        sites = program.to_collapsed(trend, None, position, arrays)
        return log_joint(partial(program.collapsed, trend), arrays, sites)

    free = list(nonconjugate.columns) * interweave
    blocks = normal.blocks(["noise_variance", *(site for site in nonconjugate.priors if site not in free)])
    if free:
        blocks += [normal.tuned_block("own_coefficients", free, without_walk, ["coefficients", "walk"])]
    return gibbs.compose(
        *[gibbs.exact(["has_trend"], draw_indicator, integrates=normal.names)] * (trend == "select"),
        *blocks,
        *_walk_blocks(trend, interweave, arrays),
    )


def _walk_blocks(trend: Trend, interweave: bool, arrays: Arrays) -> list[gibbs.Block]:
    def draw_coefficients(key: Array, position: Sites) -> Sites:
        ratio = indicator(trend, position) * program.ratio_of(position)
        law = program.given_ratio(conjugate_part(arrays, position), ratio)
        return {"coefficients": conjugate.draw_coefficients(key, law, position["noise_variance"])}

    return [
        *[gibbs.exact(["coefficients"], draw_coefficients, integrates=["walk"])] * interweave,
        gibbs.exact(["walk"], lambda key, at: draw_walk(trend, conjugate_part(arrays, at), key, at)),
        *[gibbs.move(["trend_scale", "walk"], partial(_rescale, arrays.design), name="scale")] * interweave,
        *[gibbs.move(["trend_scale", "walk"], flip_sign, name="sign")] * arrays.design.is_signed,
    ]


def _regression_on_walk(arrays: Arrays) -> Callable[..., conjugate.Posterior]:
    """The conjugate posterior as a function of the one column that changes from sweep to sweep."""
    design = arrays.design
    gram, target = design.regressors.T @ design.regressors, arrays.observed["target"] * design.present

    def posterior(walk: Array, prior: conjugate.Prior = design.prior) -> conjugate.Posterior:
        mean, precision = jnp.append(prior.mean, 0.0), jnp.append(prior.precision, design.ratio_sd**-2)
        prior = prior._replace(mean=mean, precision=precision)
        regressors = jnp.column_stack([design.regressors, walk * design.present])
        edge = regressors[:, -1] @ regressors
        bordered = jnp.block([[gram, edge[:-1, None]], [edge[None]]])
        return conjugate.update(prior, regressors, target, gram=bordered, rows=design.present.sum())

    return posterior


def _unpacked(vector: Array) -> Sites:
    return {"coefficients": vector[:-1], "trend_scale": vector[-1]}


def draw_inclusion(key: Array, design: CayDesign, log_bayes_factor: Array) -> Sites:
    return {"has_trend": jax.random.logistic(key) < logit(design.inclusion) + log_bayes_factor}


def draw_walk(trend: Trend, arrays: Arrays, key: Array, position: Sites) -> Sites:
    residual = arrays.observed["target"] - arrays.design.regressors @ position["coefficients"]
    loading = indicator(trend, position) * position["trend_scale"]
    law = program.walk_plus_noise(arrays.design, loading, position["noise_variance"])
    return {"walk": smoother.carter_kohn(key, law.system, law.start, residual[:, None], law.present)[:, 0]}


def _rescale(design: CayDesign, key: Array, position: Sites) -> Sites:
    """The scale given the trend, which is scale x walk. The proposal assumes a prior 1/|scale|."""
    draw_key, accept_key = jax.random.split(key)
    scale, walk = position["trend_scale"], position["walk"]
    factor = jnp.sqrt((jnp.diff(walk, prepend=0.0) ** 2).sum() / jax.random.chisquare(draw_key, len(walk)))
    prior = design.nonconjugate.priors.get("trend_scale") or design.signed_prior(position["noise_variance"])
    log_weight = prior.log_prob(factor * scale) + jnp.log(factor)
    factor, _ = accept_by_weight(accept_key, log_weight, prior.log_prob(scale), factor, 1.0)
    return {"trend_scale": factor * scale, "walk": walk / factor}


def flip_sign(key: Array, position: Sites) -> Sites:
    """Only the product of scale and walk is identified, and both priors are symmetric."""
    sign = jax.random.rademacher(key, ())
    return {"trend_scale": sign * position["trend_scale"], "walk": sign * position["walk"]}
