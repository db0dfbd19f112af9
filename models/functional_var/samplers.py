"""The paper's direct and Gibbs samplers, a faster sweep for latent factors, and NUTS."""

from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
from blackjax.base import SamplingAlgorithm
from jax import Array, lax
from numpyro.infer.util import log_density

from zoo.contract import Arrays, Sampler, Sites
from zoo.kernels import conjugate, gibbs, latent_var, triangular_var
from zoo.kernels.conjugate import Posterior
from zoo.kernels.linalg import matvec
from zoo.models.functional_var.program import (
    Form,
    collapsed,
    factor_shocks,
    observations,
    start_factors,
    with_factors,
)
from zoo.sampling.programs import cached_jit

LATENT_SWEEPS = 10
"""Sweeps to a stored draw under latent factors, whose neighbouring sweeps are too alike to be worth storing."""
_PILOT_DRAWS = 30


def posterior(form: Form, arrays: Arrays, factors: Array | None = None, *, by_qr: bool = True) -> Posterior:
    """The equations' posteriors in deviations from the prior's origin, with latent factors taken as data."""
    series = jnp.vstack([arrays.design.start, arrays.observed["series"]])
    series = series if factors is None else jnp.hstack([series, factors])
    design = arrays.design
    return triangular_var.posterior(design.prior, form.free(design), series - design.origin, by_qr=by_qr)


def draw_equations(form: Form, arrays: Arrays, key: Array, given: Posterior) -> Sites:
    free, (variance_key, noise_key) = form.free(arrays.design), jax.random.split(key)
    variance = conjugate.draw_variance(variance_key, given)
    noise = triangular_var.spread(jax.random.normal(noise_key, (free.sum(),)), free)
    weights = triangular_var.shifted(triangular_var.weights_at(given, variance, noise), arrays.design.origin)
    return {"coefficient": weights[free], "variance": variance}


def draw_factors_in_blocks(form: Form, arrays: Arrays, key: Array, position: Sites) -> Sites:
    var, data = form.var(arrays.design, position), observations(arrays.design, arrays.observed)
    noise = jax.random.normal(key, latent_var.block_noise_shape(var, data))
    return {"factors": latent_var.block_smoother(var, data, noise)}


def draw_factors_at_once(form: Form, arrays: Arrays, key: Array, position: Sites) -> Sites:
    var, data = form.var(arrays.design, position), observations(arrays.design, arrays.observed)
    return {"factors": latent_var.banded_smoother(var, data, jax.random.normal(key, data.reading.shape))}


def draw_rotation(form: Form, key: Array) -> Sites:
    return {"rotation": jax.random.uniform(key)} if form.signs else {}


def _rotation_block(form: Form) -> list[gibbs.Block]:
    return [gibbs.exact(["rotation"], lambda key, _: draw_rotation(form, key))] if form.signs else []


def sweep(form: Form, fast: bool, arrays: Arrays) -> SamplingAlgorithm:
    """Independent draws, equation by equation; with latent factors, those alternate with a smoother."""
    names, equations = ["coefficient", "variance"], partial(draw_equations, form, arrays)
    if arrays.design.readings is None:
        fixed = posterior(form, arrays)
        return gibbs.compose(gibbs.exact(names, lambda key, _: equations(key, fixed)), *_rotation_block(form))

    factors = partial(draw_factors_at_once if fast else draw_factors_in_blocks, form, arrays)

    def alternate(position: Sites, keys: Array) -> tuple[Sites, None]:
        drawn = equations(keys[0], posterior(form, arrays, position["factors"], by_qr=not fast))
        return drawn | factors(keys[1], drawn), None

    def several(key: Array, position: Sites) -> Sites:
        first = {name: position[name] for name in [*names, "factors"]}
        return lax.scan(alternate, first, jax.random.split(key, (LATENT_SWEEPS, 2)))[0]

    return gibbs.compose(gibbs.move([*names, "factors"], several), *_rotation_block(form))


def _first_factors(key: Array, arrays: Arrays) -> Array:
    """The readings interpolated, with noise as large as the prior's scale between them."""
    _, loading, reading = observations(arrays.design, arrays.observed)
    unread = jnp.diagonal(loading, axis1=1, axis2=2) == 0
    values = jnp.linalg.solve(loading + unread[..., None] * jnp.eye(unread.shape[1]), reading[..., None])[
        ..., 0
    ]
    rows = jnp.arange(len(values))[:, None]
    before = lax.cummax(jnp.where(unread, 0, rows))
    after = lax.cummin(jnp.where(unread, len(values), rows), reverse=True)
    after = jnp.where(after < len(values), after, before)
    share = jnp.clip((rows - before) / jnp.maximum(after - before, 1), 0, 1)
    line = (1 - share) * jnp.take_along_axis(values, before, 0) + share * jnp.take_along_axis(
        values, after, 0
    )
    scale = jnp.sqrt(2 * arrays.design.prior.scale[-unread.shape[1] :])
    return line + unread * scale * jax.random.normal(key, line.shape)


def start(form: Form, key: Array, chain: Array, arrays: Arrays) -> Sites:
    """Only the factors matter: the first block draws the equations afresh."""
    prior = arrays.design.prior
    position = {"coefficient": prior.mean[form.free(arrays.design)], "variance": prior.scale / prior.shape}
    factors = {} if arrays.design.readings is None else {"factors": _first_factors(key, arrays)}
    return position | factors | ({"rotation": jnp.array(0.5)} if form.signs else {})


