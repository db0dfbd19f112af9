"""The steps of a Gibbs sweep for a NumPyro function: `zoo.as_model(function, blocks=[...])`.

A draw's arguments are filled by name, from the sites, the function's own arguments and `key`. It returns a NumPyro
distribution to draw from, a value, or several of these in a tuple or a dict.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from zoo.kernels import gibbs

__all__ = ["exact", "metropolis", "move", "nuts"]

Names = str | Sequence[str]


@dataclass(frozen=True)
class Step:
    """A block that waits for its data."""

    kernel: Callable[..., gibbs.Block]
    draws: tuple[str, ...]
    draw: Callable[..., Any] | None = None
    """None where the block works on the program's own density."""
    integrates: tuple[str, ...] = ()
    name: str | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)


def exact(names: Names, draw: Callable[..., Any], *, integrates: Names = (), name: str | None = None) -> Step:
    """A draw from the conditional, given all sites but those that it `integrates` out.

    Args:
        names: The site that it draws, or several.
        draw: Takes `key`, other sites and the function's arguments by name. It returns a NumPyro distribution or
            a value; for several sites, a tuple or a dict of these.
        integrates: The sites that it integrates out. A later exact step must draw them again.
        name: The block's label. By default, `names` joined.

    Returns:
        A step for `zoo.as_model`.

    Example:
        >>> from numpyro.distributions import Normal
        >>> step = zoo.blocks.exact("mean", lambda y, sd: Normal(y.mean(), sd / len(y) ** 0.5))
    """
    return Step(gibbs.exact, _listed(names), draw, _listed(integrates), name)


def move(names: Names, draw: Callable[..., Any], *, integrates: Names = (), name: str | None = None) -> Step:
    """Any step that starts from the current values and leaves their conditional invariant.

    Args:
        names, integrates, name: As for `exact`.
        draw: As for `exact`, but it may take the current values of `names` too.

    Returns:
        A step for `zoo.as_model`.

    Example:
        >>> step = zoo.blocks.move("loading", lambda key, loading: jax.random.rademacher(key, ()) * loading)
    """
    return Step(gibbs.move, _listed(names), draw, _listed(integrates), name)


def metropolis(names: Names, *, steps: int = 1, name: str | None = None) -> Step:
    """Random-walk Metropolis on the program's conditional, tuned in warm-up.

    Args:
        names, name: As for `exact`. The sites must be continuous.
        steps: Steps a sweep.

    Returns:
        A step for `zoo.as_model`.

    Example:
        >>> step = zoo.blocks.metropolis(["mean", "sd"], steps=4)
    """
    return Step(gibbs.metropolis, _listed(names), name=name, settings={"steps": steps})


def nuts(names: Names, *, dense: bool = False, name: str | None = None) -> Step:
    """NUTS on the program's conditional, tuned in warm-up.

    Args:
        names, name: As for `exact`. The sites must be continuous.
        dense: Whether the metric has correlations.

    Returns:
        A step for `zoo.as_model`.

    Example:
        >>> step = zoo.blocks.nuts("beta", dense=True)
    """
    return Step(gibbs.nuts, _listed(names), name=name, settings={"dense": dense})


def _listed(names: Names) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names)
