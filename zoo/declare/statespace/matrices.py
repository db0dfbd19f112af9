"""The numbers of linear forms at one parameter point, in `numpy` or `jax.numpy`."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from zoo.declare.statespace.layout import Layout, impulse
from zoo.language.expressions import Lookup, evaluate
from zoo.language.linear import Form, Slot


class Dynamics(NamedTuple):
    """state = transition state(-1) + selection shocks + forcing constants, with one constant an equation."""

    transition: Any
    selection: Any
    forcing: Any


def coefficients(forms: Iterable[Form], slots: Sequence[Slot], lookup: Lookup, xp: Any) -> Any:
    """(form, slot), after an axis of dates if any coefficient holds a regressor."""
    values: list[Any] = [0.0]
    forms = list(forms)
    places = np.zeros((len(forms), len(slots)), int)
    for row, form in enumerate(forms):
        for column, slot in enumerate(slots):
            if slot in form:
                places[row, column] = len(values)
                values.append(evaluate(form[slot], lookup, xp))
    if all(isinstance(value, float) for value in values):
        return np.array(values)[places]
    return xp.stack(xp.broadcast_arrays(*values), axis=-1)[..., places]


def dynamics(layout: Layout, lookup: Lookup, xp: Any) -> Dynamics:
    """The equations, solved for the current values."""
    heads, states = len(layout.heads), len(layout.states)
    slots = [*layout.states[:heads], *layout.previous, *map(impulse, layout.shocks)]
    table = coefficients(layout.rows.values(), slots, lookup, xp)
    current, rest = table[:, :heads], xp.concatenate([table[:, heads:], np.eye(heads)], axis=1)
    if all(
        (other, 0) not in form
        for head, form in layout.rows.items()
        for other in layout.heads
        if other != head
    ):
        solved = -rest / xp.diag(current)[:, None]
    else:
        solved = -xp.linalg.solve(current, rest)
    whole = xp.concatenate([solved, np.pad(layout.ageing, ((0, 0), (0, rest.shape[1] - states)))])
    return Dynamics(whole[:, :states], whole[:, states:-heads], whole[:, -heads:])
