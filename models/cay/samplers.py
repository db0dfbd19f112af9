"""The paper's sampler, NUTS, and a collapsed sampler whose draws are nearly independent."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import logit

from zoo.contract import Arrays, Sampler, Sites
from zoo.kernels import conjugate, gibbs, smoother
from zoo.kernels.histogram import histogram_block
from zoo.models.cay import interweaving, program
from zoo.models.cay.exact import log_ratio_range
from zoo.models.cay.options import Trend
from zoo.models.cay.program import Design, given_ratio, indicator
from zoo.sampling.nuts import nuts_sampler

Regression = Callable[..., conjugate.Posterior]
_REGRESSION = ["coefficients", "trend_scale", "noise_variance"]
INTERWOVEN = " Two steps of ours keep it moving under the scaled priors."


walk_gibbs = partial(Sampler, warmup=2000, first_draws=4000, max_draws=100_000)
"""A sweep that conditions on the walk, which mixes slowly."""


def collapsed_nuts(
    trend: Trend, start: Callable[[Array, Array, Arrays], Sites], about: str, dense: bool = False
) -> Sampler:
    return nuts_sampler(
        partial(program.collapsed, trend),
        about=about,
        recover=partial(program.to_augmented, trend),
        enter=partial(program.to_collapsed, trend),
        start=start,
        dense=dense,
        target_acceptance=0.9,
        warmup=500,
    )


def samplers(trend: Trend, interweave: bool) -> dict[str, Sampler]:
    def position(sites: Sites, arrays: Arrays) -> Sites:
        return fast_position(trend, arrays.design, partial(given_ratio, arrays), sites)

    return {
        "gibbs": walk_gibbs(
            "The paper's sweep: the indicator given the walk, the regression, then the walk by Carter and Kohn."
            + INTERWOVEN * interweave,
            partial(paper_sweep, trend, interweave),
            partial(paper_start, trend),
        ),
        "nuts": collapsed_nuts(
            trend,
            partial(collapsed_start, trend),
            "NUTS on the Kalman likelihood with the indicator summed out; the rest is then drawn exactly.",
        ),
        "fast": Sampler(
            "The walk's relative scale with all else integrated out, then the rest: nearly independent draws.",
            lambda arrays: gibbs.compose(*fast_blocks(trend, arrays.design, partial(given_ratio, arrays))),
            lambda key, chain, arrays: position(collapsed_start(trend, key, chain, arrays), arrays),
            recover=partial(complete_fast_draw, trend),
            enter=lambda key, sites, arrays: position(sites | {"ratio": program.ratio_of(sites)}, arrays),
            warmup=100,
        ),
    }


def paper_sweep(trend: Trend, interweave: bool, arrays: Arrays) -> gibbs.Sweep:
    """Gardberg and Pozzi's sweep: indicator, regression, the random walk, then its sign."""
    regression = regression_on_walk(arrays)
    without_walk = regression(jnp.zeros(len(arrays.design.present))).log_marginal
    selection = gibbs.exact(
        ["has_trend"],
        partial(draw_indicator, arrays.design, regression, without_walk),
        integrates=_REGRESSION,
    )
    return gibbs.compose(
        *([selection] if trend == "select" else []),
        gibbs.exact(_REGRESSION, partial(draw_regression, trend, regression), name="regression"),
        *walk_blocks(trend, interweave, arrays),
    )


def walk_blocks(trend: Trend, interweave: bool, arrays: Arrays) -> list[gibbs.Block]:
    """The end of the paper's sweep. A stated prior is that of the scale's size, which has no sign to flip."""
    signed = arrays.design.own.prior("trend_scale") is None
    return [
        *[interweaving.coefficients_block(trend, arrays)] * interweave,
        gibbs.exact(["walk"], lambda key, at: draw_walk(trend, program.conjugate_part(arrays, at), key, at)),
        *[interweaving.scale_block(arrays.design)] * interweave,
        *[gibbs.move(["trend_scale", "walk"], flip_sign, name="sign")] * signed,
    ]


def regression_on_walk(arrays: Arrays) -> Regression:
    """The conjugate posterior as a function of the one column that changes from sweep to sweep."""
    design = arrays.design
    gram, target = design.regressors.T @ design.regressors, arrays.observed["target"] * design.present

    def posterior(walk: Array, prior: conjugate.Prior = design.prior) -> conjugate.Posterior:
        prior = prior._replace(
            mean=jnp.append(prior.mean, 0.0), precision=jnp.append(prior.precision, design.ratio_sd**-2)
        )
        regressors = jnp.column_stack([design.regressors, walk * design.present])
        edge = regressors[:, -1] @ regressors
        bordered = jnp.block([[gram, edge[:-1, None]], [edge[None]]])
        return conjugate.update(prior, regressors, target, gram=bordered, rows=design.present.sum())

    return posterior


def draw_indicator(
    design: Design, regression: Regression, without_walk: Array, key: Array, position: Sites
) -> Sites:
    return draw_inclusion(key, design, regression(position["walk"]).log_marginal - without_walk)


