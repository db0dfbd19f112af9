"""The algebra of a syntax tree: its coefficients where it is linear, and how it depends on a parameter."""

import math
from collections.abc import Collection, Mapping
from functools import reduce

from zoo.language.syntax import Call, Chain, Name, Node, Number, Source, children, dated, names

Slot = tuple[str, int]
"""A name and its shift."""

Form = dict[Slot, Node]
"""A linear expression: the coefficient of each dated name, and of `CONSTANT`."""

CONSTANT: Slot = ("", 0)
ONE, MINUS_ONE = Number(1.0), Number(-1.0)


def scaled(form: Form, symbol: str, factor: Node) -> Form:
    """`form` times or divided by `factor`."""
    return {
        slot: factor if (node, symbol) == (ONE, "*") else Chain((node, factor), (symbol,))
        for slot, node in form.items()
    }


def added(left: Form, right: Form) -> Form:
    def total(first: Node, second: Node) -> Node:
        if isinstance(first, Chain) and first.operators[0] in "+-":  # a long sum stays shallow
            return Chain((*first.operands, second), (*first.operators, "+"))
        return Chain((first, second), ("+",))

    return left | {slot: total(left[slot], node) if slot in left else node for slot, node in right.items()}


def linear_form(node: Node, unknowns: Collection[str], source: Source) -> Form:
    """The coefficients of `unknowns`, or an `InputError` at the place where the text is not linear in them."""

    def first_unknown(part: Node) -> Name | None:
        return next((use for use in names(part) if use.name in unknowns), None)

    def refuse(use: Name, fault: str) -> Exception:
        return source.error(
            f"{dated(use.name, use.shift)} {fault}, but the model must be linear in it.", use.at
        )

    first = first_unknown(node)
    if first is None:
        return {CONSTANT: node}
    if isinstance(node, Name):
        return {(node.name, node.shift): ONE}
    if isinstance(node, Call):
        raise refuse(first, f"stands inside {node.function}(...)")
    assert isinstance(node, Chain)
    if node.operators[0] == "^":
        raise refuse(first, "stands in a power")
    if node.operators[0] in "+-":
        forms = [linear_form(part, unknowns, source) for part in node.operands]
        signed = zip(("+", *node.operators), forms, strict=True)
        return reduce(added, (form if sign == "+" else scaled(form, "*", MINUS_ONE) for sign, form in signed))
    form, factors = None, []
    for symbol, part in zip(("*", *node.operators), node.operands, strict=True):
        if (use := first_unknown(part)) is None:
            factors.append((symbol, part))
        elif symbol == "/":
            raise refuse(use, "is a divisor")
        elif form is not None:
            raise refuse(use, f"is multiplied by {dated(first.name, first.shift)}")
        else:
            form = linear_form(part, unknowns, source)
    assert form is not None
    symbols, parts = zip(*factors, strict=True)
    return scaled(form, "*", parts[0] if symbols == ("*",) else Chain((ONE, *parts), symbols))


def degree(node: Node, known: Mapping[str, float]) -> float:
    """0 if the tree is free of some names, 1 if it is affine in them, and otherwise more.

    `known` holds the degree of each name that has one.
    """
    if isinstance(node, Name):
        return known.get(node.name, 0.0)
    degrees = [degree(child, known) for child in children(node)]
    if not any(degrees):
        return 0.0
    if isinstance(node, Chain) and node.operators[0] in "+-":
        return max(degrees)
    if isinstance(node, Chain) and node.operators[0] != "^":
        divides = any(
            found and symbol == "/" for symbol, found in zip(node.operators, degrees[1:], strict=True)
        )
        return math.inf if divides else sum(degrees)
    return math.inf


def exponent(node: Node, known: Mapping[str, float]) -> float:
    """k if the tree is proportional to one positive name's k-th power, and otherwise NaN.

    `known` holds the exponent of each name that has one.
    """
    if isinstance(node, Name):
        return known.get(node.name, 0.0)
    found = [exponent(child, known) for child in children(node)]
    if not any(found):
        return 0.0
    if isinstance(node, Call):
        return found[0] / 2 if node.function == "sqrt" else math.nan
    assert isinstance(node, Chain)
    if node.operators[0] == "^":
        power = node.operands[1]
        return found[0] * power.value if isinstance(power, Number) else math.nan
    if node.operators[0] in "+-":
        return found[0] if all(one == found[0] for one in found) else math.nan
    return sum(
        one if symbol == "*" else -one for symbol, one in zip(("*", *node.operators), found, strict=True)
    )
