"""A digest of a user's model as it is now: its code, and the values that this code reaches by name.

A notebook's user edits a constant and fits again. The class and its options are the same, and the posterior is
not. Unlike `fingerprint`, this never refuses. It cannot see what a function reads from a file or imports as it
runs, nor the inside of a library's object, other than arrays, tables and distributions.
"""

import dis
import sys
import uuid
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache
from types import CodeType, FunctionType, ModuleType
from typing import Any
from weakref import WeakKeyDictionary

import jax

from zoo.sampling.walk import Walk, home_of, is_importable, is_installed, members_of

_traced_as: WeakKeyDictionary[FunctionType, str] = WeakKeyDictionary()
__memos__ = ("_traced_as",)


def own_digest(thing: Any) -> str:
    """The same in every process of one Python version."""
    walk = _OwnWalk()
    try:
        walk.add(thing)
    except RecursionError:
        return uuid.uuid4().hex  # what cannot be read counts as changed
    return walk.digest.hexdigest()


def note_traced(thing: Any) -> bool:
    """Remember what the user's functions in `thing` read now, and say whether any read something else before."""
    walk = _OwnWalk()
    with suppress(RecursionError):
        walk.add(thing)
    digests = {function: own_digest(function) for function in walk.functions}
    has_changed = any(_traced_as.get(function, digest) != digest for function, digest in digests.items())
    _traced_as.update(digests)
    return has_changed


def forget_outdated_traces(thing: Any) -> None:
    """JAX remembers its trace of a function under `jit` or `scan`, with the globals as they were then."""
    if note_traced(thing):
        jax.clear_caches()


def is_users(module: str) -> bool:
    """Whether a module is a script, a notebook or a file of the user's own."""
    package = module.partition(".")[0]
    if (
        package == "zoo"
        or package in sys.stdlib_module_names
        or package.startswith(("_cython_", "namedtuple_"))
    ):
        return False
    return package == "__main__" or not (
        is_installed(sys.modules.get(module)) or is_installed(sys.modules.get(package))
    )


class _OwnWalk(Walk):
    def __init__(self) -> None:
        super().__init__()
        self.functions: list[FunctionType] = []

    def add(self, thing: Any) -> None:
        if not isinstance(thing, jax.core.Tracer):  # one that a trace left behind
            super().add(thing)

    def module(self, module: ModuleType) -> Any:
        return module.__name__

    def definition(self, thing: FunctionType | type) -> Any:
        home = home_of(thing)
        if isinstance(thing, type):
            # The zoo makes a class around a user's function.
            is_own = is_users(home) or (home.startswith("zoo.") and not is_importable(thing))
            return (thing.__bases__, members_of(thing)) if is_own else None
        if not (is_users(home) or home.startswith("zoo.")):
            return getattr(thing, "__wrapped__", None)
        held = thing.__defaults__, thing.__kwdefaults__, list(map(_content, thing.__closure__ or ()))
        if not is_users(home):
            return held if thing.__closure__ else None
        self.functions.append(thing)
        return thing.__code__, held, _reached(thing)

    def instance(self, thing: Any) -> Any:
        kind = type(thing)
        package = kind.__module__.partition(".")[0]
        items = list(thing.items()) if isinstance(thing, Mapping) else None
        if is_users(kind.__module__) or package in ("zoo", "numpyro", "types", "argparse"):
            return kind, items, self.attributes(thing)
        return kind, items, getattr(thing, "__dict__", {}).get("__wrapped__")


def _content(cell: Any) -> Any:
    try:
        return cell.cell_contents
    except ValueError:
        return None


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    """Those of a function that look up a name, in its inner functions too."""
    yield from (step for step in dis.get_instructions(code) if step.opcode in dis.hasname)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


@cache
def _names_in(code: CodeType) -> tuple[list[str], list[str]]:
    """The globals that a function reads, and all names that it could look up in a module."""
    steps = list(_instructions(code))
    read = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
    return sorted(read), sorted({step.argval for step in steps})


def _reached(function: FunctionType) -> list[tuple[str, Any]]:
    """The globals that it reads, and what it may read in the user's modules among them."""
    read, names = _names_in(function.__code__)
    found = [(name, function.__globals__[name]) for name in read if name in function.__globals__]
    waiting = [value for _, value in found]
    seen = []
    while waiting:
        module = waiting.pop()
        if isinstance(module, ModuleType) and is_users(module.__name__) and module not in seen:
            seen.append(module)
            inside = [(name, vars(module)[name]) for name in names if name in vars(module)]
            found += inside
            waiting += [value for _, value in inside]
    return [(name, value) for name, value in found if not name.startswith("__")]
