"""Metropolis and NUTS blocks that tune their step size and metric during warm-up.

BlackJAX's window adaptation needs one fixed density, while a block's conditional changes with every sweep.
So its parts are put together again here, one update a sweep.
"""

from collections import OrderedDict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from blackjax.adaptation.mass_matrix import welford_algorithm
from blackjax.adaptation.step_size import dual_averaging_adaptation
from blackjax.mcmc import metrics, random_walk
from blackjax.mcmc import nuts as blackjax_nuts
from blackjax.mcmc.hmc import HMCState
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from zoo.kernels.gibbs.bijector import Bijector, Transform
from zoo.kernels.gibbs.blocks import Block, Info, LogDensity, Position, choose, label, or_impossible
from zoo.kernels.gibbs.clock import Clock

# Roberts, Gelman and Gilks (1997): the best random-walk scale and acceptance rates for normal targets.
WALK_SCALE = 2.38
_WALK_ACCEPTANCE_ONE, _WALK_ACCEPTANCE_MANY = 0.44, 0.234
_HALF_A_TURN, _MOST_STRETCH = 1.05 * jnp.pi, 1.25

_in_place_of_nuts: ContextVar[Callable[..., Block] | None] = ContextVar("in place of NUTS", default=None)


class Tuning(NamedTuple):
    step_size: Array
    covariance: Array  # of the unconstrained values; a vector if it is diagonal
    averaging: Any
    moments: Any


class Adaptation(NamedTuple):
    """What warm-up starts from, and aims at."""

    covariance: Array | None
    dense: bool = True
    learn_covariance: bool = True
    target_acceptance: float | None = None
    """None for the best rate of a random walk."""
    last_step: Callable[[Array], Array] = lambda step_size: step_size
    """What becomes of the tuned step size when warm-up ends."""


Density = Callable[[Array], Array]
_Kernel = Callable[[Array, Array, Density, Tuning], tuple[Array, Info]]
"""(key, unconstrained vector, its log density, tuning) -> (new vector, info)."""


def metropolis(
    names: Sequence[str],
    logdensity: LogDensity,
    *,
    transforms: Mapping[str, Transform] | None = None,
    steps: int = 1,
    covariance: Array | None = None,
    integrates: Sequence[str] = (),
    name: str | None = None,
) -> Block:
    """BlackJAX's random-walk Metropolis steps, with a dense proposal that is learnt in warm-up.

    Args:
        names: What the block moves.
        logdensity: position -> the log density, up to terms without `names`.
        transforms: By name, a map from the real line onto its support, such as one of NumPyro's.
        steps: Steps a sweep.
        covariance: (size, size). A first guess for the unconstrained values, in the order of `names`.
        integrates: What `logdensity` has integrated out.
        name: The block's label. By default, `names` joined.

    Returns:
        A block for `compose`.

    Example:
        >>> from zoo.kernels import gibbs
        >>> block = gibbs.metropolis(["mean"], lambda position: -position["mean"] ** 2 / 2, steps=3)
    """
    walk = random_walk.build_additive_step()

    def kernel(key: Array, free: Array, density: Density, tuning: Tuning) -> tuple[Array, Info]:
        root = jnp.sqrt(tuning.covariance) if free.size == 1 else jnp.linalg.cholesky(tuning.covariance)
        jump = random_walk.normal(tuning.step_size * WALK_SCALE / free.size**0.5 * root)

        def one_step(state: Any, step_key: Array) -> tuple[Any, Array]:
            state, info = walk(step_key, state, density, jump)
            return state, info.acceptance_rate

        state, rates = lax.scan(one_step, random_walk.init(free, density), jax.random.split(key, steps))
        return state.position, {"acceptance_rate": rates.mean()}

    return tuned_block(kernel, Adaptation(covariance), names, logdensity, transforms, integrates, name)


