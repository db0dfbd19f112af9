"""An expression when nothing moves: its value, and the terms that it is made of."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from zoo.declare.dsge.equations import EXPECTATION, STEADY
from zoo.language.expressions import evaluate
from zoo.language.scope import undated
from zoo.language.syntax import Call, Chain, Name, Node, Number

Values = Mapping[str, Any]

LOGS = ("log", "ln", "log10", "boxcox")
_NUDGE = 1e-8
_ARGUMENTS = Name("first"), Name("second")


def at_rest(tree: Node, known: Values, xp: Any) -> Any:
    """An expression's value when nothing moves."""

    def plainly(argument: Node) -> Any:
        return at_rest(argument, known, xp)

    return evaluate(tree, undated(known), xp, {EXPECTATION: plainly, STEADY: plainly})


class Sized(NamedTuple):
    value: Any
    size: Any
    """The size of its terms: how far the value moves if every number in it is off by a small share, per share."""


def given(value: Any) -> Sized:
    return Sized(value, abs(value))


def sized(tree: Node, known: Mapping[str, Sized], xp: Any) -> Sized:
    """`at_rest`, with a running bound on the rounding error (Higham 2002, section 3.3)."""
    if isinstance(tree, Number):
        return given(tree.value)
    if isinstance(tree, Name):
        return known[tree.name]
    if isinstance(tree, Call):
        arguments = [sized(argument, known, xp) for argument in tree.arguments]
        if tree.function in (EXPECTATION, STEADY):
            return arguments[0]
        return _applied(Call(tree.function, _ARGUMENTS[: len(arguments)]), arguments, xp)
    left = sized(tree.operands[0], known, xp)
    for symbol, operand in zip(tree.operators, tree.operands[1:], strict=True):
        right = sized(operand, known, xp)
        if symbol in "+-":
            value = left.value + right.value if symbol == "+" else left.value - right.value
            left = Sized(value, left.size + right.size)
        elif symbol == "*":
            left = Sized(
                left.value * right.value, left.size * abs(right.value) + abs(left.value) * right.size
            )
        elif isinstance(operand, Number):
            left = _applied(Chain((_ARGUMENTS[0], operand), (symbol,)), [left], xp)
        else:
            left = _applied(Chain(_ARGUMENTS, (symbol,)), [left, right], xp)
    return left


def _applied(function: Node, arguments: Sequence[Sized], xp: Any) -> Sized:
    """A difference stands for the derivative, so that the size stays modest beside a pole."""
    values = {name.name: argument.value for name, argument in zip(_ARGUMENTS, arguments, strict=False)}
    value = at_rest(function, values, xp)
    size = abs(value)
    for name, argument in zip(values, arguments, strict=True):
        outwards = argument.value + xp.copysign(_NUDGE * argument.size, argument.value)
        size = size + xp.fmax(abs(at_rest(function, values | {name: outwards}, xp) - value), 0.0) / _NUDGE
    return Sized(value, size)


def gains_and_losses(tree: Node, known: Values, xp: Any) -> tuple[Any, Any]:
    """The sums of the positive and of the negative terms, with products multiplied out.

    The log of their ratio has no units, and is nearly linear in the variables' logs however far off those are.
    """
    if isinstance(tree, Call) and tree.function in (*LOGS, "sin", "cos", "tanh"):
        # These pass through zero, so each counts as a smooth difference of two positive terms.
        half = at_rest(tree, known, xp) / 2
        middle = xp.sqrt(half**2 + 0.25)
        return middle + half, middle - half
    if not isinstance(tree, Chain) or tree.operators == ("^",):
        return _by_sign(at_rest(tree, known, xp))
    gains, losses = gains_and_losses(tree.operands[0], known, xp)
    for symbol, operand in zip(tree.operators, tree.operands[1:], strict=True):
        if symbol == "/":
            up, down = _by_sign(xp.divide(1.0, at_rest(operand, known, xp)))
        else:
            up, down = gains_and_losses(operand, known, xp)
        if symbol in "+-":
            gains, losses = (gains + up, losses + down) if symbol == "+" else (gains + down, losses + up)
        else:
            gains, losses = gains * up + losses * down, gains * down + losses * up
    return gains, losses


def _by_sign(value: Any) -> tuple[Any, Any]:
    return value * (value.real >= 0), -value * (value.real < 0)
