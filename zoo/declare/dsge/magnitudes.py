"""How large the variables are, as far as the form of the equations tells: what is added up is of like size."""

import numpy as np

from zoo.declare.dsge.blocks import Block, leaves
from zoo.declare.dsge.terms import at_rest
from zoo.language.expressions import evaluate
from zoo.language.scope import undated
from zoo.language.syntax import Call, Chain, Name, Node, names

_LOGS = ("log", "ln")


def magnitudes(block: Block) -> np.ndarray:
    """The positive point that makes the terms of every sum most alike, by least squares on their logs.

    It moves with the model's units, so a search that starts there does not depend on them.
    """
    count = len(block.variables)
    basis, known = np.eye(count + 1), block.values(np.ones(count))
    columns = {name: basis[index] for index, name in enumerate(block.variables)}
    differences = [0 * basis[count]]

    def moves(node: Node) -> bool:
        return any(use.name in columns for use in names(node))

    def log_size(node: Node) -> np.ndarray:
        """Its coefficients on the variables' logs and on one. Not finite for a zero, or if nothing can be said."""
        if not moves(node):
            return np.log(abs(at_rest(node, known, np))) * basis[count]
        if isinstance(node, Name):
            return columns[node.name]
        if isinstance(node, Call):
            inner = log_size(node.arguments[0])
            return {"sqrt": 0.5, "exp": 0.0, "max": 1.0, "min": 1.0}.get(node.function, np.nan) * inner
        assert isinstance(node, Chain)
        if node.operators == ("^",):
            return at_rest(node.operands[1], known, np) * log_size(node.operands[0])
        parts = np.array([log_size(operand) for operand in node.operands])
        if node.operators[0] in "*/":
            return np.array([1, *(1 if symbol == "*" else -1 for symbol in node.operators)]) @ parts
        terms = parts[np.isfinite(parts).all(axis=1)]
        mean = terms.sum(axis=0) / len(terms)
        differences.extend(terms - mean)
        return mean

    def log_at_corners(argument: Node) -> np.ndarray:
        """With each variable in turn at e, and then with all at one."""
        size = log_size(argument)
        return np.append(size[:count], 0.0) + size[count]

    for tree in block.trees:
        if all(
            isinstance(leaf, Call) and leaf.function in _LOGS for leaf in filter(moves, leaves(tree, "+-*/"))
        ):
            # An equation written in logs says directly how large its variables are.
            gaps = evaluate(tree, undated(known), np, dict.fromkeys(_LOGS, log_at_corners))
            differences.append(np.append(gaps[:count] - gaps[count], gaps[count]))
        else:
            log_size(tree)
    table = np.array([row for row in differences if np.isfinite(row).all()])
    return np.exp(np.linalg.lstsq(table[:, :count], -table[:, count], rcond=1e-10)[0])
