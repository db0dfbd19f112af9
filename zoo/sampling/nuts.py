"""NUTS, or any BlackJAX algorithm, on any program. A few discrete sites are summed out, and drawn back afterwards."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import jax
import jax.numpy as jnp
from blackjax.base import SamplingAlgorithm
from jax import Array, lax
from numpyro import handlers
from numpyro.distributions import Distribution
from numpyro.infer.initialization import init_to_sample
from numpyro.infer.util import constrain_fn, potential_energy, unconstrain_fn

from zoo.base.errors import InputError
from zoo.contract import Arrays, Sampler, Sites
from zoo.contract.sampler import Form
from zoo.kernels import gibbs
from zoo.kernels.gibbs.blocks import LogDensity, choose, or_impossible
from zoo.program import MOST_REJECTIONS, Program, conditioned, distributions, drawn_by
from zoo.sampling.discrete import all_values, discrete_among

MOST_DENSE_ELEMENTS = 50
_START_CANDIDATES = 8

Mapper = Callable[[Array, Sites, Arrays], Sites]
Start = Callable[[Array, Array, Arrays], Sites]


class Unconstrained:
    """A program's posterior as a density on the real line, by NumPyro's own maps: supports may depend on sites."""

    def __init__(self, program: Program, arrays: Arrays) -> None:
        self._model = conditioned(program, arrays)
        priors = distributions(program, arrays)
        self.names = [name for name, prior in priors.items() if not prior.support.is_discrete]
        self.is_small = suits_dense_metric(priors[name] for name in self.names)
        self._discrete = all_values(discrete_among(priors))

    def logdensity(self, free: Sites) -> Array:
        return jax.nn.logsumexp(self._by_discrete_value(free)) if self._discrete else self._joint(free, {})

    def constrain(self, key: Array, free: Sites) -> Sites:
        """The program's sites, with the discrete ones drawn from their conditional."""
        discrete: Sites = {}
        if self._discrete:
            row = jax.random.categorical(key, self._by_discrete_value(free))
            discrete = {name: values[row] for name, values in self._discrete.items()}
        return constrain_fn(handlers.condition(self._model, discrete), (), {}, free) | discrete

    def unconstrain(self, sites: Sites) -> Sites:
        discrete = {name: sites.get(name, values[0]) for name, values in self._discrete.items()}
        continuous = {name: sites[name] for name in self.names}
        return unconstrain_fn(handlers.condition(self._model, discrete), (), {}, continuous)

    def _joint(self, free: Sites, discrete: Sites) -> Array:
        return -potential_energy(handlers.condition(self._model, discrete), (), {}, free)

    def _by_discrete_value(self, free: Sites) -> Array:
        return or_impossible(lax.map(lambda discrete: self._joint(free, discrete), self._discrete))


def likeliest(candidate: Callable[[Array], tuple[Sites, Array]]) -> Sites:
    """The best of the first few numbered candidates, or else the first with a density; NaN if none has one."""
    jitted = jax.jit(candidate)

    def improve(carry: tuple[Array, tuple[Sites, Array]]) -> tuple[Array, tuple[Sites, Array]]:
        count, best = carry
        new = jitted(count)
        return count + 1, choose(new[1] > best[1], new, best)

    def unfinished(carry: tuple[Array, tuple[Sites, Array]]) -> Array:
        count, (_, density) = carry
        return (count < _START_CANDIDATES) | ((density == -jnp.inf) & (count < MOST_REJECTIONS))

    def blank(leaf: jax.ShapeDtypeStruct) -> Array:
        return jnp.full(leaf.shape, jnp.nan if leaf.dtype.kind == "f" else 0, leaf.dtype)

    zero = jnp.zeros((), int)
    nowhere = jax.tree.map(blank, jitted.eval_shape(zero)[0])
    return lax.while_loop(unfinished, improve, (zero, (nowhere, jnp.array(-jnp.inf, float))))[1][0]


def suits_dense_metric(priors: Iterable[Distribution]) -> bool:
    """Whether a warm-up of the usual length can learn all the correlations."""
    return sum(math.prod(prior.shape()) for prior in priors) <= MOST_DENSE_ELEMENTS