def nuts(
    names: Sequence[str],
    logdensity: LogDensity,
    *,
    transforms: Mapping[str, Transform] | None = None,
    dense: bool = False,
    covariance: Array | None = None,
    learn_covariance: bool = True,
    target_acceptance: float = 0.8,
    max_doublings: int = 10,
    integrates: Sequence[str] = (),
    name: str | None = None,
) -> Block:
    """One step of BlackJAX's NUTS, with a step size and metric that are learnt in warm-up.

    Args:
        names, logdensity, transforms, integrates, name: As for `metropolis`.
        dense: Whether to learn correlations too.
        covariance: (size, size), or (size,) if diagonal. The first inverse mass matrix, in the order of `names`.
        learn_covariance: If false, the first inverse mass matrix is kept.
        target_acceptance: The rate that the step size is tuned to.
        max_doublings: Of a trajectory's length.

    Returns:
        A block for `compose`.

    Example:
        >>> from zoo.kernels import gibbs
        >>> block = gibbs.nuts(["beta"], lambda position: -(position["beta"] ** 2).sum() / 2, dense=True)
    """
    if other := _in_place_of_nuts.get():
        return other(
            names,
            logdensity,
            transforms=transforms,
            covariance=covariance,
            max_doublings=max_doublings,
            integrates=integrates,
        )
    no_u_turn = blackjax_nuts.build_kernel()

    def kernel(key: Array, free: Array, density: Density, tuning: Tuning) -> tuple[Array, Info]:
        metric = metrics.default_metric(tuning.covariance)

        @jax.jit
        def transition(state: HMCState, step_size: Array) -> tuple[HMCState, Any]:
            return no_u_turn(key, state, density, step_size, metric, max_doublings)

        state, info = _from_unevaluated(transition, free, tuning.step_size)
        ends = info.trajectory_leftmost_state.logdensity + info.trajectory_rightmost_state.logdensity
        return state.position, {
            "acceptance_rate": info.acceptance_rate,
            "diverging": info.is_divergent & jnp.isfinite(ends),
            "impossible": ~jnp.isfinite(ends),  # the trajectory ran into zero density
            "n_steps": info.num_integration_steps,
            "step_size": tuning.step_size,
        }

    dense = dense if covariance is None else covariance.ndim == 2
    adaptation = Adaptation(covariance, dense, learn_covariance, target_acceptance)
    if dense and covariance is not None and not learn_covariance:
        adaptation = adaptation._replace(last_step=_reaching_half_a_turn)
    return tuned_block(kernel, adaptation, names, logdensity, transforms, integrates, name)


def _reaching_half_a_turn(step_size: Array) -> Array:
    """A slightly longer step, if that spares a doubling.

    With the posterior's covariance as its metric, a trajectory turns back after a time of π. A tree that falls just
    short of that goes on for a whole turn, and so ends near its start at twice the cost.
    """
    steps = 2 ** jnp.floor(jnp.log2(_HALF_A_TURN / step_size + 1)) - 1
    longer = _HALF_A_TURN / steps
    return jnp.where((steps >= 3) & (longer <= _MOST_STRETCH * step_size), longer, step_size)


def _from_unevaluated(transition: Any, free: Array, step_size: Array) -> tuple[HMCState, Any]:
    """A NUTS `transition` from a point whose density and gradient are not known, since other blocks have moved.

    XLA compiles each copy of a gradient, so the transition finds them too: given an infinite density and a step
    size of zero, it evaluates the point once, and stops as divergent.
    """

    def turn(carry: tuple, size: Array) -> tuple[tuple, None]:
        state, info = transition(carry[0], size)
        left, right = info.trajectory_leftmost_state, info.trajectory_rightmost_state
        end = choose(left.logdensity < right.logdensity, left, right)
        return (HMCState(free, end.logdensity, end.logdensity_grad), (state, info)), None

    unknown = HMCState(free, jnp.array(jnp.inf, float), jnp.zeros_like(free))
    sizes = jnp.stack([0.0, step_size])
    blank = jax.tree.map(jnp.zeros_like, transition.eval_shape(unknown, sizes[0]))
    return lax.scan(turn, (unknown, blank), sizes)[0][1]


