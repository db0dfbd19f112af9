"""Reading a NumPyro program: its densities, its supports and its simulations."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple, Protocol, Self, runtime_checkable

import jax
import jax.numpy as jnp
import numpyro
from jax import Array
from jaxtyping import ArrayLike
from numpyro import handlers
from numpyro.distributions import (
    Distribution,
    ExpandedDistribution,
    Independent,
    MaskedDistribution,
    Unit,
    biject_to,
)
from numpyro.distributions.transforms import Transform
from numpyro.infer.initialization import init_to_feasible
from numpyro.infer.util import compute_log_probs

Sites = dict[str, Array]
"""Values of a program's sample sites, by name."""


class Arrays(NamedTuple):
    """All that compiled code sees of a data set. It is an argument, so new values need no compilation.

    Args:
        design: What the program takes as given (regressors, masks, calibrated priors): any pytree of arrays.
        observed: The program's observed sites. `zoo check` swaps them, so `design` must hold nothing derived from
            them that the program does not treat as fixed.
        pilot: What the sampler's `pilot` found, frozen before the chains start.
    """

    design: Any
    observed: Sites
    pilot: Any = None


Program = Callable[[Any], None]
"""Takes a model's design, and declares its sites."""

MOST_REJECTIONS = 10_000
_IS_RESTRICTION = "is_restriction"


@runtime_checkable
class Recursive(Protocol):
    """A design that holds a copy of the observations, which the program may read lags from."""

    @property
    def feeds_back(self) -> bool:
        """Whether an observation's law depends on that copy of earlier ones."""

    def given(self, observed: Sites, redraw: bool = False) -> Self:
        """The design with these observations in its copy. With `redraw`, the program is to simulate them."""


def restrict(name: str, holds: ArrayLike) -> None:
    """Give zero density to the joint draws for which `holds` is false. Simulations reject them whole.

    Args:
        name: Of the restriction's site.
        holds: Booleans of any shape, all of which must be true.

    Example:
        >>> import numpyro
        >>> def program():
        ...     persistence = numpyro.sample("persistence", numpyro.distributions.Normal(0.5, 0.5))
        ...     zoo.restrict("stationary", abs(persistence) < 1)
    """
    with handlers.infer_config(config_fn=lambda site: {_IS_RESTRICTION: True}):
        numpyro.factor(name, jnp.where(jnp.all(holds), 0.0, -jnp.inf))


def is_restriction(site: Mapping[str, Any]) -> bool:
    """Whether a sample site truncates the prior. Any other factor belongs to the likelihood."""
    return site["infer"].get(_IS_RESTRICTION, False)


def conditioned(program: Program, arrays: Arrays) -> Callable[[], None]:
    """The program on one data set, as NumPyro's own tools take it."""
    design = arrays.design.given(arrays.observed) if isinstance(arrays.design, Recursive) else arrays.design
    return lambda: handlers.condition(program, arrays.observed)(design)


def log_densities(program: Program, arrays: Arrays, sites: Sites) -> dict[str, Array]:
    """Each sample site's log density, observed sites and restrictions included."""
    return compute_log_probs(conditioned(program, arrays), (), {}, sites)[0]


def log_joint(program: Program, arrays: Arrays, sites: Sites) -> Array:
    """The log density of `sites` and the observations together."""
    return sum(log_densities(program, arrays, sites).values(), jnp.zeros(()))


def run_at(program: Program, arrays: Arrays, sites: Sites) -> Sites:
    """The latent and deterministic sites, with the latent ones at `sites`."""
    trace = handlers.trace(handlers.substitute(conditioned(program, arrays), sites)).get_trace()
    kept = (site for site in trace.values() if _is_latent(site) or site["type"] == "deterministic")
    return {site["name"]: site["value"] for site in kept}


def distributions(program: Program, arrays: Arrays, sites: Sites | None = None) -> dict[str, Distribution]:
    """Each latent site's prior, in the program's order, given `sites`; those left out take any feasible value."""
    given = handlers.substitute(conditioned(program, arrays), sites or {})

    def feasible(site: dict[str, Any]) -> Any:
        return init_to_feasible(site) if site["value"] is None else None

    trace = handlers.trace(handlers.substitute(handlers.seed(given, 0), substitute_fn=feasible)).get_trace()
    return {name: site["fn"] for name, site in trace.items() if _is_latent(site)}


