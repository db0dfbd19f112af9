"""Two steps that free the paper's sweep when the noise is small beside the walk.

Given the walk, the data then pin down the coefficients and the scale, and those pin down the walk. The paper's
priors hide this, because they keep the noise large.
"""

import jax
import jax.numpy as jnp
from jax import Array

from zoo.contract import Arrays, Sites
from zoo.families.nonconjugate import accepted
from zoo.kernels import conjugate, gibbs
from zoo.models.cay import program
from zoo.models.cay.options import Trend


def coefficients_block(trend: Trend, arrays: Arrays) -> gibbs.Block:
    """The conjugate coefficients with the walk integrated out."""

    def draw(key: Array, position: Sites) -> Sites:
        ratio = program.indicator(trend, position) * program.ratio_of(position)
        law = program.given_ratio(program.conjugate_part(arrays, position), ratio)
        return {"coefficients": conjugate.draw_coefficients(key, law, position["noise_variance"])}

    return gibbs.exact(["coefficients"], draw, integrates=["walk"])


def scale_block(design: program.Design) -> gibbs.Block:
    """The scale given the trend, which is scale x walk. The proposal assumes a prior 1/|scale|."""

    def move(key: Array, position: Sites) -> Sites:
        draw_key, accept_key = jax.random.split(key)
        scale, walk = position["trend_scale"], position["walk"]
        squares = (jnp.diff(walk, prepend=0.0) ** 2).sum()
        factor = jnp.sqrt(squares / jax.random.chisquare(draw_key, len(walk)))
        prior = design.own.prior("trend_scale") or program.signed_prior(design, position["noise_variance"])
        new, old = prior.log_prob(factor * scale) + jnp.log(factor), prior.log_prob(scale)
        factor = jnp.where(accepted(accept_key, new, jnp.asarray(old)), factor, 1.0)
        return {"trend_scale": factor * scale, "walk": walk / factor}

    return gibbs.move(["trend_scale", "walk"], move, name="scale")