@contextmanager
def nuts_replaced_by(block: Callable[..., Block]) -> Iterator[None]:
    """Inside, `nuts` makes another block, wherever a sweep has wrapped it."""
    token = _in_place_of_nuts.set(block)
    try:
        yield
    finally:
        _in_place_of_nuts.reset(token)


def bijector_of(names: Sequence[str], transforms: Mapping[str, Transform] | None) -> Bijector:
    return Bijector({name: (transforms or {}).get(name) for name in names})


def tuned_block(
    kernel: _Kernel,
    adaptation: Adaptation,
    names: Sequence[str],
    logdensity: LogDensity,
    transforms: Mapping[str, Transform] | None,
    integrates: Sequence[str],
    name: str | None,
) -> Block:
    """`kernel` on the unconstrained values of `names`, with Stan's windows of adaptation."""
    bijector = bijector_of(names, transforms)
    new_moments, add_draw, covariance_of = welford_algorithm(not adaptation.dense)

    def dual_averaging(size: int) -> tuple[Callable[..., Any], ...]:
        for_walk = _WALK_ACCEPTANCE_MANY + (_WALK_ACCEPTANCE_ONE - _WALK_ACCEPTANCE_MANY) / size
        return dual_averaging_adaptation(adaptation.target_acceptance or for_walk)

    def init(position: Position) -> Tuning:
        size, covariance = bijector.to_vector(position).size, adaptation.covariance
        if covariance is None:
            covariance = jnp.eye(size) if adaptation.dense else jnp.ones(size)
        moments = new_moments(size) if adaptation.learn_covariance else ()
        return Tuning(jnp.ones(()), covariance, dual_averaging(size)[0](1.0), moments)

    def adapt(tuning: Tuning, free: Array, acceptance: Array, clock: Clock) -> Tuning:
        restart, average, settled = dual_averaging(free.size)
        averaging = average(tuning.averaging, jnp.nan_to_num(acceptance))
        step_size = jnp.where(
            clock.ends_warmup, adaptation.last_step(settled(averaging)), jnp.exp(averaging.log_step_size)
        )
        tuning = tuning._replace(step_size=step_size, averaging=averaging)
        if not adaptation.learn_covariance:
            return tuning
        moments = choose(clock.in_window, add_draw(tuning.moments, free), tuning.moments)
        estimate, draws, _ = covariance_of(moments)
        covariance = regularised(estimate, draws, tuning.covariance)
        renewed = Tuning(settled(averaging), covariance, restart(settled(averaging)), new_moments(free.size))
        return choose(clock.ends_window, renewed, tuning._replace(moments=moments))

    def step(key: Array, position: Position, tuning: Tuning, clock: Clock) -> tuple[Position, Tuning, Info]:
        free, unravel = ravel_pytree(OrderedDict(bijector.inverse(position)))

        def density(vector: Array) -> Array:
            values, log_jacobian = bijector.forward(unravel(vector))
            return or_impossible(logdensity(position | values) + log_jacobian)

        free, info = kernel(key, free, density, tuning)
        tuning = lax.cond(
            clock.adapting, lambda: adapt(tuning, free, info["acceptance_rate"], clock), lambda: tuning
        )
        return bijector.forward(unravel(free))[0], tuning, info

    return Block(label(names, name), tuple(names), step, init, tuple(integrates))


def regularised(estimate: Array, draws: Array, previous: Array) -> Array:
    """Shrink correlations while draws are few. Unlike shrinking to the identity, this ignores the units."""
    if estimate.ndim == 1:
        return jnp.where(estimate > 0, estimate, previous)
    variances = jnp.diag(estimate)
    weight = draws / (draws + len(variances) + 5.0)
    return jnp.where((variances > 0).all(), weight * estimate + (1 - weight) * jnp.diag(variances), previous)