def drawn_by(strategy: Callable[..., Any], key: Array, program: Program, arrays: Arrays) -> Sites:
    """The latent sites, by one of NumPyro's strategies for starting values, such as `init_to_sample`."""
    seeded = handlers.seed(conditioned(program, arrays), key)
    trace = handlers.trace(handlers.substitute(seeded, substitute_fn=strategy)).get_trace()
    return {name: jnp.asarray(site["value"]) for name, site in trace.items() if _is_latent(site)}


def transforms(program: Program, arrays: Arrays) -> dict[str, Transform]:
    """Maps from the real line onto each continuous site's support, which must not depend on other sites."""
    priors = distributions(program, arrays)
    return {name: biject_to(prior.support) for name, prior in priors.items() if not prior.support.is_discrete}


def simulate(
    key: Array,
    program: Program,
    design: Any,
    fixed: Mapping[str, Array] | None = None,
    tries: int = MOST_REJECTIONS,
) -> tuple[Sites, Array]:
    """One draw of every sample site, observations included, and whether it meets the program's restrictions.

    Sites in `fixed` keep their values. The draw is repeated up to `tries` times.
    """

    def draw(count: Array, design: Any) -> tuple[Sites, Array]:
        seeded = handlers.seed(program, jax.random.fold_in(key, count))
        trace = handlers.trace(handlers.substitute(seeded, dict(fixed or {}))).get_trace(design)
        samples = {name: site for name, site in trace.items() if site["type"] == "sample"}
        factors = [site["fn"].log_prob(site["value"]) for site in samples.values() if is_factor(site)]
        sites = {name: jnp.asarray(site["value"]) for name, site in samples.items() if not is_factor(site)}
        return sites, jnp.array([jnp.isfinite(part).all() for part in [*factors, *sites.values()]]).all()

    @jax.jit
    def attempt(count: Array) -> tuple[Array, Sites, Array]:
        if isinstance(design, Recursive) and design.feeds_back:
            return count + 1, *_settled(partial(draw, count), design)
        return count + 1, *draw(count, design)

    nothing = jax.tree.map(jnp.zeros_like, jax.eval_shape(attempt, jnp.zeros((), int)))
    _, sites, allowed = jax.lax.while_loop(
        lambda last: ~last[2] & (last[0] < tries), lambda last: attempt(last[0]), nothing
    )
    return sites, allowed


def is_factor(site: Mapping[str, Any]) -> bool:
    """Whether a sample site is a `numpyro.factor`, which a plate or a mask may have wrapped."""
    law = site["fn"]
    while hasattr(law, "base_dist"):
        law = law.base_dist
    return isinstance(law, Unit)


def cell_law(prior: Distribution) -> Distribution:
    """The law of one element, where the elements have one each."""
    while isinstance(prior, Independent | ExpandedDistribution | MaskedDistribution):
        prior = prior.base_dist
    return prior


def _settled(draw: Callable[[Any], tuple[Sites, Array]], design: Recursive) -> tuple[Sites, Array]:
    """Repeat a draw with the same random numbers on its own output. Each pass settles at least one more date."""
    sites, allowed = jax.tree.map(jnp.asarray, draw(design))
    passes = 2 + sum(value.size for value in sites.values())

    def again(last: tuple[Any, ...]) -> tuple[Any, ...]:
        new, allowed = draw(design.given(last[2], redraw=True))
        new = {name: value.astype(last[2][name].dtype) for name, value in new.items()}
        same = jnp.array([jnp.array_equal(new[name], last[2][name], equal_nan=True) for name in new]).all()
        return last[0] + 1, same, new, allowed

    first = 0, jnp.array(False), sites, allowed
    _, same, sites, allowed = jax.lax.while_loop(lambda last: ~last[1] & (last[0] < passes), again, first)
    return sites, allowed & same


def _is_latent(site: Mapping[str, Any]) -> bool:
    return site["type"] == "sample" and not site["is_observed"]
