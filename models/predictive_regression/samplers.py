"""The paper's two-block sampler, NUTS, and a collapsed sampler."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from zoo.contract import Arrays, Sampler, Sites
from zoo.families.nonconjugate import normal_step
from zoo.families.regression.nonconjugate import Remainder
from zoo.kernels import conjugate, gibbs, truncated
from zoo.kernels.histogram import histogram_block
from zoo.models.predictive_regression.program import all_targets, given_ar, program
from zoo.sampling.nuts import nuts_sampler

AR_RANGE = (-1.25, 1.25)
_REGRESSION = ("coefficients", "noise_variance")


def samplers(are_conjugate: bool = True) -> dict[str, Sampler]:
    if not are_conjugate:
        about = "The paper's sweep, with Metropolis steps for the priors that are not conjugate."
        return {
            "gibbs": Sampler(about, partial(restated_sweep, False), start),
            "nuts": nuts_sampler(program, start=start, dense=True, warmup=500),
            "fast": Sampler(
                "Metropolis steps, with the conjugate coefficients integrated out.",
                partial(restated_sweep, True),
                start,
            ),
        }
    return {
        "gibbs": Sampler(
            "The paper's sweep: the errors' persistence, then the regression.", paper_sweep, start
        ),
        "nuts": nuts_sampler(program, start=start, dense=True, warmup=500),
        "fast": Sampler(
            "The persistence with all else integrated out, then the regression.",
            fast_sweep,
            start,
            warmup=100,
        ),
    }


def paper_sweep(arrays: Arrays) -> gibbs.Sweep:
    return gibbs.compose(
        gibbs.exact(["error_ar"], partial(draw_error_ar, arrays)),
        gibbs.exact(_REGRESSION, partial(draw_regression, arrays), name="regression"),
    )


def fast_sweep(arrays: Arrays) -> gibbs.Sweep:
    return gibbs.compose(
        histogram_block(
            "error_ar", lambda ar: given_ar(arrays, ar).log_marginal, *AR_RANGE, integrates=_REGRESSION
        ),
        gibbs.exact(_REGRESSION, partial(draw_regression, arrays), name="regression"),
    )


def restated_sweep(jointly: bool, arrays: Arrays) -> gibbs.Sweep:
    """The persistence moves `jointly` with the sites that have priors of their own, or in a block before them."""
    design = arrays.design

    def posterior(position: Sites) -> conjugate.Posterior:
        regressors, shift = design.own.split(design.regressors, position)
        target = all_targets(arrays) - shift
        rest = Arrays(design._replace(regressors=regressors, first_target=target[0]), {"target": target[1:]})
        return given_ar(rest, position["error_ar"])

    rest = Remainder(program, arrays, ["coefficients"], posterior, lambda vector: {"coefficients": vector})
    moved = ["noise_variance", *(name for name in design.own.sites if name != "error_ar")]
    if jointly:
        return gibbs.compose(*rest.blocks([*moved, "error_ar"]))
    return gibbs.compose(gibbs.move(["error_ar"], partial(draw_error_ar, arrays)), *rest.blocks(moved))


def draw_error_ar(arrays: Arrays, key: Array, position: Sites) -> Sites:
    design = arrays.design
    errors = all_targets(arrays) - design.regressors @ design.own.placed(position["coefficients"], position)
    if prior := design.own.prior("error_ar"):
        current, lagged = position["error_ar"], errors[:-1] / position["noise_variance"]
        score, information = lagged @ (errors[1:] - current * errors[:-1]), lagged @ errors[:-1]
        drawn = normal_step(key, prior, current, score, information)
        return {"error_ar": jnp.where(jnp.abs(drawn) < design.ar_bound, drawn, current)}
    precision = design.ar_precision + errors[:-1] @ errors[:-1]
    mean = (design.ar_precision * design.ar_mean + errors[:-1] @ errors[1:]) / precision
    sd = jnp.sqrt(position["noise_variance"] / precision)
    return {"error_ar": truncated.draw_normal(key, mean, sd, -design.ar_bound, design.ar_bound)}


def draw_regression(arrays: Arrays, key: Array, position: Sites) -> Sites:
    return dict(zip(_REGRESSION, conjugate.draw(key, given_ar(arrays, position["error_ar"])), strict=True))


def start(key: Array, chain: Array, arrays: Arrays) -> Sites:
    """Any stationary persistence, and a regression that suits it."""
    ar_key, regression_key = jax.random.split(key)
    position = {"error_ar": jax.random.uniform(ar_key, minval=-0.9, maxval=0.9)}
    position |= draw_regression(arrays, regression_key, position)
    return arrays.design.own.plausible(position, position["coefficients"])
