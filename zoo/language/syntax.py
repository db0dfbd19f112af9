"""The syntax tree of an expression, and how to point at a place in its text."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from zoo.base.errors import InputError


@dataclass(frozen=True)
class Number:
    value: float


@dataclass(frozen=True)
class Name:
    """A name, `shift` periods ahead: `k(-1)` has a shift of -1. `at` is its offset in the text."""

    name: str
    shift: int = 0
    at: int = 0


@dataclass(frozen=True)
class Call:
    function: str
    arguments: tuple[Node, ...]
    at: int = 0


@dataclass(frozen=True)
class Chain:
    """Operands joined from left to right by operators of one precedence. A long sum stays shallow."""

    operands: tuple[Node, ...]
    operators: tuple[str, ...]


Node = Number | Name | Call | Chain


@dataclass(frozen=True)
class Source:
    """A text, and where the user wrote it: "equation 3", "the definition of beta"."""

    text: str
    where: str

    def error(self, cause: str, at: int | None = None) -> InputError:
        """An error that quotes the text, with a caret under offset `at`."""
        first = max(0, (at or 0) - 70)
        shown = "".join(letter if letter.isprintable() else " " for letter in self.text[first : first + 110])
        before, after = "..." * (first > 0), "..." * (len(self.text) > first + 110)
        place = "" if at is None else f", at character {at + 1}"
        caret = "" if at is None else f"\n    {' ' * (len(before) + at - first)}^"
        return InputError(f"In {self.where}{place}: {cause}\n    {before}{shown}{after}{caret}")


def children(node: Node) -> tuple[Node, ...]:
    if isinstance(node, Call):
        return node.arguments
    return node.operands if isinstance(node, Chain) else ()


def walk(node: Node) -> Iterator[Node]:
    """The node and all below it, in the order of the text."""
    yield node
    for child in children(node):
        yield from walk(child)


def names(node: Node) -> list[Name]:
    """Every use of a name, in the order of the text."""
    return [found for found in walk(node) if isinstance(found, Name)]


def rewrite(node: Node, change: Callable[[Node], Node]) -> Node:
    """Rebuild a tree from its leaves up, passing each node through `change`."""
    if isinstance(node, Call):
        node = replace(node, arguments=tuple(rewrite(child, change) for child in node.arguments))
    elif isinstance(node, Chain):
        node = replace(node, operands=tuple(rewrite(child, change) for child in node.operands))
    return change(node)


def dated(name: str, shift: int) -> str:
    """A name in Dynare's timing: `k(-1)`, `c`, `c(+1)`."""
    return f"{name}({shift:+d})" if shift else name
