"""The paper's two-block sampler, NUTS, and a collapsed sampler."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from zoo.contract import Arrays, Sampler, Sites
from zoo.families.nonconjugate import normal_step
from zoo.families.regression.basis import on_standard_basis
from zoo.families.regression.nonconjugate import ConjugateCoefficients
from zoo.kernels import conjugate, gibbs, truncated
from zoo.kernels.histogram import histogram_block
from zoo.models.predictive_regression.program import all_targets, given_ar, program
from zoo.sampling.nuts import nuts_sampler

_AR_RANGE = (-1.25, 1.25)
_REGRESSION = ("coefficients", "noise_variance")


def samplers(are_conjugate: bool) -> dict[str, Sampler]:
    if are_conjugate:
        about = "The paper's sweep: the errors' persistence, then the regression."
        paper = Sampler(about, paper_sweep, start)
        about = "The persistence with all else integrated out, then the regression."
        fast = Sampler(about, fast_sweep, start, warmup=100)
    else:
        about = "The paper's sweep, with Metropolis steps for the priors that are not conjugate."
        paper = Sampler(about, partial(nonconjugate_sweep, jointly=False), start)
        about = "Metropolis steps, with the conjugate coefficients integrated out."
        fast = Sampler(about, partial(nonconjugate_sweep, jointly=True), start)
    found = {"gibbs": paper, "nuts": nuts_sampler(program, start=start, dense=True, warmup=500), "fast": fast}
    return {name: on_standard_basis(sampler) for name, sampler in found.items()}


def paper_sweep(arrays: Arrays) -> gibbs.Sweep:
    return gibbs.compose(
        gibbs.exact(["error_ar"], partial(draw_error_ar, arrays)),
        gibbs.exact(_REGRESSION, partial(draw_regression, arrays), name="regression"),
    )


def fast_sweep(arrays: Arrays) -> gibbs.Sweep:
    return gibbs.compose(
        histogram_block("error_ar", lambda ar: given_ar(arrays, ar).log_marginal, *_AR_RANGE, _REGRESSION),
        gibbs.exact(_REGRESSION, partial(draw_regression, arrays), name="regression"),
    )


def nonconjugate_sweep(arrays: Arrays, jointly: bool) -> gibbs.Sweep:
    """The persistence moves `jointly` with the sites whose priors are not conjugate, or in a block before them."""
    design = arrays.design

    def posterior(position: Sites) -> conjugate.Posterior:
        regressors, shift = design.nonconjugate.split(design.regressors, position)
        target = all_targets(arrays) - shift
        rest = Arrays(design._replace(regressors=regressors, first_target=target[0]), {"target": target[1:]})
        return given_ar(rest, position["error_ar"])

    normal = ConjugateCoefficients(program, arrays, posterior)
    moved = ["noise_variance", *design.nonconjugate.columns]
    if jointly:
        return gibbs.compose(*normal.blocks([*moved, "error_ar"]))
    return gibbs.compose(gibbs.move(["error_ar"], partial(draw_error_ar, arrays)), *normal.blocks(moved))


def draw_error_ar(arrays: Arrays, key: Array, position: Sites) -> Sites:
    design = arrays.design
    coefficients = design.nonconjugate.insert(position["coefficients"], position)
    errors = all_targets(arrays) - design.regressors @ coefficients
    if prior := design.nonconjugate.priors.get("error_ar"):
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
    return arrays.design.nonconjugate.start(position, position["coefficients"])
