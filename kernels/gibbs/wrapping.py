"""Any BlackJAX sampling algorithm as a block."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from blackjax.base import SamplingAlgorithm
from jax import Array, lax

from zoo.kernels.gibbs.blocks import Block, Info, Position
from zoo.kernels.gibbs.clock import Clock

# BlackJAX's names, and those that the run's warnings look for.
_RENAMED = {"is_divergent": "diverging", "num_integration_steps": "n_steps"}


def wrapped(names: Sequence[str], algorithm: SamplingAlgorithm) -> Block:
    """A block that carries the algorithm's own state from step to step. Its density must depend on `names` alone.

    That state remembers the density at its position, so it is made anew whenever something else has moved the chain.
    """

    def new_state(key: Array, position: Position) -> Any:
        # A state may keep its key, and only a raw one can be stored.
        state = algorithm.init({name: position[name] for name in names}, jax.random.key_data(key))
        if not hasattr(state, "position"):
            raise TypeError(f"A sampler's state needs a `position`, and {type(state).__name__} has none.")
        return state

    def init(position: Position) -> tuple[Array, Any]:
        return jnp.array(False), jax.tree.map(
            jnp.zeros_like, jax.eval_shape(new_state, jax.random.key(0), position)
        )

    def step(key: Array, position: Position, carried: Any, clock: Clock) -> tuple[Position, Any, Info]:
        (init_key, step_key), (is_reusable, state) = jax.random.split(key), carried
        for name in names:
            is_reusable &= jnp.array_equal(state.position[name], position[name])
        state = lax.cond(is_reusable, lambda: state, lambda: new_state(init_key, position))
        state, info = algorithm.step(step_key, state)
        state = jax.tree.map(lambda new, old: jnp.asarray(new, old.dtype), state, carried[1])
        # A discrete position may come back to its place under other data, as in a joint-distribution test.
        is_continuous = any(position[name].dtype.kind == "f" for name in names)
        return dict(state.position), (jnp.array(is_continuous), state), _scalars(info)

    return Block("step", tuple(names), step, init)


def _scalars(info: Any) -> Info:
    fields = info._asdict() if hasattr(info, "_asdict") else dict(info or {})
    return {
        _RENAMED.get(name, name): jnp.asarray(value) for name, value in fields.items() if jnp.isscalar(value)
    }
