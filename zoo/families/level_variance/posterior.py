"""A posterior over scalar parameters and a variance path, and coordinates on the real line for it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpyro
from jax import Array
from numpyro.distributions import Distribution, biject_to, constraints

from zoo.contract import Arrays, Sites
from zoo.kernels.gibbs.blocks import or_impossible
from zoo.kernels.tailored.path import PathLikelihood, VarianceLaw
from zoo.language.priors import Prior
from zoo.program import Program, log_joint, restrict
from zoo.sampling.programs import cached_jit

VARIANCE, OBSERVATIONS = "variance", "observations"

# Below this share of its mean, the variance's coordinate turns from linear to logarithmic.
_KNEE = 0.25


class VariancePath(Distribution):
    """`level` times a path of `law`, positive or not."""

    pytree_data_fields = ("level", "law")
    support = constraints.real_vector

    def __init__(self, level: Array, law: VarianceLaw, periods: int) -> None:
        self.level, self.law = level, law
        super().__init__(event_shape=(periods,), validate_args=False)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        innovations = jax.random.normal(key, self.shape(sample_shape))
        return self.level * jnp.vectorize(self.law.path, signature="(t)->(t)")(innovations)

    def log_prob(self, value: Array) -> Array:
        relative = jnp.vectorize(self.law.log_density, signature="(t)->()")(value / self.level)
        return relative - self.event_shape[0] * jnp.log(self.level)


def sample_parameters(priors: Mapping[str, Prior]) -> Sites:
    return {name: jnp.asarray(numpyro.sample(name, prior.distribution())) for name, prior in priors.items()}


def sample_relative_variance(level: Array, law: VarianceLaw, periods: int) -> Array:
    """Declare the variance path and its restriction, and return it relative to `level`."""
    relative = numpyro.sample(VARIANCE, VariancePath(level, law, periods)) / level
    restrict("positive_variance", relative > 0)
    return relative


class Coordinates(NamedTuple):
    """How the path is measured: its distance from the mean, in units of sd^`power`, or else its innovations."""

    power: Array | float = 1.0
    innovations: bool = False


@dataclass(frozen=True)
class Posterior:
    """A program whose latent sites are `priors`, and then the variance if there is a `variance_law`."""

    program: Program
    priors: Mapping[str, Prior]
    variance_law: Callable[[Sites], tuple[Array, VarianceLaw]] | None
    """parameters -> the variance's mean, and its law relative to that."""
    path_likelihood: Callable[[Sites, Array, Arrays], PathLikelihood]
    """(parameters, relative variance, arrays) -> the likelihood date by date."""

    def periods(self, arrays: Arrays) -> int:
        """The length of the variance path."""
        return len(arrays.observed[OBSERVATIONS]) if self.variance_law else 0

    def log_density(self, sites: Sites, arrays: Arrays) -> Array:
        inside = jnp.array([self._support(name)(sites[name]) for name in self.priors]).all()
        return jnp.where(inside, or_impossible(log_joint(self.program, arrays, sites)), -jnp.inf)

    def _support(self, name: str) -> Any:
        return self.priors[name].distribution().support

    def constrain(self, free: Array, coordinates: Coordinates) -> tuple[Sites, Array]:
        """The sites at a vector of real numbers, and the log Jacobian of that map."""
        sites, log_jacobian = {}, jnp.zeros(())
        for index, name in enumerate(self.priors):
            transform = biject_to(self._support(name))
            sites[name] = transform(free[index])
            log_jacobian += transform.log_abs_det_jacobian(free[index], sites[name])
        if self.variance_law:
            level, law = self.variance_law(sites)
            path, unit = free[len(self.priors) :], law.sd**coordinates.power
            straight = (law.path(path) if coordinates.innovations else 1 + unit * path) / _KNEE
            sites[VARIANCE] = level * _KNEE * jax.nn.softplus(straight)
            log_jacobian += len(path) * jnp.log(level * unit) + jax.nn.log_sigmoid(straight).sum()
        return sites, log_jacobian

    def free_parameters(self, sites: Sites) -> Array:
        return jnp.stack([biject_to(self._support(name)).inv(sites[name]) for name in self.priors], axis=-1)

    def unconstrain(self, sites: Sites, coordinates: Coordinates) -> Array:
        if not self.variance_law:
            return self.free_parameters(sites)
        level, law = self.variance_law(sites)
        bent = sites[VARIANCE] / level / _KNEE
        straight = _KNEE * (bent + jnp.log(-jnp.expm1(-bent)))
        path = (
            law.innovations(straight)
            if coordinates.innovations
            else (straight - 1) / law.sd**coordinates.power
        )
        return jnp.concatenate([self.free_parameters(sites), path])

    def free_density(self, free: Array, coordinates: Coordinates, arrays: Arrays) -> Array:
        sites, log_jacobian = self.constrain(free, coordinates)
        return or_impossible(log_joint(self.program, arrays, sites) + log_jacobian)

    @cached_property
    def gradient(self) -> cached_jit:
        """(free, power, arrays) -> the density, then its gradient. Every pilot shares this one compilation."""

        @cached_jit
        def both(free: Array, power: float, arrays: Arrays) -> Array:
            value, gradient = jax.value_and_grad(self.free_density)(free, Coordinates(power), arrays)
            return jnp.concatenate([value[None], gradient])

        return both
