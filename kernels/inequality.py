"""Percentiles and inequality measures of a log-spline density with a point mass at zero.

The density is that of x; the measures are those of z = sinh(theta x) / theta, or of x where theta is None.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import ArrayLike, Float

from zoo.kernels.logspline import Spline, basis

_ORDER = 8
_PANELS = 20
_BISECTIONS = 12
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(_ORDER)


def _antiderivative() -> Float[np.ndarray, "order order+1"]:
    """From values at the nodes to the coefficients, by rising power, of their integral from -1."""
    interpolant = np.linalg.inv(np.vander(_NODES, increasing=True))
    return np.polynomial.polynomial.polyint(interpolant, lbnd=-1).T


_INTEGRAL = _antiderivative()
_INTEGRAL_AT_NODES = _INTEGRAL @ np.vander(_NODES, _ORDER + 1, increasing=True).T


def to_spline_scale(z: ArrayLike, theta: float | None) -> np.ndarray:
    return np.asarray(z) if theta is None else np.arcsinh(theta * np.asarray(z)) / theta


def to_level(x: ArrayLike, theta: float | None) -> Array:
    return jnp.asarray(x) if theta is None else jnp.sinh(theta * x) / theta


def level_slope(x: ArrayLike, theta: float | None) -> Array:
    """dz / dx, by which a density of x is divided to give that of z."""
    return jnp.ones_like(x) if theta is None else jnp.cosh(theta * x)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Grid:
    """Gauss-Legendre panels that break at the knots, at zero and at the reference level."""

    edges: Float[Array, " panel+1"]
    nodes: Float[Array, "panel order"]
    values: Float[Array, "size panel*order"]
    """The basis at the nodes."""
    reference: float
    """On the scale of x."""
    theta: float | None


class Measures(NamedTuple):
    """Of the whole distribution of z, the point mass included."""

    quantiles: Float[Array, "*batch level"]
    mean: Float[Array, "*batch"]
    sd: Float[Array, "*batch"]
    gini: Float[Array, "*batch"]
    share_below: Float[Array, "*batch"]
    """The share at or below the reference level."""


def make_grid(spline: Spline, theta: float | None, reference: float = 1.0) -> Grid:
    """The panels on which `measures` integrates.

    Args:
        spline: With concrete, untraced knots.
        theta: The scale of the asinh transform, if there is one.
        reference: The level of z below which the share is measured.
    """
    cut = float(to_spline_scale(reference, theta))
    breaks = np.unique(
        np.clip([spline.lower, *spline.knots, 0.0, cut, spline.upper], spline.lower, spline.upper)
    )
    widest = (spline.upper - spline.lower) / _PANELS
    pieces = [np.linspace(a, b, 1 + max(2, int(np.ceil((b - a) / widest))))[1:] for a, b in pairwise(breaks)]
    edges = np.concatenate([breaks[:1], *pieces])
    nodes = edges[:-1, None] + np.diff(edges)[:, None] / 2 * (1 + _NODES)
    return Grid(jnp.asarray(edges), jnp.asarray(nodes), jax.jit(basis)(spline, nodes.ravel()).T, cut, theta)


class _Continuous(NamedTuple):
    scaled: Float[Array, "panel order"]
    """The density times half the panel's width."""
    cumulative: Float[Array, " panel+1"]
    """The distribution function at the edges."""
    log_mass: Float[Array, ""]


def _continuous(grid: Grid, coefficients: Array) -> _Continuous:
    logdensity = (coefficients @ grid.values).reshape(grid.nodes.shape)
    peak = logdensity.max()
    scaled = jnp.exp(logdensity - peak) * jnp.diff(grid.edges)[:, None] / 2
    panels = len(grid.nodes)
    # A product with a triangle of ones is several times faster than `cumsum` at this size.
    cumulative = (scaled @ _WEIGHTS) @ np.triu(np.ones((panels, panels + 1)), 1)
    mass = cumulative[-1]
    return _Continuous(scaled / mass, cumulative / mass, peak + jnp.log(mass))


