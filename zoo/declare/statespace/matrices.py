"""The numbers of linear forms at a parameter point, in `numpy` or `jax.numpy`, and which of them are zero."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from typing import Any, NamedTuple

import numpy as np

from zoo.declare.statespace.layout import Layout, impulse
from zoo.language.expressions import Lookup, evaluate
from zoo.language.linear import Form, Slot
from zoo.language.scope import Scope, undated
from zoo.language.syntax import Call, Chain, Node, Number, rewrite

Known = Mapping[str, Any]
Compute = Callable[[Layout, Known], list[np.ndarray]]

_NUDGE = 1e-12
_MOST_CHANGE = 0.01
_COPIES = 3
_CANCELLED = 1e-9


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
    diagonal = all(form.keys() & layout.states[:heads] <= {(head, 0)} for head, form in layout.rows.items())
    solved = -rest / xp.diag(current)[:, None] if diagonal else -xp.linalg.solve(current, rest)
    whole = xp.concatenate([solved, np.pad(layout.ageing, ((0, 0), (0, rest.shape[1] - states)))])
    return Dynamics(whole[:, :states], whole[:, states:-heads], whole[:, -heads:])


@np.errstate(all="ignore")
def without_rounding(compute: Compute, scope: Scope, layout: Layout, parameters: Known) -> list[np.ndarray]:
    """`compute(layout, known values)`, with zeros for what is only rounding, as sin(pi) and 0.1 + 0.2 - 0.3 are.

    Size cannot tell, because it depends on the units. So it is computed again with every term nudged in its
    twelfth digit: a real coefficient stays, however small, and rounding error changes beyond recognition.
    """
    random = np.random.default_rng(0)

    def moved(node: Node) -> Node:
        return Chain((node, Number(1 + _NUDGE * random.normal())), ("*",))

    def within(node: Node) -> Node:
        if isinstance(node, Call):
            return Call(node.function, tuple(map(moved, node.arguments)))
        if isinstance(node, Chain) and node.operators[0] in "+-":
            return Chain(tuple(map(moved, node.operands)), node.operators)
        return node

    def form_of(form: Form) -> Form:
        return {slot: moved(rewrite(node, within)) for slot, node in form.items()}

    own = compute(layout, scope.values(parameters, np))
    kept = list(own)
    for _ in range(_COPIES):
        known, twin = {**scope.fixed, **parameters}, copy(layout)
        for name, expression in scope.constants.items():
            known[name] = evaluate(rewrite(expression.tree, within), undated(known), np)
        twin.rows = {head: form_of(form) for head, form in layout.rows.items()}
        twin.measures = [form_of(form) for form in layout.measures]
        for index, values in enumerate(compute(twin, known)):
            changed = np.abs(values - own[index]) > _MOST_CHANGE * np.abs(own[index])
            kept[index] = np.where(changed, 0.0, kept[index])
    return kept


def product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """`left @ right`, with zeros where a sum is tiny beside its own terms."""
    found = left @ right
    return np.where(np.abs(found) > _CANCELLED * (np.abs(left) @ np.abs(right)), found, 0.0)
