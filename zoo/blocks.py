"""The steps of a Gibbs sweep for a NumPyro function: `zoo.as_model(function, blocks=[...])`.

A draw's arguments are filled by name, from the sites, the function's own arguments and `key`. It returns a NumPyro
distribution to draw from, a value, or several of these in a tuple or a dict.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from zoo.kernels import gibbs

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
    """A draw from the conditional, given all sites but those that it `integrates` out."""
    return Step(gibbs.exact, _listed(names), draw, _listed(integrates), name)


def move(names: Names, draw: Callable[..., Any], *, integrates: Names = (), name: str | None = None) -> Step:
    """Any step that starts from the current values and leaves their conditional invariant."""
    return Step(gibbs.move, _listed(names), draw, _listed(integrates), name)


def metropolis(names: Names, *, steps: int = 1, name: str | None = None) -> Step:
    """Random-walk Metropolis on the program's conditional, tuned in warm-up."""
    return Step(gibbs.metropolis, _listed(names), name=name, settings={"steps": steps})


def nuts(names: Names, *, dense: bool = False, name: str | None = None) -> Step:
    """NUTS on the program's conditional, tuned in warm-up."""
    return Step(gibbs.nuts, _listed(names), name=name, settings={"dense": dense})


def _listed(names: Names) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names)
