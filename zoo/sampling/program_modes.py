"""The modes of any program's posterior."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.flatten_util import ravel_pytree
from numpyro import handlers
from numpyro.distributions import biject_to
from numpyro.infer.initialization import init_to_sample

from zoo.contract import Arrays, Sites
from zoo.program import Program, conditioned, distributions
from zoo.sampling.explore import on_host
from zoo.sampling.jumping import Space
from zoo.sampling.modes import Modes, find_modes
from zoo.sampling.nuts import Unconstrained, can_be_summed_out
from zoo.sampling.peaks import ZeroDensity
from zoo.sampling.programs import cached_jit

_MOST_COORDINATES = 1000
_PRIOR_DRAWS = 400


def program_space(program: Program, sites: Sites | None, arrays: Arrays) -> Space:
    """The continuous sites. Left out are discrete ones that cannot be summed out, and the longest if need be."""
    priors = distributions(program, arrays)
    discrete = {name: prior for name, prior in priors.items() if prior.support.is_discrete}
    shapes = {
        name: biject_to(prior.support).inverse_shape(prior.shape())
        for name, prior in priors.items()
        if name not in discrete
    }
    held = [] if can_be_summed_out(discrete) else list(discrete)
    while sum(map(math.prod, shapes.values())) > _MOST_COORDINATES:
        held.append(max(shapes, key=lambda name: math.prod(shapes[name])))
        del shapes[held[-1]]
    given = {name: sites[name] for name in held} if sites else {}
    unravel = ravel_pytree({name: np.zeros(shape) for name, shape in shapes.items()})[1]

    def target() -> Unconstrained:
        return Unconstrained(program, arrays._replace(observed={**arrays.observed, **given}))

    return Space(
        lambda sites: ravel_pytree(target().unconstrain(sites))[0],
        lambda key, vector: target().constrain(key, unravel(vector)),
        lambda vector: target().logdensity(unravel(vector)),
        is_whole=not held,
    )


def program_modes(program: Program, key: Array, arrays: Arrays) -> Modes | None:
    """The pilot. Sites that the space leaves out stay at one draw from the prior, so no weight is then sure."""
    whole = True

    def drawn(key: Array, arrays: Arrays) -> Sites:
        model = handlers.substitute(
            handlers.seed(conditioned(program, arrays), key), substitute_fn=init_to_sample
        )
        trace = handlers.trace(model).get_trace()
        return {name: jnp.asarray(trace[name]["value"]) for name in distributions(program, arrays)}

    @cached_jit
    def scattered(key: Array, arrays: Arrays) -> tuple[Array, Sites]:
        def one(key: Array) -> tuple[Array, Sites]:
            nonlocal whole
            space = program_space(program, sites := drawn(key, arrays), arrays)
            whole = space.is_whole
            return space.flatten(sites), {} if whole else sites

        return lax.map(one, jax.random.split(key, _PRIOR_DRAWS))

    draws, sites = jax.device_get(scattered(key, arrays))
    usable = np.isfinite(draws).all(axis=1)
    if not draws[usable].size:
        return None
    given = jax.device_put({name: values[usable][0] for name, values in sites.items()})
    density = on_host(
        lambda vector, given, arrays: program_space(program, given, arrays).logdensity(vector),
        draws.shape[1],
        given,
        arrays,
    )
    try:
        modes = find_modes(
            density, draws[usable], np.random.default_rng(np.asarray(jax.random.key_data(key)))
        ).modes
    except ZeroDensity:  # the chains' own start tries many more
        return None
    return modes if whole or modes is None or modes.shapes is None else modes._replace(weighty=np.array(0))
