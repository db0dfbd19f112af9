"""The samplers when the coefficients' prior is independent of the noise variance, as the scaled one is."""

from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln
from jaxtyping import ArrayLike

from zoo.contract import Arrays, Sampler, Sites
from zoo.families.nonconjugate import accepted
from zoo.kernels import conjugate, gibbs
from zoo.kernels.gibbs.blocks import choose
from zoo.models.cay import program
from zoo.models.cay import samplers as conjugate_samplers
from zoo.models.cay.options import Trend
from zoo.models.cay.program import conjugate_part, given_ratio, indicator
from zoo.models.cay.samplers import (
    collapsed_start,
    draw_inclusion,
    fast_blocks,
    fast_position,
    paper_start,
    regression_on_walk,
    walk_blocks,
)

_REGRESSION = ["coefficients", "trend_scale"]


def samplers(trend: Trend) -> dict[str, Sampler]:
    def position(sites: Sites, arrays: Arrays) -> Sites:
        surrogate = Surrogate(trend, arrays)
        first = fast_position(trend, arrays.design, surrogate.given, sites)
        return surrogate.weighted(first | {"noise_variance": sites["noise_variance"]})

    like = conjugate_samplers.samplers(trend, interweave=True)
    return like | {
        "gibbs": replace(
            like["gibbs"],
            build=partial(paper_sweep, trend),
            start=lambda key, chain, arrays: (
                paper_start(trend, key, chain, arrays) | {"noise_variance": arrays.design.anchor}
            ),
        ),
        "fast": replace(
            like["fast"],
            build=partial(fast_sweep, trend),
            start=lambda key, chain, arrays: position(collapsed_start(trend, key, chain, arrays), arrays),
            recover=partial(complete_fast_draw, trend),
            enter=lambda key, sites, arrays: position(sites | {"ratio": program.ratio_of(sites)}, arrays),
        ),
    }


def paper_sweep(trend: Trend, arrays: Arrays) -> gibbs.Sweep:
    """The indicator and the regression condition on the noise variance, which has a block of its own."""
    design, on_walk = arrays.design, regression_on_walk(arrays)

    def regression(has_trend: ArrayLike, position: Sites) -> conjugate.Posterior:
        return on_walk(has_trend * position["walk"], design.given_variance(position["noise_variance"]).prior)

    def draw_indicator(key: Array, position: Sites) -> Sites:
        # The prior's constant is the same in both.
        off, on = (
            conjugate.log_marginal_given_variance(
                design.prior, regression(value, position), position["noise_variance"]
            )
            for value in (0, 1)
        )
        return draw_inclusion(key, design, on - off)

    def draw_regression(key: Array, position: Sites) -> Sites:
        law = regression(indicator(trend, position), position)
        vector = conjugate.draw_coefficients(key, law, position["noise_variance"])
        return {"coefficients": vector[:-1], "trend_scale": vector[-1]}

    def draw_variance(key: Array, position: Sites) -> Sites:
        """The scale's prior grows with the noise, so it counts as one more observation."""
        scale = position["trend_scale"]
        fitted = (
            design.regressors @ position["coefficients"]
            + indicator(trend, position) * scale * position["walk"]
        )
        squares = (design.present * (arrays.observed["target"] - fitted) ** 2).sum() + (
            scale / design.ratio_sd
        ) ** 2
        shape = design.prior.shape + (design.present.sum() + 1) / 2
        return {"noise_variance": (design.prior.scale + squares / 2) / jax.random.gamma(key, shape)}

    return gibbs.compose(
        *[gibbs.exact(["has_trend"], draw_indicator, integrates=_REGRESSION)] * (trend == "select"),
        gibbs.exact(_REGRESSION, draw_regression, name="regression"),
        gibbs.exact(["noise_variance"], draw_variance),
        *walk_blocks(trend, True, arrays),
    )


class Surrogate:
    """A posterior close to the program's, in which the noise variance can be integrated out.

    It is the conjugate one, given back the degrees of freedom that the coefficients cost it.
    """

    def __init__(self, trend: Trend, arrays: Arrays) -> None:
        self.trend, self.arrays = trend, arrays
        precision, root = arrays.design.prior.precision, given_ratio(arrays, 1.0).root
        left_to_the_prior = precision @ jnp.diag(jax.scipy.linalg.cho_solve((root, True), jnp.eye(len(root))))
        self.half_degrees = (len(root) - left_to_the_prior) / 2

    def given(self, ratio: ArrayLike) -> conjugate.Posterior:
        law = given_ratio(self.arrays, ratio)
        shape = law.shape - self.half_degrees
        change = gammaln(shape) - gammaln(law.shape) + self.half_degrees * jnp.log(law.scale)
        return law._replace(shape=shape, log_marginal=law.log_marginal + change)

    def ratio(self, position: Sites) -> Array:
        return indicator(self.trend, position) * jnp.exp(position["log_ratio"])

    def weighted(self, position: Sites) -> Sites:
        """The position with the log of the program's density over the surrogate's, up to a constant."""
        variance = position["noise_variance"]
        exact, near = (
            conjugate.log_marginal_given_variance(
                arrays.design.prior, given_ratio(arrays, self.ratio(position)), variance
            )
            for arrays in (conjugate_part(self.arrays, position), self.arrays)
        )
        return position | {"log_weight": exact - near - self.half_degrees * jnp.log(variance)}


def fast_sweep(trend: Trend, arrays: Arrays) -> gibbs.Sweep:
    """A step that is reversible for the surrogate proposes, and the weights accept."""
    surrogate = Surrogate(trend, arrays)
    ratio, *selection = fast_blocks(trend, arrays.design, surrogate.given)

    def step(key: Array, position: Sites, shares: Any, clock: gibbs.Clock) -> tuple[Sites, Any, gibbs.Info]:
        ratio_key, indicator_key, variance_key, accept_key = jax.random.split(key, 4)
        drawn, shares, info = ratio.step(ratio_key, position, shares, clock)
        for block in selection:
            drawn = drawn | block.step(indicator_key, drawn, (), clock)[0]
        variance = conjugate.draw_variance(variance_key, surrogate.given(surrogate.ratio(drawn)))
        proposed = surrogate.weighted(drawn | {"noise_variance": variance})
        accept = accepted(accept_key, proposed["log_weight"], position["log_weight"])
        return (
            choose(accept, proposed, position),
            shares,
            {"acceptance_rate": accept * info["acceptance_rate"]},
        )

    names = (*ratio.draws, *ratio.integrates, "noise_variance", "log_weight")
    return gibbs.compose(gibbs.Block(ratio.name, names, step, ratio.init))


def complete_fast_draw(trend: Trend, key: Array, position: Sites, arrays: Arrays) -> Sites:
    sites = {name: position[name] for name in position.keys() & {"has_trend", "noise_variance"}}
    sites["trend_scale"] = jnp.exp(position["log_ratio"]) * jnp.sqrt(position["noise_variance"])
    return program.to_augmented(trend, key, program.to_collapsed(trend, None, sites, arrays), arrays)