def nuts_sampler(
    program: Program,
    *,
    about: str = "BlackJAX's NUTS on the program.",
    recover: Mapper | None = None,
    enter: Mapper | None = None,
    start: Start | None = None,
    dense: bool | None = False,
    target_acceptance: float = 0.8,
    max_doublings: int = 10,
    **defaults: Any,
) -> Sampler:
    """BlackJAX's NUTS on a program, with its step size and metric learnt in warm-up.

    Args:
        program: A model's program, or its collapsed form.
        about: One sentence on the sampler.
        recover: (key, sites, arrays) -> the augmented form's sites, if `program` is a collapsed form.
        enter: The reverse of `recover`.
        start: (key, chain number, arrays) -> first values of the sites, in place of draws from the prior.
        dense: Whether the metric has correlations. None: only in a small model.
        target_acceptance: The rate that the step size is tuned to.
        max_doublings: Of a trajectory's length.
        **defaults: Further fields of `Sampler`, such as `warmup`.

    Returns:
        A sampler for `Model.samplers`.

    Example:
        >>> import numpyro
        >>> def program(design):
        ...     numpyro.sample("mean", numpyro.distributions.Normal())
        >>> sampler = zoo.nuts_sampler(program, dense=True, warmup=500)
    """

    def build(arrays: Arrays) -> gibbs.Sweep:
        target = Unconstrained(program, arrays)
        if not target.names:
            raise InputError("NUTS needs at least one continuous parameter, and this model has none.")
        block = gibbs.nuts(
            target.names,
            target.logdensity,
            dense=target.is_small if dense is None else dense,
            target_acceptance=target_acceptance,
            max_doublings=max_doublings,
            name="nuts",
        )
        return gibbs.compose(block)

    return Sampler(
        about, build, *_on_real_line(program, start, recover, enter), form=Form(program, recover), **defaults
    )


def blackjax_sampler(
    program: Program,
    algorithm: Callable[[LogDensity], SamplingAlgorithm],
    *,
    about: str = "A BlackJAX algorithm on the program.",
    **defaults: Any,
) -> Sampler:
    """Any of BlackJAX's Markov chains on a program. Nothing is tuned: warm-up only discards draws.

    Args:
        program: A model's program.
        algorithm: Takes the log density of a dict of the continuous sites, each mapped to the real line.
        about: One sentence on the sampler.
        **defaults: Further fields of `Sampler`, such as `warmup`.

    Returns:
        A sampler for `Model.samplers`.

    Example:
        >>> import blackjax, numpyro
        >>> def program(design):
        ...     numpyro.sample("mean", numpyro.distributions.Normal())
        >>> sampler = zoo.blackjax_sampler(program, lambda logdensity: blackjax.mala(logdensity, 0.5))
    """

    def build(arrays: Arrays) -> SamplingAlgorithm:
        target = Unconstrained(program, arrays)
        return algorithm(lambda free: or_impossible(target.logdensity(free)))

    return Sampler(about, build, *_on_real_line(program), **defaults)


def _on_real_line(
    program: Program, start: Start | None = None, recover: Mapper | None = None, enter: Mapper | None = None
) -> tuple[Start, Mapper, Mapper]:
    """A sampler's `start`, `recover` and `enter`, for positions that are `Unconstrained`."""

    def first(key: Array, chain: Array, arrays: Arrays) -> Sites:
        target = Unconstrained(program, arrays)

        def candidate(count: Array) -> tuple[Sites, Array]:
            free = target.unconstrain(
                drawn_by(init_to_sample, jax.random.fold_in(key, count), program, arrays)
            )
            return free, or_impossible(target.logdensity(free))

        # The likeliest of a few prior draws are far apart between chains, yet not absurd under a vague prior.
        return target.unconstrain(start(key, chain, arrays)) if start else likeliest(candidate)

    def to_sites(key: Array, free: Sites, arrays: Arrays) -> Sites:
        discrete_key, rest_key = jax.random.split(key)
        sites = Unconstrained(program, arrays).constrain(discrete_key, free)
        return recover(rest_key, sites, arrays) if recover else sites

    def from_sites(key: Array, sites: Sites, arrays: Arrays) -> Sites:
        return Unconstrained(program, arrays).unconstrain(enter(key, sites, arrays) if enter else sites)

    return first, to_sites, from_sites
