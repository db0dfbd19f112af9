"""When the data reveal the diffuse states, and which of them they never reach. Units and rounding have no say."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from zoo.base.errors import InputError, listed
from zoo.declare.statespace import rounding
from zoo.declare.statespace.layout import Layout
from zoo.declare.statespace.matrices import coefficients, dynamics
from zoo.declare.statespace.structure import Design, Structure


class Revealed(NamedTuple):
    dates: int
    """How many first dates it takes; all, if some state stays unseen."""
    unseen: list[str]
    """The diffuse states of one combination that no observation depends on."""


def _matrices(structure: Structure, parameters: Mapping[str, float], design: Design) -> list[np.ndarray]:
    """The transition, the observables' loadings and the diffuse directions, without what is only rounding."""

    def at(layout: Layout, known: Mapping[str, Any]) -> list[np.ndarray]:
        lookup = structure.lookup_in(known, design.regressors)
        transition = dynamics(layout, lookup, np).transition
        loadings = coefficients(layout.measures[: len(structure.series)], layout.states, lookup, np)
        return [transition, loadings, structure.starts.diffuse_directions(transition)]

    with np.errstate(all="ignore"):
        copies = [at(*pair) for pair in rounding.nudged(structure.scope, structure.layout, parameters)]
        own = at(structure.layout, structure.scope.values(parameters, np))
        return [rounding.cleaned(values, others) for values, *others in zip(own, *copies, strict=True)]


def revealed(structure: Structure, parameters: Mapping[str, float], design: Design) -> Revealed:
    """Each observation that depends on the directions not yet seen eliminates one of them."""
    names = structure.starts.diffuse
    if not names:
        return Revealed(0, [])
    transition, loadings, directions = _matrices(structure, parameters, design)
    weights = np.eye(len(names))
    for date, seen in enumerate(design.seen):
        for row in (loadings[date] if loadings.ndim == 3 else loadings)[seen]:
            if (effects := rounding.product(row, directions)).any():
                pivot = (np.abs(effects) / np.maximum(np.abs(row) @ np.abs(directions), 1e-300)).argmax()
                step = np.eye(len(effects))
                step[pivot] = -effects / effects[pivot]
                step = np.delete(step, pivot, axis=1)
                directions, weights = rounding.product(directions, step), rounding.product(weights, step)
        if not weights.size:
            return Revealed(date + 1, [])
        directions = rounding.product(transition, directions)
    return Revealed(
        len(design.seen), [name for name, weight in zip(names, weights[:, 0], strict=True) if weight]
    )


def require_seen(structure: Structure, parameters: Mapping[str, float], design: Design) -> None:
    if unseen := revealed(structure, parameters, design).unseen:
        cause = (
            f"No observation depends on {unseen[0]}, which has a diffuse start, so nothing determines it. "
            "Remove it, observe it,"
            if len(unseen) == 1
            else f"The data cannot tell {listed(unseen)} apart, and each has a diffuse start. Observe one more series,"
        )
        raise InputError(f'{cause} or give a start under [initial], as in "{unseen[-1]}" = 0.')