def _invert(grid: Grid, part: _Continuous, levels: Array) -> Array:
    """Find each level's panel, then solve the polynomial that is the distribution function inside it."""
    panel = (part.cumulative[1:-1] < levels[:, None]).sum(-1)
    powers = part.scaled[panel] @ _INTEGRAL
    target = levels - part.cumulative[panel]

    def excess(at: Array) -> Array:
        value = powers[:, -1]
        for power in range(_ORDER - 1, -1, -1):
            value = value * at + powers[:, power]
        return value - target

    def bisect(step: Array, low: Array) -> Array:
        middle = low + 0.5**step
        return jnp.where(excess(middle) < 0, middle, low)

    low = jax.lax.fori_loop(0, _BISECTIONS, bisect, jnp.full_like(levels, -1.0))
    width = 2 * 0.5**_BISECTIONS
    short, over = excess(low), excess(low + width)
    at = low + width * jnp.clip(jnp.where(over > short, short / (short - over), 0.0), 0, 1)
    return grid.edges[panel] + (1 + at) / 2 * jnp.diff(grid.edges)[panel]


def _below(grid: Grid, part: _Continuous, x: float) -> Array:
    """The continuous part's mass below `x`, which is an edge or lies outside the support."""
    return part.cumulative[jnp.argmin(jnp.abs(grid.edges - x))]


def _quantiles(grid: Grid, part: _Continuous, zero_share: ArrayLike, levels: Array) -> Array:
    negative = (1 - zero_share) * _below(grid, part, 0.0)
    inner = jnp.where(levels <= negative, levels, levels - zero_share) / (1 - zero_share)
    at_zero = (levels > negative) & (levels <= negative + zero_share)
    return jnp.where(at_zero, 0.0, to_level(_invert(grid, part, inner), grid.theta))


def measures(
    grid: Grid,
    coefficients: Float[Array, " size"],
    zero_share: Float[ArrayLike, ""],
    levels: Float[ArrayLike, " level"],
) -> Measures:
    """The measures of one distribution: a point mass at zero, and the rest spread by the density.

    Args:
        grid: From `make_grid`.
        coefficients: (size,), the log-spline's.
        zero_share: The point mass, below 1.
        levels: (level,), the quantiles' probabilities.
    """
    part = _continuous(grid, coefficients)
    rest = 1 - jnp.asarray(zero_share)
    z = to_level(grid.nodes, grid.theta)
    powers = jnp.stack([z, z**2, jnp.abs(z)], -1) * _WEIGHTS[:, None]
    mean, square, size = rest * (part.scaled.ravel() @ powers.reshape(-1, 3))
    below = part.cumulative[:-1, None] + part.scaled @ _INTEGRAL_AT_NODES
    spacing = level_slope(grid.nodes, grid.theta) * _WEIGHTS * jnp.diff(grid.edges)[:, None] / 2
    # Half the mean distance between two units: both from the density, or one of them at zero.
    half_distance = rest**2 * (below * (1 - below)).ravel() @ spacing.ravel() + zero_share * size
    return Measures(
        quantiles=_quantiles(grid, part, zero_share, jnp.asarray(levels)),
        mean=mean,
        sd=jnp.sqrt(jnp.maximum(square - mean**2, 0)),
        gini=half_distance / mean,
        share_below=rest * _below(grid, part, grid.reference) + zero_share * (grid.reference >= 0),
    )


def density(
    grid: Grid, coefficients: Float[Array, " size"], values: Float[Array, "point size"]
) -> Float[Array, " point"]:
    """The normalised density of x at the points where the basis takes `values`."""
    return jnp.exp(values @ coefficients - _continuous(grid, coefficients).log_mass)


def spline_quantiles(
    grid: Grid, coefficients: Float[Array, " size"], levels: Float[ArrayLike, " level"]
) -> Float[Array, " level"]:
    """Quantiles of x under the density alone. At uniform levels they are draws from it."""
    return _invert(grid, _continuous(grid, coefficients), jnp.asarray(levels))
