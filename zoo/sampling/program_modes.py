"""The modes of any program's posterior."""

import math
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.flatten_util import ravel_pytree
from numpyro.distributions import biject_to
from numpyro.infer.initialization import init_to_sample

from zoo.base.user_code import UserCodeError
from zoo.contract import Arrays, Sites
from zoo.program import Program, distributions, drawn_by
from zoo.sampling.discrete import Indicators, can_be_summed_out, discrete_among
from zoo.sampling.explore import on_host
from zoo.sampling.jumping import Space
from zoo.sampling.modes import Modes, find_modes
from zoo.sampling.nuts import Unconstrained
from zoo.sampling.peaks import ZeroDensity
from zoo.sampling.programs import cached_jit

_MOST_COORDINATES = 1000
_PRIOR_DRAWS = 400
_ROUNDING = 1e-6


class _Layout:
    """The continuous sites make a vector. Held are discrete ones that cannot be summed out, and very long ones."""

    def __init__(self, program: Program, arrays: Arrays) -> None:
        priors = distributions(program, arrays)
        discrete = discrete_among(priors)
        shapes = {
            name: biject_to(prior.support).inverse_shape(prior.shape())
            for name, prior in priors.items()
            if name not in discrete
        }
        many = {} if can_be_summed_out(discrete) else discrete
        self.indicators = Indicators.among(program, arrays, many)
        self.held = [name for name in many if not (self.indicators and name in self.indicators.base)]
        while sum(map(math.prod, shapes.values())) > _MOST_COORDINATES:
            self.held.append(max(shapes, key=lambda name: math.prod(shapes[name])))
            del shapes[self.held[-1]]
        self.unravel = ravel_pytree({name: np.zeros(shape) for name, shape in shapes.items()})[1]


def program_space(program: Program, sites: Sites | None, arrays: Arrays) -> Space:
    layout = _Layout(program, arrays)
    indicators = layout.indicators
    given = {name: sites[name] for name in layout.held} if sites else {}
    given |= indicators.base if indicators else {}

    def target() -> Unconstrained:
        return Unconstrained(program, arrays._replace(observed={**arrays.observed, **given}))

    def restore(key: Array, vector: Array) -> Sites:
        found = target().constrain(key, layout.unravel(vector))
        return found | indicators.draw(key, given | found) if indicators else found

    def logdensity(vector: Array) -> Array:
        free = layout.unravel(vector)
        # With indicators no other site is summed out, so `constrain` draws nothing.
        summed = (
            indicators.log_sum(given | target().constrain(jax.random.key(0), free)) if indicators else 0.0
        )
        return target().logdensity(free) + summed

    return Space(
        lambda sites: ravel_pytree(target().unconstrain(sites))[0],
        restore,
        logdensity,
        is_whole=not (layout.held or indicators),
        log_error=indicators.log_error if indicators else None,
    )


def program_modes(program: Program, key: Array, arrays: Arrays) -> Modes | None:
    """The pilot. Held sites stay at one draw from the prior, so no weight is then sure."""
    draws, held, errors = jax.device_get(cached_jit(partial(_scattered, program))(key, arrays))
    usable = np.isfinite(draws).all(axis=1)
    if not draws[usable].size:
        return None

    def logdensity(vector: Array, held: Sites, arrays: Arrays) -> Array:
        return program_space(program, held, arrays).logdensity(vector)

    first = {name: values[usable][0] for name, values in held.items()}
    try:
        density = on_host(logdensity, draws.shape[1], first, arrays)
    except (ValueError, NotImplementedError, UserCodeError):  # no gradient, which Gibbs blocks can do without
        return None
    random = np.random.default_rng(np.asarray(jax.random.key_data(key)))
    try:
        modes = find_modes(density, draws[usable], random).modes
    except ZeroDensity:  # the chains' own start tries many more
        return None
    is_marginal = not held and np.median(np.nan_to_num(np.abs(errors), nan=np.inf)) < _ROUNDING
    return modes._replace(weighty=np.array(0)) if modes and modes.shapes and not is_marginal else modes


def _scattered(program: Program, key: Array, arrays: Arrays) -> tuple[Array, Sites, Array]:
    """Draws from the prior: their vectors, their held sites, and the space's error at each."""
    held = _Layout(program, arrays).held

    def one(key: Array) -> tuple[Array, Sites, Array]:
        sites = drawn_by(init_to_sample, key, program, arrays)
        space = program_space(program, sites, arrays)
        error = space.log_error(sites) if space.log_error else jnp.zeros(())
        return space.flatten(sites), {name: sites[name] for name in held}, error

    return lax.map(one, jax.random.split(key, _PRIOR_DRAWS))
