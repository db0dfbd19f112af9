"""The static equations, cut into blocks that can be solved one after another. This runs on the host."""

from collections.abc import Mapping, Sequence
from graphlib import TopologicalSorter
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, maximum_bipartite_matching

from zoo.declare.dsge.equations import EXPECTATION, STEADY, Equations
from zoo.declare.dsge.terms import LOGS, Sized, at_rest, given, sized
from zoo.language.syntax import Call, Chain, Name, Node, Number, rewrite, walk

COMPLEX_STEP = 1e-40


class Block:
    """Some equations in as many variables, given the `known` values of all other names."""

    def __init__(
        self, equations: Equations, rows: Sequence[int], variables: Sequence[str], known: Mapping[str, Sized]
    ) -> None:
        self.rows, self.variables, self.known = rows, variables, known
        self.trees = [rewrite(equations.gaps[row], analytic) for row in rows]
        self.logged = np.array([name not in equations.in_levels for name in variables])

    def balance(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The residuals, and the size of the terms in each."""
        known = {**self.known, **dict(zip(self.variables, map(given, point), strict=True))}
        residuals, sizes = np.array([sized(tree, known, np) for tree in self.trees]).T
        return residuals, sizes

    def values(self, point: np.ndarray) -> dict[str, Any]:
        known = {name: found.value for name, found in self.known.items()}
        return known | dict(zip(self.variables, point, strict=True))

    def jacobian(self, point: np.ndarray, step: float = COMPLEX_STEP) -> np.ndarray:
        """By complex steps, which are exact and need no compilation."""
        steps = step * np.where(point == 0, 1.0, np.abs(point))
        known = self.values(point[:, None] + 1j * np.diag(steps))
        return np.array([np.imag(at_rest(tree, known, np)) / steps for tree in self.trees])

    def is_smooth(self, point: np.ndarray) -> bool:
        """False at the empty economy, where k^alpha has no derivative."""
        if (point != 0).all():
            return True
        coarse, fine = (np.abs(self.jacobian(point, step)) for step in (COMPLEX_STEP, COMPLEX_STEP**2))
        return bool((fine <= 2 * coarse).all())

    def positive(self) -> np.ndarray:
        """The variables in logs, and those of which the equations take a log or a root."""
        found = set()
        for node in (node for tree in self.trees for node in walk(tree)):
            if isinstance(node, Call) and node.function in (*LOGS, "sqrt"):
                found |= {leaf.name for leaf in leaves(node.arguments[0], "*/") if isinstance(leaf, Name)}
            elif isinstance(node, Chain) and node.operators == ("^",):
                base, power = node.operands
                if not (isinstance(power, Number) and power.value.is_integer()):
                    found |= {leaf.name for leaf in leaves(base, "*/") if isinstance(leaf, Name)}
        return self.logged | np.isin(self.variables, list(found))

    def as_terms(self) -> np.ndarray:
        """(equation, variable): whether the variable is a term or a factor of one, so that its sign carries over."""
        rows = ({leaf.name for leaf in leaves(tree, "+-*/") if isinstance(leaf, Name)} for tree in self.trees)
        return np.array([[name in row for name in self.variables] for row in rows])


def in_blocks(equations: Equations) -> list[tuple[list[int], list[str]]]:
    """The equations and variables of each block, after the blocks that it needs."""
    variables = equations.variables
    own = maximum_bipartite_matching(csr_array(equations.uses), perm_type="row")
    needs = equations.uses[own]
    count, labels = connected_components(csr_array(needs), connection="strong")
    earlier = {label: set(labels[needs[labels == label].any(axis=0)]) - {label} for label in range(count)}
    members = (np.flatnonzero(labels == label) for label in TopologicalSorter(earlier).static_order())
    return [(sorted(own[columns]), [variables[column] for column in columns]) for columns in members]


def analytic(node: Node) -> Node:
    """The node at rest, in a form that carries a complex step."""
    if isinstance(node, Call) and node.function == "abs":
        return Call("max", (*node.arguments, Chain((Number(-1.0), *node.arguments), ("*",))))
    return node.arguments[0] if isinstance(node, Call) and node.function in (EXPECTATION, STEADY) else node


def leaves(node: Node, operators: str) -> list[Node]:
    """What the `operators` join, however they nest."""
    if isinstance(node, Chain) and node.operators[0] in operators:
        return [leaf for operand in node.operands for leaf in leaves(operand, operators)]
    return [node]
