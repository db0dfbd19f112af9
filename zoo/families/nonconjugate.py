"""Non-conjugate priors, which a user gives as text in place of a model's own, and what keeps its sampler exact.

The conjugate draw stays, as the proposal of a Metropolis-Hastings step. The likelihood cancels from the acceptance
ratio, which leaves the weight: the given prior's density over that of the prior that the draw assumes.
"""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import ArrayLike
from numpyro.distributions import Distribution
from pydantic import AfterValidator, ConfigDict, GetPydanticSchema, TypeAdapter
from pydantic_core import core_schema

from zoo.base.errors import InputError
from zoo.kernels import gibbs, truncated
from zoo.kernels.gibbs.blocks import or_impossible
from zoo.language.priors import Prior, parse_prior

WIDENING = 1.5
"""A proposal assumes a prior this much wider than the given one, which keeps the weights even."""


@jax.tree_util.register_static
@dataclass(frozen=True)
class NonconjugatePrior:
    """A prior such as "Gamma(mean=1, sd=0.5)". It can sit among a design's arrays."""

    text: str

    @property
    def prior(self) -> Prior:
        return parse_prior(self.text, "the prior")

    @property
    def bounds(self) -> tuple[float, float]:
        return float(self.prior.quantile(0.0)), float(self.prior.quantile(1.0))

    @property
    def central(self) -> tuple[float, float]:
        """The central 98%, which is finite."""
        return float(self.prior.quantile(0.01)), float(self.prior.quantile(0.99))

    def plausible(self, value: ArrayLike) -> Array:
        """The nearest value in the central 98%, for a start."""
        return jnp.clip(value, *self.central)

    def distribution(self) -> Distribution:
        return self.prior.distribution()

    def log_prob(self, value: ArrayLike) -> Array:
        """Minus infinity outside the support, with a finite gradient."""
        lower, upper = self.bounds
        inside = jnp.greater(value, lower) & jnp.less(value, upper)
        density = self.distribution().log_prob(jnp.where(inside, value, self.prior.centre))
        return jnp.where(inside, density, -jnp.inf)


def nonconjugate_prior(option: Any) -> NonconjugatePrior | None:
    """The prior that an option gives, if it is text."""
    return NonconjugatePrior(option) if isinstance(option, str) else None


def within(least: float = -math.inf, most: float = math.inf) -> AfterValidator:
    """Checks a prior's text, and its support."""
    return AfterValidator(partial(_checked, least, most))


def or_prior(numbers: Any, least: float = -math.inf, most: float = math.inf) -> GetPydanticSchema:
    """Checks an option that is of the type `numbers`, or else a prior's text. Each gives its own errors."""
    adapter = TypeAdapter(numbers, config=ConfigDict(allow_inf_nan=False))

    def check(option: Any) -> Any:
        return _checked(least, most, option) if _is_call(option) else adapter.validate_python(option)

    return GetPydanticSchema(lambda *_: core_schema.no_info_plain_validator_function(check))


def _checked(least: float, most: float, text: str) -> str:
    try:
        lower, upper = NonconjugatePrior(text).bounds
    except InputError as error:
        raise ValueError(str(error)) from None
    if lower < least or upper > most:
        raise ValueError(f"the prior must lie between {least:g} and {most:g}, and {text} does not.")
    return text


AnyPrior = Annotated[str, within()]
PositivePrior = Annotated[str, within(0)]


def accept_by_weight(
    key: Array, log_weight: Array, current_log_weight: Array, proposed: Any, current: Any
) -> tuple[Any, Array]:
    """`gibbs.accept` on the ratio of two weights, of which a NaN counts as zero."""
    log_ratio = or_impossible(log_weight) - or_impossible(current_log_weight)
    # Stored runs go on with uniforms on (0, 1].
    return gibbs.accept(1 - jax.random.uniform(key, log_ratio.shape), log_ratio, proposed, current)


def corrected(
    key: Array,
    drawn: Array,
    current: Array,
    prior: NonconjugatePrior | None,
    assumed: Callable[[Array], ArrayLike],
) -> Array:
    """Conditionally independent conjugate draws under the log prior `assumed`, made exact for `prior`.

    `key` may be the one that made them.
    """
    if prior is None:
        return drawn
    new, old = (prior.log_prob(value) - assumed(value) for value in (drawn, current))
    return accept_by_weight(jax.random.fold_in(key, 2**31 - 1), new, old, drawn, current)[0]


def normal_step(
    key: Array, prior: NonconjugatePrior, current: Array, score: Array, information: Array
) -> Array:
    """An exact step for values whose log likelihood is quadratic, with this slope and curvature at `current`."""
    mean, sd = prior.prior.normal or (prior.prior.centre, WIDENING * prior.prior.spread)
    precision = information + sd**-2
    centre = current + (score + (mean - current) / sd**2) / precision
    drawn = truncated.draw_normal(key, centre, precision**-0.5, *prior.bounds)
    return corrected(key, drawn, current, prior, lambda value: -0.5 * ((value - mean) / sd) ** 2)


def variance_step(key: Array, prior: NonconjugatePrior, current: Array, count: int, squares: Array) -> Array:
    """An exact step for variances, each seen through the sum of `count` squared normal shocks."""
    drawn = squares / 2 / jax.random.gamma(key, count / 2, current.shape)
    return corrected(key, drawn, current, prior, lambda value: -jnp.log(value))


def refuse_families(values: Any, open_names: Collection[str], reason: str) -> Any:
    """For a validator: only `open_names` may state a distribution, and `reason` says why."""
    for name, value in values.items() if isinstance(values, Mapping) else ():
        if name not in open_names and _is_call(value):
            raise ValueError(f"{name} cannot be {value}. {reason}")
    return values


def _is_call(option: Any) -> bool:
    return isinstance(option, str) and "(" in option
