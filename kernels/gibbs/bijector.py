"""The map between a model's values and the real line."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol, runtime_checkable

import jax.numpy as jnp
from jax import Array

from zoo.kernels.gibbs.blocks import Position


@runtime_checkable
class Transform(Protocol):
    """A bijection from the real line onto a support, such as one of NumPyro's."""

    def __call__(self, free: Any) -> Any: ...
    @property
    def inv(self) -> Any: ...
    def log_abs_det_jacobian(self, free: Any, value: Any) -> Any: ...


@dataclass(frozen=True)
class Bijector:
    """Maps unconstrained values onto their supports, one name after another.

    Args:
        transforms: For each name a transform, or None if it is unconstrained, or a function that takes the
            values of the earlier names and returns a transform.
        shapes: The unconstrained shapes, which `from_vector` needs. A name left out is a scalar.

    Example:
        >>> from numpyro.distributions.transforms import AffineTransform, ExpTransform
        >>> from zoo.kernels import gibbs
        >>> bijector = gibbs.Bijector({"sd": ExpTransform(), "mean": lambda v: AffineTransform(0, v["sd"])})
        >>> values, log_jacobian = bijector.from_vector(jnp.array([0.0, 2.0]))
        >>> float(values["mean"]), float(log_jacobian)
        (2.0, 0.0)
    """

    transforms: Mapping[str, Transform | Callable[[Position], Transform] | None]
    shapes: Mapping[str, tuple[int, ...]] = field(default_factory=dict)

    def forward(self, free: Position) -> tuple[Position, Array]:
        """The values, and the log Jacobian of the map."""
        values: Position = {}
        log_jacobian = jnp.zeros(())
        for name in self.transforms:
            if (transform := self._transform(name, values)) is None:
                values[name] = free[name]
            else:
                values[name] = transform(free[name])
                log_jacobian += jnp.sum(transform.log_abs_det_jacobian(free[name], values[name]))
        return values, log_jacobian

    def inverse(self, values: Position) -> Position:
        """The unconstrained values. Names that the bijector lacks are left out."""
        maps = {name: self._transform(name, values) for name in self.transforms}
        return {name: values[name] if one is None else one.inv(values[name]) for name, one in maps.items()}

    def to_vector(self, values: Position) -> Array:
        """`inverse`, as one vector in the order of the names."""
        return jnp.concatenate([jnp.ravel(part) for part in self.inverse(values).values()])

    def from_vector(self, vector: Array) -> tuple[Position, Array]:
        """`forward`, from such a vector."""
        free, start = {}, 0
        for name in self.transforms:
            shape = self.shapes.get(name, ())
            free[name] = vector[start : start + math.prod(shape)].reshape(shape)
            start += math.prod(shape)
        return self.forward(free)

    def _transform(self, name: str, values: Position) -> Transform | None:
        transform = self.transforms[name]
        return transform if transform is None or isinstance(transform, Transform) else transform(values)
