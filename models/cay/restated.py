"""The samplers when some priors are not conjugate. Metropolis steps move those sites and the noise variance."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from zoo.contract import Arrays, Sampler, Sites
from zoo.families.regression.nonconjugate import Remainder, tuned_block
from zoo.kernels import conjugate, gibbs
from zoo.models.cay import program
from zoo.models.cay.options import Trend
from zoo.models.cay.program import conjugate_part, indicator
from zoo.models.cay.samplers import (
    INTERWOVEN,
    collapsed_nuts,
    collapsed_start,
    regression_on_walk,
    walk_blocks,
    walk_gibbs,
)
from zoo.program import log_joint


def samplers(trend: Trend, interweave: bool) -> dict[str, Sampler]:
    nuts = partial(collapsed_nuts, trend, partial(start, trend))
    return {
        "gibbs": walk_gibbs(
            "The paper's sweep, with a Metropolis block for the priors that are not conjugate."
            + INTERWOVEN * interweave,
            partial(sweep, trend, interweave),
            partial(augmented_start, trend),
        ),
        "nuts": nuts(about="NUTS on the Kalman likelihood with the indicator summed out."),
        "fast": nuts(about="The same with a dense metric, as some priors are not conjugate.", dense=True),
    }


def sweep(trend: Trend, interweave: bool, arrays: Arrays) -> gibbs.Sweep:
    """With `interweave`, the coefficients with priors of their own move with the walk integrated out too."""
    own = arrays.design.own
    signed = own.prior("trend_scale") is None

    def posterior(position: Sites) -> conjugate.Posterior:
        given, walk = conjugate_part(arrays, position), indicator(trend, position) * position["walk"]
        if signed:
            return regression_on_walk(given)(walk)
        design, target = given.design, given.observed["target"] - position["trend_scale"] * walk
        return conjugate.update(design.prior, design.regressors, target * design.present)

    def unpack(vector: Array) -> Sites:
        return (
            {"coefficients": vector[:-1], "trend_scale": vector[-1]} if signed else {"coefficients": vector}
        )

    names = ["coefficients", *["trend_scale"] * signed]
    rest = Remainder(partial(program.augmented, trend), arrays, names, posterior, unpack)

    def draw_indicator(key: Array, position: Sites) -> Sites:
        off, on = (rest.log_marginal(position | {"has_trend": jnp.array(value)}) for value in (0, 1))
        return {"has_trend": jax.random.logistic(key) < on - off}

    def without_walk(position: Sites) -> Array:
        sites = program.to_collapsed(trend, None, position, arrays)
        return log_joint(partial(program.collapsed, trend), arrays, sites)

    freed, free_blocks = own.coefficient_sites * interweave, []
    if freed:
        free_blocks = [
            tuned_block(
                rest.program, arrays, freed, without_walk, ["coefficients", "walk"], "own_coefficients"
            )
        ]
    return gibbs.compose(
        *[gibbs.exact(["has_trend"], draw_indicator, integrates=names)] * (trend == "select"),
        *rest.blocks(["noise_variance", *(site for site in own.sites if site not in freed)]),
        *free_blocks,
        *walk_blocks(trend, interweave, arrays),
    )


def start(trend: Trend, key: Array, chain: Array, arrays: Arrays) -> Sites:
    start_key, coefficients_key = jax.random.split(key)
    sites = collapsed_start(trend, start_key, chain, arrays)
    law = program.given_ratio(arrays, sites["ratio"])
    coefficients = conjugate.draw_coefficients(coefficients_key, law, sites["noise_variance"])
    if arrays.design.own.prior("trend_scale"):
        sites["trend_scale"] = sites.pop("ratio") * jnp.sqrt(sites["noise_variance"])
    return arrays.design.own.plausible(sites, coefficients)


def augmented_start(trend: Trend, key: Array, chain: Array, arrays: Arrays) -> Sites:
    start_key, rest_key = jax.random.split(key)
    return program.to_augmented(trend, rest_key, start(trend, start_key, chain, arrays), arrays)
