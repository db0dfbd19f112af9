"""A VAR's recursions as sites of a program."""

from collections.abc import Callable

from jax import Array
from numpyro.distributions import Distribution, constraints

from zoo.distributions import many_draws


class FromFunctions(Distribution):
    """The distribution of one real array of this `shape`, from a way to draw it and its log density."""

    def __init__(
        self, shape: tuple[int, ...], draw: Callable[[Array], Array], logdensity: Callable[[Array], Array]
    ) -> None:
        self._draw, self._logdensity = draw, logdensity
        super().__init__(event_shape=shape, validate_args=False)

    @constraints.dependent_property(is_discrete=False)
    def support(self) -> constraints.Constraint:
        return constraints.independent(constraints.real, len(self.event_shape))

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        return many_draws(self._draw, key, sample_shape)

    def log_prob(self, value: Array) -> Array:
        return self._logdensity(value)
