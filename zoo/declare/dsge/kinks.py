"""Whether `min`, `max` or `abs` has its corner at the steady state, where no linear model describes both sides."""

from collections.abc import Iterator

import numpy as np

from zoo.declare.dsge import steady
from zoo.declare.dsge.blocks import COMPLEX_STEP, analytic
from zoo.declare.dsge.economy import Economy, Parameters
from zoo.declare.dsge.equations import STEADY, Row, moving_names
from zoo.declare.dsge.terms import Sized, at_rest, given, sized
from zoo.language.priors import scatter
from zoo.language.syntax import Call, Name, Node, Number, children, rewrite

# The steady state itself is not known much better than this.
_TOUCHING = 1e-10
_PRIOR_DRAWS = 200


def _calls(node: Node) -> Iterator[Call]:
    if isinstance(node, Call) and node.function == STEADY:
        return
    if isinstance(node, Call) and node.function in ("min", "max", "abs"):
        yield node
    for child in children(node):
        yield from _calls(child)


def corners(economy: Economy) -> list[tuple[Row, Call]]:
    """Every call with a corner whose arguments move."""
    dated = {*economy.scope.dated, *economy.equations.expected}
    return [
        (row, call)
        for row in economy.layout.rows
        for call in _calls(row.tree)
        if any(use.name in dated for use in moving_names(call))
    ]


def _is_kink(row: Row, call: Call, known: dict[str, Sized]) -> bool:
    """Whether the two branches meet, and the row feels it, as `abs(x)^2` does not."""
    first, second = (sized(branch, known, np) for branch in (*call.arguments, Number(0.0))[:2])
    if not abs(first.value - second.value) <= _TOUCHING * (first.size + second.size):
        return False
    tree = rewrite(row.tree, lambda node: Name("the corner") if node == call else node)
    values = {name: found.value for name, found in known.items()}
    values["the corner"] = min(first.value, second.value, key=abs) + 1j * COMPLEX_STEP
    whole = rewrite(tree, analytic)
    slope = np.imag(at_rest(whole, values, np)) / COMPLEX_STEP
    values["the corner"] += 1j * COMPLEX_STEP
    # A cube has a complex step too, but one that is not proportional.
    return bool(slope != 0 and not abs(np.imag(at_rest(whole, values, np)) / COMPLEX_STEP) > 2.1 * abs(slope))


def require_smooth(economy: Economy, parameters: Parameters) -> None:
    """Raise `InputError` if there is a steady state at these parameters, and a kink at it."""
    equations, found = economy.equations, corners(economy)
    if not found or not (solved := economy.solve(parameters)).at_rest:
        return
    with np.errstate(all="ignore"):
        known = steady.sized_declared(equations, parameters, np)
        if not economy.closed_form:
            known |= zip(equations.variables, map(given, np.asarray(solved.steady_state)), strict=True)
        known |= {name: sized(tree, known, np) for name, tree in equations.expected.items()}
        for row, call in found:
            if _is_kink(row, call, known):
                raise row.source.error(
                    f"{call.function}(...) has its kink at the steady state, so the slope differs on the two sides "
                    "and no linear solution is right. Write the branch that you mean, or move the steady state "
                    "off the kink.",
                    call.at,
                )


def require_smooth_under_prior(economy: Economy) -> None:
    """A kink at single points, such as the prior means, has no weight in a posterior."""
    draws = scatter(economy.scope.priors, _PRIOR_DRAWS)
    for index in range(_PRIOR_DRAWS if draws else 1):
        require_smooth(economy, {name: values[index] for name, values in draws.items()})
