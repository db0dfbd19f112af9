"""Latent cells that the density does not touch, as `obs_mask=` makes one for each observation.

Left flat, they drift without end. Following their own distribution, they change no other site's posterior.
"""

import copy
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import Delta, Distribution, ImproperUniform, MaskedDistribution

from zoo.program import cell_law

Values = Mapping[str, np.ndarray]


def may_be_flat(law: Any) -> bool:
    return is_masked(law) or isinstance(cell_law(law), ImproperUniform)


def is_masked(law: Any) -> bool:
    return isinstance(law, MaskedDistribution) or (hasattr(law, "base_dist") and is_masked(law.base_dist))


def counted_cells(law: Any) -> Array:
    """The cells to which a law gives a density. A cell is one draw of its innermost law."""
    cell = cell_law(law)
    counted = jnp.full(
        law.shape()[: len(law.shape()) - cell.event_dim], not isinstance(cell, ImproperUniform)
    )
    while law is not cell:
        if isinstance(law, MaskedDistribution):
            counted &= _mask_of(law).reshape(law.batch_shape + (1,) * (law.event_dim - cell.event_dim))
        law = law.base_dist
    return counted


def _mask_of(law: MaskedDistribution) -> Array:
    """Where the law would pass on a log density of one."""
    probe, point = copy.copy(law), jnp.zeros(law.shape())
    probe.base_dist = Delta(point, log_density=1.0, event_dim=law.event_dim)
    return probe.log_prob(point) > 0


def with_cells(law: Distribution, cells: Array) -> Distribution:
    """`law` with its mask lifted from `cells`."""
    cell, counted = cell_law(law), counted_cells(law) | cells
    return cell.expand(counted.shape).mask(counted).to_event(law.event_dim - cell.event_dim)


def unused_cells(
    density: Callable[[Values], np.ndarray], points: Sequence[Values], flat: Values
) -> dict[str, np.ndarray]:
    """Of the `flat` cells, those that leave the density at each point as it is when they take the others' values."""
    densities = [density(point) for point in points]

    def is_unused(name: str, cells: np.ndarray) -> bool:
        where = cells.reshape(cells.shape + (1,) * (points[0][name].ndim - cells.ndim))
        return all(
            np.array_equal(density({**point, name: np.where(where, other[name], point[name])}), terms)
            for point, terms in zip(points, densities, strict=True)
            for other in points
            if other is not point
        )

    def among(name: str, chosen: np.ndarray) -> np.ndarray:
        """By halves, since most sites have all their flat cells unused, or none."""
        cells = np.isin(np.arange(flat[name].size), chosen).reshape(flat[name].shape)
        if is_unused(name, cells):
            return cells
        halves = np.array_split(chosen, 2)
        return among(name, halves[0]) | among(name, halves[1]) if len(chosen) > 1 else np.zeros_like(cells)

    found = {name: among(name, np.flatnonzero(cells)) for name, cells in flat.items()}
    return {name: cells for name, cells in found.items() if cells.any()}
