"""The modes of a declared state-space model's posterior, with its states integrated out."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import biject_to

from zoo.contract import Arrays, Sampler, Sites
from zoo.declare.statespace.program import INNOVATIONS, collapsed, in_innovations, in_log_variances
from zoo.declare.statespace.sample import survey
from zoo.declare.statespace.structure import Structure
from zoo.kernels.gibbs.adaptive import Chart
from zoo.language.priors import scatter
from zoo.program import log_joint
from zoo.sampling.explore import on_host
from zoo.sampling.jumping import Jumps, Mapper, Space, across_modes
from zoo.sampling.modes import Modes, find_modes
from zoo.sampling.peaks import ZeroDensity
from zoo.sampling.programs import cached_jit

_PRIOR_DRAWS = 200


def transforms_of(structure: Structure) -> dict[str, Any]:
    return {name: biject_to(prior.distribution().support) for name, prior in structure.priors.items()}


def heeding_modes(structure: Structure, samplers: Mapping[str, Sampler]) -> dict[str, Sampler]:
    """All start in every mode that the pilot finds, and `fast` jumps between them."""

    def mapper(convert: Callable[..., Sites] | None) -> Mapper:
        return lambda key, sites, arrays: convert(structure, arrays.design, sites) if convert else sites

    def piloted(name: str) -> Sampler:
        jumps: Jumps = "with nuts" if name == "fast" else "never"
        return across_modes(
            replace(samplers[name], pilot=partial(_pilot, structure)),
            partial(_space, structure),
            jumps,
            sites_of=mapper(in_innovations if name == "gibbs" else None),
            position_of=mapper(in_log_variances if name == "gibbs" else None),
        )

    return {name: piloted(name) if structure.priors else samplers[name] for name in samplers}


def _chart(structure: Structure, *paths: str) -> Chart:
    return Chart((*structure.priors, *paths), transforms_of(structure))


def _space(structure: Structure, sites: Sites | None, arrays: Arrays) -> Space:
    paths = (
        {INNOVATIONS: jnp.zeros((len(structure.volatile), len(arrays.design.seen)))}
        if structure.volatile
        else {}
    )
    chart = _chart(structure, *paths)
    restore = chart.flatten(dict.fromkeys(structure.priors, jnp.zeros(())) | paths)[1]

    def logdensity(vector: Array) -> Array:
        values, log_jacobian = restore(vector)
        return log_joint(partial(collapsed, structure), arrays, values) + log_jacobian

    return Space(lambda sites: chart.flatten(sites)[0], lambda key, vector: restore(vector)[0], logdensity)


def _pilot(structure: Structure, key: Array, arrays: Arrays) -> Modes | None:
    random = np.random.default_rng(np.asarray(jax.random.key_data(key)))
    flattened = cached_jit(jax.vmap(lambda sites: _chart(structure).flatten(sites)[0]))
    draws = np.asarray(flattened(scatter(structure.priors, _PRIOR_DRAWS, 1e-3, random)))
    path = len(structure.volatile) * len(arrays.design.seen)
    density = on_host(
        lambda vector, arrays: _space(structure, None, arrays).logdensity(vector),
        draws.shape[1] + path,
        arrays,
    )
    if _has_signed_volatility(structure):  # a flat path would hide the twin of the other sign
        draws, path = np.hstack([draws, random.standard_normal((len(draws), path))]), 0
    try:
        return find_modes(density, draws, random, path).modes
    except ZeroDensity:  # the chains' own start picks among stable draws
        return None


def _has_signed_volatility(structure: Structure) -> bool:
    sds = [law.sd for law in structure.equations.laws.values()]
    return any(
        sd.evaluate(structure.lookup(point, np), np) < 0 for sd in sds for point in survey(structure).stable
    )
