"""Blocks that need nothing but the program: each moves some of its sites, given all the others."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from numpyro import handlers
from numpyro.distributions import Distribution
from numpyro.infer.util import constrain_fn, potential_energy, unconstrain_fn

from zoo.base.errors import InputError
from zoo.contract import Arrays, Sites
from zoo.kernels import gibbs
from zoo.kernels.gibbs.blocks import or_impossible
from zoo.program import Program, conditioned, log_joint
from zoo.sampling.nuts import bounded_values, cell_law


def continuous_block(
    kernel: Callable[..., gibbs.Block],
    names: Sequence[str],
    program: Program,
    arrays: Arrays,
    **settings: Any,
) -> gibbs.Block:
    """`gibbs.metropolis` or `gibbs.nuts` on the program's conditional. Supports may depend on other sites."""

    def own(position: Sites) -> Sites:
        return {name: position[name] for name in names}

    def given(position: Sites) -> Callable[[], None]:
        others = {name: value for name, value in position.items() if name not in names}
        return handlers.condition(conditioned(program, arrays), others)

    def free(position: Sites) -> Sites:
        return position | unconstrain_fn(given(position), (), {}, own(position))

    inner = kernel(
        names, lambda position: -potential_energy(given(position), (), {}, own(position)), **settings
    )

    def step(key: Array, position: Sites, tuning: Any, clock: gibbs.Clock) -> tuple[Sites, Any, gibbs.Info]:
        values, tuning, info = inner.step(key, free(position), tuning, clock)
        return constrain_fn(given(position), (), {}, values), tuning, info

    return replace(inner, step=step, init=lambda position: inner.init(free(position)))


def discrete_block(name: str, prior: Distribution, program: Program, arrays: Arrays) -> gibbs.Block:
    """One element after another: from its conditional if its values are few, else by Metropolis steps."""
    if cell_law(prior).event_dim:
        raise InputError(f"The elements of {name!r} are tied together, so it needs a block of your own.")
    values = bounded_values(prior)

    def draw(key: Array, position: Sites) -> Sites:
        shape = position[name].shape

        def density(flat: Array) -> Array:
            return or_impossible(log_joint(program, arrays, position | {name: flat.reshape(shape)}))

        def visit(flat: Array, turn: tuple[Array, Array]) -> tuple[Array, None]:
            cell, (jump_key, choice_key) = turn[0], jax.random.split(turn[1])
            choices = values
            if choices is None:  # Barker's rule between the current value and a symmetric jump
                size, sign = jax.random.uniform(jump_key, (2,))
                choices = flat[cell] + jnp.array([0, jnp.sign(sign - 0.5) * jnp.floor(1 / (1.001 - size))])
            rows = jax.vmap(lambda value: flat.at[cell].set(value))(choices.astype(flat.dtype))
            return rows[jax.random.categorical(choice_key, jax.vmap(density)(rows))], None

        flat = position[name].ravel()
        turns = jnp.arange(flat.size), jax.random.split(key, flat.size)
        return {name: lax.scan(visit, flat, turns)[0].reshape(shape)}

    return gibbs.move([name], draw)
