"""The mode of a log density, by optax's L-BFGS."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array


class Mode(NamedTuple):
    position: Any
    logdensity: Array
    converged: Array


def find_mode(
    logdensity: Callable[[Any], Array], guess: Any, *, max_steps: int = 200, tolerance: float = 1e-6
) -> Mode:
    """Climb from `guess` until the gradient's norm is below `tolerance`, or no step gains anything."""

    def loss(position: Any) -> Array:
        value = -logdensity(position)
        return jnp.where(jnp.isnan(value), jnp.inf, value)

    solver = optax.lbfgs()
    value_and_grad = optax.value_and_grad_from_state(loss)

    def step(carry: tuple) -> tuple:
        position, state, _ = carry
        value, grad = value_and_grad(position, state=state)
        updates, state = solver.update(grad, state, position, value=value, grad=grad, value_fn=loss)
        gained = optax.tree.get(state, "value") < value
        moved = optax.apply_updates(position, updates)
        kept = jax.tree.map(lambda new, old: jnp.where(gained, new, old), moved, position)
        return (
            kept,
            optax.tree.set(state, value=jnp.where(gained, optax.tree.get(state, "value"), value)),
            gained,
        )

    def is_flat(state: Any) -> Array:
        return (optax.tree.get(state, "count") > 0) & (
            optax.tree.norm(optax.tree.get(state, "grad")) < tolerance
        )

    def unfinished(carry: tuple) -> Array:
        _, state, gained = carry
        return gained & ~is_flat(state) & (optax.tree.get(state, "count") < max_steps)

    position, state, _ = jax.lax.while_loop(unfinished, step, (guess, solver.init(guess), jnp.array(True)))
    return Mode(position, -optax.tree.get(state, "value"), is_flat(state))
