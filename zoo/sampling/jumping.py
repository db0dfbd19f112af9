"""A sampler that heeds the pilot's modes: its chains start in all of them, and may jump between them."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from zoo.contract import Arrays, Sampler, Sites
from zoo.diagnostics.modes import BLOCK
from zoo.kernels import gibbs
from zoo.kernels.gibbs.jumps import jump, within_modes
from zoo.sampling.engine import sweep_of
from zoo.sampling.modes import Modes
from zoo.sampling.nuts import MOST_DENSE_ELEMENTS, Mapper

Jumps = Literal["never", "between sweeps", "with nuts"]

_POINT = "point"
# A shorter warm-up learns a worse metric than the pilot's.
_LEAST_LEARNING_WARMUP = 300


class Space(NamedTuple):
    """The coordinates on the real line in which the modes lie, given any sites that they leave out."""

    flatten: Callable[[Sites], Array]
    restore: Callable[[Array, Array], Sites]
    """(key, vector) -> sites, among them a new draw of any that the density sums out."""
    logdensity: Callable[[Array], Array]
    is_whole: bool = True
    """Whether no site is left out."""
    log_error: Callable[[Sites], Array] | None = None
    """sites -> their log density less the one that `logdensity` and `restore` follow, if the two may differ."""


def across_modes(
    sampler: Sampler,
    space: Callable[[Sites | None, Arrays], Space],
    jumps: Jumps,
    *,
    modes_of: Callable[[Any], Modes | None] = lambda pilot: pilot,
    sites_of: Mapper | None = None,
    position_of: Mapper | None = None,
) -> Sampler:
    """`sampler` itself where `modes_of(arrays.pilot)` is None.

    `jumps` may follow its sweeps, or it may be replaced by NUTS in each mode's own units and jumps. `sites_of` and
    `position_of` map its positions to the sites of `space` and back, if its `recover` and `enter` do not.
    """
    to_sites, to_position = sites_of or sampler.recover, position_of or sampler.enter

    def jumps_at(arrays: Arrays) -> bool:
        modes = modes_of(arrays.pilot)
        return jumps != "never" and modes is not None and modes.log_chances is not None

    def is_replaced(arrays: Arrays) -> bool:
        return jumps == "with nuts" and jumps_at(arrays) and space(None, arrays).is_whole

    def placed(key: Array, vector: Array, sites: Sites, arrays: Arrays) -> Sites:
        restore_key, position_key = jax.random.split(key)
        return to_position(position_key, sites | space(sites, arrays).restore(restore_key, vector), arrays)

    def start(key: Array, chain: Array, arrays: Arrays) -> Sites:
        if (modes := modes_of(arrays.pilot)) is None:
            return sampler.start(key, chain, arrays)
        vector = modes.starts[chain % len(modes.starts)]
        if is_replaced(arrays):
            return {_POINT: jnp.asarray(vector)}
        position = sampler.start(key, chain, arrays)
        new = placed(key, jnp.asarray(vector), to_sites(key, position, arrays), arrays)
        return {name: new.get(name, value) for name, value in position.items()}

    def build(arrays: Arrays) -> gibbs.Sweep:
        modes = modes_of(arrays.pilot)
        if modes is not None and is_replaced(arrays):
            return _nuts_and_jumps(space(None, arrays), modes, sampler.warmup >= _LEAST_LEARNING_WARMUP)
        sweep = sweep_of(sampler, arrays)
        if modes is None or modes.shapes is None:
            return sweep

        def draw(key: Array, position: Sites) -> tuple[Sites, gibbs.Info]:
            sites_key, jump_key, restore_key, accept_key, position_key = jax.random.split(key, 5)
            sites = to_sites(sites_key, position, arrays)
            given = space(sites, arrays)
            if not jumps_at(arrays):
                return position, _mode_info(given.flatten(sites), modes)
            vector, rate = _jump(given, modes, jump_key, given.flatten(sites))
            new = sites | given.restore(restore_key, vector)
            if given.log_error:  # the jump is reversible for the approximate density
                log_ratio = given.log_error(new) - given.log_error(sites)
                new, accepted = gibbs.accept(accept_key, log_ratio, new, sites)
                rate *= accepted
            moved = to_position(position_key, new, arrays)
            info = {"acceptance_rate": rate} | _mode_info(given.flatten(new), modes)
            return {name: moved.get(name, value) for name, value in position.items()}, info

        return gibbs.compose(*sweep.blocks, gibbs.move(sorted(sweep.names), draw, name=BLOCK))

    def recover(key: Array, position: Sites, arrays: Arrays) -> Sites:
        if is_replaced(arrays):
            position_key, key = jax.random.split(key)
            position = placed(position_key, position[_POINT], {}, arrays)
        return sampler.recover(key, position, arrays)

    def enter(key: Array, sites: Sites, arrays: Arrays) -> Sites:
        position = sampler.enter(key, sites, arrays)
        if is_replaced(arrays):
            return {_POINT: space(None, arrays).flatten(to_sites(key, position, arrays))}
        return position

    return replace(sampler, build=build, start=start, recover=recover, enter=enter)


def _nuts_and_jumps(space: Space, modes: Modes, learn_covariance: bool) -> gibbs.Sweep:
    def draw(key: Array, position: Sites) -> tuple[Sites, gibbs.Info]:
        vector, rate = _jump(space, modes, key, position[_POINT])
        return {_POINT: vector}, {"acceptance_rate": rate} | _mode_info(vector, modes)

    assert modes.shapes is not None
    local = within_modes(
        gibbs.nuts,
        _POINT,
        lambda position: space.logdensity(position[_POINT]),
        modes.shapes,
        dense=learn_covariance and modes.starts.shape[1] <= MOST_DENSE_ELEMENTS,
        learn_covariance=learn_covariance,
        target_acceptance=0.9,
        name="nuts",
    )
    return gibbs.compose(local, gibbs.move([_POINT], draw, name=BLOCK))


def _jump(space: Space, modes: Modes, key: Array, vector: Array) -> tuple[Array, Array]:
    assert modes.shapes is not None
    return jump(key, vector, space.logdensity, modes.shapes, jnp.asarray(modes.log_chances))


def _mode_info(vector: Array, modes: Modes) -> gibbs.Info:
    """What `zoo.diagnostics.modes` reads."""
    assert modes.shapes is not None
    here = modes.shapes.log_shares(vector).argmax()
    shares = {f"share_{mode + 1}": here == mode for mode in range(len(modes.shapes.centres))}
    return shares | {"weighty": jnp.asarray(modes.weighty)}