def recover(form: Form, key: Array, position: Sites, arrays: Arrays) -> Sites:
    if arrays.design.readings is None:
        return position
    sites = dict(position)
    data = observations(arrays.design, arrays.observed)
    sites["factor_shocks"] = factor_shocks(form.var(arrays.design, sites), data, sites.pop("factors"))
    return sites


def enter(form: Form, key: Array, sites: Sites, arrays: Arrays) -> Sites:
    design, readings = arrays.design, arrays.design.readings
    if readings is None:
        return sites
    first = jnp.hstack([design.start, start_factors(readings, sites["factor_shocks"])])
    shocks = sites["factor_shocks"][len(first) :]
    everything = with_factors(form.var(design, sites), first, arrays.observed["series"], shocks)
    return sites | {"factors": everything[:, design.start.shape[1] :]}


# NUTS moves in coordinates that a conjugate posterior makes standard normal. In the model's own, levels near
# 900 tie each intercept to its slopes so tightly that no learnt metric copes. It is only a change of
# variables: the density is the program's.


def nuts_pilot(form: Form, key: Array, arrays: Arrays) -> Posterior:
    """The posterior that sets the coordinates; with latent factors, given one plausible path."""

    def run(key: Array, arrays: Arrays) -> Posterior:
        if arrays.design.readings is None:
            return posterior(form, arrays)
        chain = sweep(form, True, arrays)
        first_key, key = jax.random.split(key)
        state = chain.init(start(form, first_key, jnp.array(0), arrays), None)
        state = lax.scan(
            lambda at, key: (chain.step(key, at)[0], None), state, jax.random.split(key, _PILOT_DRAWS)
        )[0]
        return posterior(form, arrays, state.position["factors"])

    return cached_jit(run)(key, arrays)


def _chart(form: Form, arrays: Arrays) -> Posterior:
    return posterior(form, arrays) if arrays.design.readings is None else arrays.pilot


def _from_standard(form: Form, arrays: Arrays, chart: Posterior, position: Sites) -> tuple[Sites, Array]:
    """The program's parameters, and the log Jacobian up to a constant."""
    free = form.free(arrays.design)
    log_variance = jnp.log(chart.scale / chart.shape) + position["standard_variance"] / jnp.sqrt(chart.shape)
    standard = triangular_var.spread(position["standard_coefficient"], free)
    centred = triangular_var.weights_at(chart, jnp.exp(log_variance), standard)
    weights = triangular_var.shifted(centred, arrays.design.origin)
    sites = {"coefficient": weights[free], "variance": jnp.exp(log_variance)}
    rotation = {"rotation": position["rotation"]} if form.signs else {}
    return sites | rotation, log_variance @ (1 + free.sum(1) / 2)


def nuts_sweep(form: Form, arrays: Arrays) -> SamplingAlgorithm:
    chart = _chart(form, arrays)

    def density(position: Sites) -> Array:
        sites, log_jacobian = _from_standard(form, arrays, chart, position)
        return log_density(collapsed, (form, arrays.design, arrays.observed), {}, sites)[0] + log_jacobian

    block = gibbs.nuts(["standard_coefficient", "standard_variance"], density, name="nuts")
    return gibbs.compose(block, *_rotation_block(form))


def nuts_start(form: Form, key: Array, chain: Array, arrays: Arrays) -> Sites:
    free, keys = form.free(arrays.design), jax.random.split(key, 3)
    return draw_rotation(form, keys[0]) | {
        "standard_coefficient": jax.random.uniform(keys[1], (free.sum(),), minval=-2, maxval=2),
        "standard_variance": jax.random.uniform(keys[2], (len(free),), minval=-2, maxval=2),
    }


def nuts_recover(form: Form, key: Array, position: Sites, arrays: Arrays) -> Sites:
    sites = _from_standard(form, arrays, _chart(form, arrays), position)[0]
    if arrays.design.readings is None:
        return sites
    return recover(form, key, sites | draw_factors_at_once(form, arrays, key, sites), arrays)


def nuts_enter(form: Form, key: Array, sites: Sites, arrays: Arrays) -> Sites:
    chart, (weights, variance) = _chart(form, arrays), form.var(arrays.design, sites)
    centred = triangular_var.shifted(weights, -arrays.design.origin)
    standard = matvec(chart.root.mT, centred - chart.mean) / jnp.sqrt(variance)[:, None]
    return sites | {
        "standard_coefficient": standard[form.free(arrays.design)],
        "standard_variance": jnp.log(variance * chart.shape / chart.scale) * jnp.sqrt(chart.shape),
    }


def samplers(form: Form) -> dict[str, Sampler]:
    paper = Sampler(
        "The paper's: independent draws; with latent factors, a Gibbs sampler on its block smoother.",
        partial(sweep, form, False),
        partial(start, form),
        partial(recover, form),
        partial(enter, form),
        warmup=200,
        max_draws=20_000,
    )
    nuts = Sampler(
        "NUTS on the program, in standardised coordinates, with latent factors integrated out.",
        partial(nuts_sweep, form),
        partial(nuts_start, form),
        partial(nuts_recover, form),
        partial(nuts_enter, form),
        partial(nuts_pilot, form),
        warmup=300,
        first_draws=500,
        max_draws=10_000,
    )
    about = "Independent draws; latent factors are drawn at once from their banded precision."
    return {
        "gibbs": paper,
        "nuts": nuts,
        "fast": replace(paper, about=about, build=partial(sweep, form, True)),
    }
