"""The block, and the blocks that need no tuning."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
from blackjax.mcmc import random_walk
from jax import Array

from zoo.kernels.fuse import fused_call, fusion_barrier
from zoo.kernels.gibbs.clock import Clock

Position = dict[str, Array]
Info = dict[str, Array]
"""Numbers about one step, such as `acceptance_rate`. The runner stores their averages."""
Draw = Callable[[Array, Position], Position | tuple[Position, Info]]
LogDensity = Callable[[Position], Array]


@dataclass(frozen=True)
class Block:
    """One step of a sweep. It conditions on every name that it neither draws nor integrates out.

    Args:
        name: Its label in a run's statistics and warnings.
        draws: The names that it moves.
        step: (key, position, tuning, clock) -> (new values of `draws`, tuning, info). The tuning may change only
            while `clock.adapting`.
        init: position -> the first tuning, a pytree of arrays.
        integrates: The names that it integrates out.
        is_exact: Whether the new values ignore the old ones.
    """

    name: str
    draws: tuple[str, ...]
    step: Callable[[Array, Position, Any, Clock], tuple[Position, Any, Info]]
    init: Callable[[Position], Any] = lambda position: ()
    integrates: tuple[str, ...] = ()
    is_exact: bool = False


def exact(
    names: Sequence[str], draw: Draw, *, integrates: Sequence[str] = (), name: str | None = None
) -> Block:
    """A draw from the conditional itself.

    Args:
        names: What the block draws.
        draw: (key, position) -> new values by name, or (values, info).
        integrates: What the conditional has integrated out. A later exact block must draw these again.
        name: The block's label. By default, `names` joined.

    Returns:
        A block for `compose`.

    Example:
        >>> from zoo.kernels import gibbs
        >>> block = gibbs.exact(["mean"], lambda key, at: {"mean": at["sd"] * jax.random.normal(key)})
    """
    return replace(move(names, draw, integrates=integrates, name=name), is_exact=True)


def move(
    names: Sequence[str], draw: Draw, *, integrates: Sequence[str] = (), name: str | None = None
) -> Block:
    """Any move that starts from the current values and leaves their conditional invariant.

    Args:
        names, draw, integrates, name: As for `exact`.

    Returns:
        A block for `compose`.

    Example:
        >>> from zoo.kernels import gibbs
        >>> block = gibbs.move(["loading"], lambda key, at: {"loading": -at["loading"]})
    """

    def step(key: Array, position: Position, tuning: Any, clock: Clock) -> tuple[Position, Any, Info]:
        drawn = draw(key, position)
        values, info = drawn if isinstance(drawn, tuple) else (drawn, {})
        return values, tuning, info

    return Block(label(names, name), tuple(names), step, integrates=tuple(integrates))


def independent(
    names: Sequence[str],
    logdensity: LogDensity,
    propose: Callable[[Array], Position],
    proposal_logdensity: LogDensity,
    *,
    integrates: Sequence[str] = (),
    name: str | None = None,
) -> Block:
    """BlackJAX's independence Metropolis step, with a fixed proposal.

    Args:
        names, logdensity, integrates, name: As for `metropolis`.
        propose: key -> values by name.
        proposal_logdensity: Such values -> their log density under the proposal.

    Returns:
        A block for `compose`.

    Example:
        >>> from zoo.kernels import gibbs
        >>> propose = lambda key: {"x": jax.random.laplace(key)}
        >>> block = gibbs.independent(["x"], lambda at: -at["x"] ** 2, propose, lambda at: -abs(at["x"]))
    """

    def draw(key: Array, position: Position) -> tuple[Position, Info]:
        def conditional(values: Position) -> Array:
            return or_impossible(logdensity(position | values))

        state = random_walk.init({name: position[name] for name in names}, conditional)
        state, info = independence_step(key, state, conditional, propose, proposal_logdensity)
        return state.position, {"acceptance_rate": info.acceptance_rate}

    return move(names, draw, integrates=integrates, name=name)


def independence_step(
    key: Array, state: Any, logdensity: Callable, propose: Callable, proposal_logdensity: Callable
) -> tuple[Any, Any]:
    """BlackJAX's Metropolis-Hastings kernel, which asks for the density of a move from one state to another."""
    return random_walk.build_rmh()(
        key, state, logdensity, lambda key, _: propose(key), lambda _, to: proposal_logdensity(to.position)
    )


def apart(block: Block) -> Block:
    """The same block, compiled as a kernel of its own, which costs a few microseconds a sweep.

    XLA makes one kernel of a sweep without LAPACK calls. It compiles a long one slowly, and on one core.

    Args:
        block: Any block.

    Returns:
        A block that gives the same draws.

    Example:
        >>> from zoo.kernels import gibbs
        >>> block = gibbs.apart(gibbs.exact(["x"], lambda key, at: {"x": jax.random.normal(key)}))
    """

    def step(key: Array, position: Position, tuning: Any, clock: Clock) -> tuple[Position, Any, Info]:
        key = jax.random.wrap_key_data(
            fusion_barrier(jax.random.key_data(key)), impl=jax.random.key_impl(key)
        )
        return fused_call(lambda arguments: block.step(*arguments), (key, position, tuning, clock))

    return replace(block, step=step)


def or_impossible(logdensity: Array) -> Array:
    """A density that cannot be evaluated counts as zero, so that the proposal is rejected."""
    return jnp.where(jnp.isnan(logdensity), -jnp.inf, logdensity)


def label(names: Sequence[str], name: str | None) -> str:
    if isinstance(names, str):
        raise TypeError(f"A block takes a list of names, such as [{names!r}].")
    return name or "+".join(names)


def choose(condition: Array, chosen: Any, otherwise: Any) -> Any:
    """`jnp.where` over two pytrees."""
    return jax.tree.map(lambda one, other: jnp.where(condition, one, other), chosen, otherwise)