def draw_regression(trend: Trend, regression: Regression, key: Array, position: Sites) -> Sites:
    """Without the walk its column is zero, so its scale comes from the prior."""
    coefficients, variance = conjugate.draw(key, regression(indicator(trend, position) * position["walk"]))
    return {"coefficients": coefficients[:-1], "trend_scale": coefficients[-1], "noise_variance": variance}


def draw_walk(trend: Trend, arrays: Arrays, key: Array, position: Sites) -> Sites:
    residual = arrays.observed["target"] - arrays.design.regressors @ position["coefficients"]
    loading = indicator(trend, position) * position["trend_scale"]
    law = program.walk_plus_noise(arrays.design, loading, position["noise_variance"])
    return {"walk": smoother.carter_kohn(key, law.system, law.start, residual[:, None], law.present)[:, 0]}


def flip_sign(key: Array, position: Sites) -> Sites:
    """Only the product of scale and walk is identified, and both priors are symmetric."""
    sign = jax.random.rademacher(key, ())
    return {"trend_scale": sign * position["trend_scale"], "walk": sign * position["walk"]}


def paper_start(trend: Trend, key: Array, chain: Array, arrays: Arrays) -> Sites:
    """The walk from its prior, as in the paper. The first sweep draws the rest from it."""
    walk = jnp.cumsum(jax.random.normal(key, arrays.design.present.shape))
    position = {"walk": walk, "coefficients": arrays.design.prior.mean, "trend_scale": jnp.zeros(())}
    return (
        position | {"noise_variance": jnp.ones(())} | ({"has_trend": chain % 2} if trend == "select" else {})
    )


def _log_ratio_prior(design: Design, log_ratio: Array) -> Array:
    return program.ratio_prior(design).log_prob(jnp.exp(log_ratio)) + log_ratio


def _log_ratio_posterior(trend: Trend, design: Design, given: Regression) -> Callable[[Array], Array]:
    """Under `select`, the model without the walk contributes exactly the prior's density."""
    without_walk = given(0.0).log_marginal

    def logdensity(log_ratio: Array) -> Array:
        prior = _log_ratio_prior(design, log_ratio)
        log_bayes_factor = given(jnp.exp(log_ratio)).log_marginal - without_walk
        if trend == "select":
            return prior + jnp.logaddexp(0.0, logit(design.inclusion) + log_bayes_factor)
        return prior + log_bayes_factor if trend == "on" else prior

    return logdensity


def fast_blocks(trend: Trend, design: Design, given: Regression) -> list[gibbs.Block]:
    """The ratio and then the indicator, where `given(ratio)` has the marginal likelihood."""

    def draw_marginal_indicator(key: Array, position: Sites) -> Sites:
        excess = position["log_density"] - _log_ratio_prior(design, position["log_ratio"])
        log_odds = jnp.log(jnp.expm1(jnp.maximum(excess, 0.0)))
        return draw_inclusion(key, design, log_odds - logit(design.inclusion))

    selection = [gibbs.exact(["has_trend"], draw_marginal_indicator)] if trend == "select" else []
    ratio = histogram_block(
        "log_ratio",
        _log_ratio_posterior(trend, design, given),
        *log_ratio_range(design),
        integrates=("has_trend",) if selection else (),
        remembered_as="log_density",
    )
    return [ratio, *selection]


def complete_fast_draw(trend: Trend, key: Array, position: Sites, arrays: Arrays) -> Sites:
    """The variance, the coefficients and the walk, each given those before it."""
    regression_key, walk_key, sign_key = jax.random.split(key, 3)
    sites = {"has_trend": position["has_trend"]} if trend == "select" else {}
    ratio = jnp.exp(position["log_ratio"])
    coefficients, variance = conjugate.draw(
        regression_key, given_ratio(arrays, indicator(trend, sites) * ratio)
    )
    sites |= {
        "coefficients": coefficients,
        "noise_variance": variance,
        "trend_scale": ratio * jnp.sqrt(variance),
    }
    sites |= draw_walk(trend, arrays, walk_key, sites)
    return sites | flip_sign(sign_key, sites)


def collapsed_start(trend: Trend, key: Array, chain: Array, arrays: Arrays) -> Sites:
    """Ratios from a thousandth of their prior scale up to it, each with a variance that suits it."""
    ratio_key, variance_key = jax.random.split(key)
    ratio = arrays.design.ratio_sd * 1000 ** -jax.random.uniform(ratio_key)
    sites = {"ratio": ratio} | ({"has_trend": chain % 2} if trend == "select" else {})
    return sites | {"noise_variance": conjugate.draw_variance(variance_key, given_ratio(arrays, ratio))}


def fast_position(trend: Trend, design: Design, given: Regression, sites: Sites) -> Sites:
    log_ratio = jnp.log(sites["ratio"])
    position = {"log_ratio": log_ratio, "log_density": _log_ratio_posterior(trend, design, given)(log_ratio)}
    return position | ({"has_trend": sites["has_trend"]} if trend == "select" else {})


def draw_inclusion(key: Array, design: Design, log_bayes_factor: Array) -> Sites:
    return {"has_trend": jax.random.logistic(key) < logit(design.inclusion) + log_bayes_factor}
