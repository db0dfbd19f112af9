"""NUTS on any program. Discrete sites with few joint values are summed out, and drawn back afterwards."""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from numpyro import handlers
from numpyro.distributions import Distribution, ExpandedDistribution, Independent, MaskedDistribution
from numpyro.infer.initialization import init_to_sample
from numpyro.infer.util import constrain_fn, potential_energy, unconstrain_fn

from zoo.base.errors import InputError, listed
from zoo.contract import Arrays, Sampler, Sites
from zoo.kernels import gibbs
from zoo.kernels.gibbs.blocks import choose, or_impossible
from zoo.program import MOST_REJECTIONS, Program, conditioned, distributions

_MOST_DISCRETE_VALUES = 256
MOST_DENSE_ELEMENTS = 50
_START_CANDIDATES = 8

Mapper = Callable[[Array, Sites, Arrays], Sites]


class Unconstrained:
    """A program's posterior as a density on the real line."""

    def __init__(self, program: Program, arrays: Arrays) -> None:
        self._model = conditioned(program, arrays)
        priors = distributions(program, arrays)
        self.names = [name for name, prior in priors.items() if not prior.support.is_discrete]
        self.is_small = suits_dense_metric(priors[name] for name in self.names)
        self._discrete = _all_values(
            {name: prior for name, prior in priors.items() if name not in self.names}
        )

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

    def dispersed(self, key: Array) -> Sites:
        """The likeliest of a few prior draws: far apart between chains, yet not absurd under a vague prior."""

        def candidate(count: Array) -> tuple[Sites, Array]:
            seeded = handlers.seed(self._model, jax.random.fold_in(key, count))
            trace = handlers.trace(handlers.substitute(seeded, substitute_fn=init_to_sample)).get_trace()
            free = self.unconstrain({name: trace[name]["value"] for name in [*self.names, *self._discrete]})
            return free, or_impossible(self.logdensity(free))

        return likeliest(candidate)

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
    start: Callable[[Array, Array, Arrays], Sites] | None = None,
    dense: bool | None = False,
    target_acceptance: float = 0.8,
    max_doublings: int = 10,
    **defaults: Any,
) -> Sampler:
    """NUTS on `program`, which may be a model's collapsed form.

    Then `recover` maps its sites to the augmented form's, and `enter` maps them back. `start` gives first values
    of its sites, in place of prior draws. `defaults` are further fields of `Sampler`, such as `warmup`.
    With `dense=None`, a small model gets a dense metric.
    """

    def build(arrays: Arrays) -> gibbs.Sweep:
        target = Unconstrained(program, arrays)
        if not target.names:
            raise InputError("NUTS needs at least one continuous parameter, and this model has none.")
        return gibbs.compose(
            gibbs.nuts(
                target.names,
                target.logdensity,
                dense=target.is_small if dense is None else dense,
                target_acceptance=target_acceptance,
                max_doublings=max_doublings,
                name="nuts",
            )
        )

    def first(key: Array, chain: Array, arrays: Arrays) -> Sites:
        target = Unconstrained(program, arrays)
        return target.unconstrain(start(key, chain, arrays)) if start else target.dispersed(key)

    def to_sites(key: Array, free: Sites, arrays: Arrays) -> Sites:
        discrete_key, rest_key = jax.random.split(key)
        sites = Unconstrained(program, arrays).constrain(discrete_key, free)
        return recover(rest_key, sites, arrays) if recover else sites

    def from_sites(key: Array, sites: Sites, arrays: Arrays) -> Sites:
        return Unconstrained(program, arrays).unconstrain(enter(key, sites, arrays) if enter else sites)

    return Sampler(about, build, first, to_sites, from_sites, **defaults)


def cell_law(prior: Distribution) -> Distribution:
    """The law of one element, where the elements have one each."""
    while isinstance(prior, Independent | ExpandedDistribution | MaskedDistribution):
        prior = prior.base_dist
    return prior


def bounded_values(prior: Distribution) -> Array | None:
    """The values that an element of a discrete site can take, if they are few and known beforehand."""
    law = cell_law(prior)
    if not law.has_enumerate_support:
        return None
    try:
        values = law.enumerate_support(expand=False).ravel()
    except (NotImplementedError, jax.errors.ConcretizationTypeError, jax.errors.TracerArrayConversionError):
        return None
    return values if len(values) <= _MOST_DISCRETE_VALUES else None


def can_be_summed_out(priors: Mapping[str, Distribution]) -> bool:
    bits = 0.0
    for prior in priors.values():
        values = bounded_values(prior)
        bits += math.inf if values is None else math.prod(prior.shape()) * math.log2(len(values))
    return bits <= math.log2(_MOST_DISCRETE_VALUES)


def _all_values(priors: dict[str, Any]) -> Sites:
    """Every joint value of the discrete sites, one a row."""
    advice = "Give them a Gibbs block, and NUTS the rest."
    supports: dict[str, Any] = {name: bounded_values(prior) for name, prior in priors.items()}
    if unbounded := [name for name, prior in priors.items() if not cell_law(prior).has_enumerate_support]:
        raise InputError(f"NUTS cannot sum out {listed(unbounded)}, whose values have no bound. {advice}")
    if not can_be_summed_out(priors):
        raise InputError(
            f"NUTS cannot sum out {listed(priors)}, which take more than {_MOST_DISCRETE_VALUES} joint values. {advice}"
        )
    cells = {name: math.prod(prior.shape()) for name, prior in priors.items()}
    each = [list(itertools.product(range(len(supports[name])), repeat=cells[name])) for name in priors]
    rows = list(itertools.product(*each))
    return {
        name: supports[name][jnp.array([row[i] for row in rows])].reshape(len(rows), *prior.shape())
        for i, (name, prior) in enumerate(priors.items())
    }
