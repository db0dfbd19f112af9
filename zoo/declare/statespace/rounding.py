"""Which coefficients are zero but for rounding, as sin(pi) and 0.1 + 0.2 - 0.3 are.

Size cannot tell, because it depends on the units. So they are computed again with every term nudged in its
twelfth digit: a real coefficient stays, however small, and rounding error changes beyond recognition.
"""

from collections.abc import Mapping
from copy import copy
from typing import Any

import numpy as np

from zoo.declare.statespace.layout import Layout
from zoo.language.expressions import evaluate
from zoo.language.linear import Form
from zoo.language.scope import Scope, undated
from zoo.language.syntax import Call, Chain, Node, Number, rewrite

_NUDGE = 1e-12
_MOST_CHANGE = 0.01
_COPIES = 3
_CANCELLED = 1e-9


def nudged(
    scope: Scope, layout: Layout, parameters: Mapping[str, float]
) -> list[tuple[Layout, dict[str, Any]]]:
    """A few copies of the layout and of the parameters and definitions, with every term nudged."""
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

    found = []
    for _ in range(_COPIES):
        known, twin = {**scope.fixed, **parameters}, copy(layout)
        for name, expression in scope.constants.items():
            known[name] = evaluate(rewrite(expression.tree, within), undated(known), np)
        twin.rows = {head: form_of(form) for head, form in layout.rows.items()}
        twin.measures = [form_of(form) for form in layout.measures]
        found.append((twin, known))
    return found


def cleaned(values: np.ndarray, copies: list[np.ndarray]) -> np.ndarray:
    """`values`, with zeros where their nudged `copies` differ from them."""
    return np.where(
        (np.abs(np.array(copies) - values) > _MOST_CHANGE * np.abs(values)).any(axis=0), 0.0, values
    )


def product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """`left @ right`, with zeros where a sum is tiny beside its own terms."""
    found = left @ right
    return np.where(np.abs(found) > _CANCELLED * (np.abs(left) @ np.abs(right)), found, 0.0)
