"""A digest of all that tracing a function can depend on, or a refusal to give one.

It is taken from the live objects, not from their files, so it sees a patched constant, a closure's values, and
a file that was edited after it was imported. Other people's code may read anything while it is traced (a file,
the clock), so it gets no digest, unless its module or package says `ZOO_CACHEABLE = True`.

A module or class lists in `__memos__` the names that only remember results, which are left out.
"""

import hashlib
import re
import sys
import sysconfig
from collections.abc import Mapping
from enum import Enum
from functools import cache, cached_property, partial
from pathlib import Path, PurePath
from types import BuiltinFunctionType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import jax
import numpy as np
from pydantic import BaseModel

_LITERALS = (type(None), type(...), bool, int, float, complex, str, bytes, range, slice, np.generic, np.dtype)
_PRINTABLE = (*_LITERALS, Enum, PurePath, re.Pattern, jax.ShapeDtypeStruct)
TRACED_LIBRARIES = ("jax", "jaxlib", "numpy", "scipy", "numpyro", "blackjax", "optax")
"""Those whose versions go into a key. Other libraries' code is never part of a compiled program."""
_PATCHABLE = (
    "jax",
    "jax.numpy",
    "jax.numpy.linalg",
    "jax.lax",
    "jax.random",
    "numpyro",
    "numpyro.distributions",
)
_CLASS_BOOKKEEPING = ("__", "_abc_", "model_config")
_JITTED = type(jax.jit(abs))


class Unkeyable(Exception):
    """Something was met whose effect on a trace cannot be known."""


_first_seen: dict[str, bytes] = {}
_changed: set[str] = set()
__memos__ = ("_first_seen", "_changed")


def fingerprint(*things: Any) -> str:
    """The digest of `things`, and of every module of ours that they can reach."""
    walk = _Walk(None)
    walk.add(things)
    digests: dict[str, bytes] = {}
    waiting = set(walk.modules)
    while waiting:
        name = waiting.pop()
        digests[name], reached = _module_digest(name)
        waiting |= reached - set(digests)
    if _changed:
        # JAX remembers traces by function, so those from before the change may live on in this process.
        raise Unkeyable(f"{min(_changed)} has changed while this process ran")
    for name in _PATCHABLE:
        for value in list(getattr(sys.modules.get(name), "__dict__", {}).values()):
            if isinstance(value, FunctionType):
                _is_ours(_home(value))
    walk.add(sorted(digests.items()))
    return walk.digest.hexdigest()


def digest_of(values: Any) -> str:
    """The digest of plain values and arrays."""
    walk = _Walk(None)
    walk.add(values)
    return walk.digest.hexdigest()


def _module_digest(name: str) -> tuple[bytes, set[str]]:
    walk, module = _Walk(name), sys.modules[name]
    walk.add(_source_digest(name.partition(".")[0]))
    try:
        for key, value in sorted(vars(module).items()):
            # A package gains its submodules as they load.
            is_submodule = isinstance(value, ModuleType) and value.__name__ == f"{name}.{key}"
            if not (key.startswith("__") or is_submodule or key in getattr(module, "__memos__", ())):
                walk.add((key, value))
    except Unkeyable:
        _changed.add(name)
        raise
    if _first_seen.setdefault(name, walk.digest.digest()) != walk.digest.digest():
        _changed.add(name)
    return walk.digest.digest(), walk.modules


@cache
def _source_digest(package: str) -> bytes:
    """A package's files. They cover what is imported inside a function, which no walk reaches."""
    module, digest = sys.modules[package], hashlib.sha256()
    if not getattr(module, "__file__", None):
        raise Unkeyable(f"{package} has no file")
    file = Path(str(module.__file__))
    files = [file]
    if hasattr(module, "__path__"):
        # One level by hand, because `rglob` follows no links and a checkout has two.
        entries = sorted(file.parent.iterdir())
        files = [found for entry in entries for found in (sorted(entry.rglob("*")) or [entry])]
    for found in files:
        if found.suffix in (".py", ".toml", ".csv") and found.is_file():
            digest.update(hashlib.sha256(found.read_bytes()).digest())
    return digest.digest()


@cache
def _library_folders() -> tuple[str, ...]:
    return str(Path(np.__file__).parents[1]), *map(sysconfig.get_path, ("stdlib", "purelib", "platlib"))


def is_installed(module: Any) -> bool:
    """Whether a module's file lies among the installed libraries."""
    return (getattr(module, "__dict__", {}).get("__file__") or "").startswith(_library_folders())


def _is_ours(name: str) -> bool:
    """Whether a module is walked (true) or only named (false). Any other is refused."""
    package = name.partition(".")[0]
    if package == "zoo" or any(
        getattr(sys.modules.get(home), "__dict__", {}).get("ZOO_CACHEABLE") is True
        for home in (name, package)
    ):
        if name in sys.modules:
            return True
    elif package != "unittest" and (
        package in sys.stdlib_module_names
        or package.startswith("_cython_")
        or package in TRACED_LIBRARIES
        or is_installed(sys.modules.get(package))
    ):
        return False
    raise Unkeyable(f"{name} is not part of the zoo")


def _home(thing: FunctionType | type) -> str:
    """Where it was defined, whatever `functools.wraps` claims."""
    return str(thing.__globals__.get("__name__")) if isinstance(thing, FunctionType) else thing.__module__


def _is_importable(thing: FunctionType | type) -> bool:
    return getattr(sys.modules.get(_home(thing)), "__dict__", {}).get(thing.__name__) is thing


@cache
def _code_digest(code: CodeType) -> str:
    names = code.co_names, code.co_varnames, code.co_freevars, code.co_cellvars
    return digest_of((code.co_name, code.co_code, code.co_exceptiontable, repr(names), code.co_consts))


class _Walk:
    """One pass over arguments, or over the names of one `module`, where a library's object counts as its type."""

    def __init__(self, module: str | None) -> None:
        self.digest, self.modules = hashlib.sha256(), set[str]()
        self._module = module
        self._seen: dict[int, tuple[int, Any]] = {}

    def add(self, thing: Any) -> None:
        kind = type(thing)
        self._write(kind.__qualname__)
        if isinstance(thing, _PRINTABLE):
            self._write(repr(thing))
        elif isinstance(thing, tuple | list):
            if kind not in (tuple, list):
                self.add(kind)
            self._write(str(len(thing)))
            for item in thing:
                self.add(item)
        elif isinstance(thing, CodeType):
            self._write(_code_digest(thing))
        elif isinstance(thing, set | frozenset):
            self.add(sorted(thing, key=repr))
        elif isinstance(thing, jax.core.Tracer):
            raise Unkeyable("a tracer")
        elif isinstance(thing, np.ndarray | jax.Array):
            self._array(thing)
        elif isinstance(thing, jax.tree_util.PyTreeDef):
            self.add((thing.node_data(), thing.children()))
        elif isinstance(thing, MethodType):
            self.add((thing.__func__, thing.__self__))
        elif id(thing) in self._seen:
            self._write(str(self._seen[id(thing)][0]))
        else:
            self._seen[id(thing)] = len(self._seen), thing
            self.add(self._parts(thing))

    def _write(self, text: str) -> None:
        self.digest.update(f"{len(text)}:{text}".encode(errors="backslashreplace"))

    def _array(self, array: Any) -> None:
        if jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key):
            array = jax.random.key_data(array)
        plain = np.asarray(array)
        self.add((plain.shape, plain.dtype, getattr(array, "weak_type", False)))
        self.add(plain.tolist() if plain.dtype.hasobject else hashlib.sha256(plain.tobytes()).digest())

    def _parts(self, thing: Any) -> Any:
        if isinstance(thing, ModuleType):
            self._enter(thing.__name__)
            return thing.__name__
        if isinstance(thing, FunctionType | type):
            return _home(thing), thing.__qualname__, self._definition(thing)
        if isinstance(thing, partial):
            return thing.func, thing.args, thing.keywords
        if isinstance(thing, property):
            return thing.fget
        if isinstance(thing, cached_property):
            return thing.func
        if isinstance(thing, _JITTED | staticmethod | classmethod):
            return thing.__wrapped__  # type: ignore[union-attr]
        if isinstance(thing, BuiltinFunctionType | np.ufunc | np.vectorize):
            owner = getattr(thing, "__self__", None)
            return thing.__name__, getattr(thing, "pyfunc", None), owner
        if any(base.__name__ == "rv_frozen" for base in type(thing).__mro__):
            return type(thing.dist), thing.args, thing.kwds  # SciPy's law, without its random state
        kind = type(thing)
        ours = self._enter(kind.__module__)
        if isinstance(thing, Mapping):
            return kind, list(thing.items()), getattr(thing, "__dict__", None) if ours else None
        if ours or (kind.__module__.partition(".")[0] in TRACED_LIBRARIES and hasattr(thing, "__dict__")):
            return kind, self._attributes(thing) if ours or self._module is None or _wraps_ours(
                thing
            ) else None
        if self._module is None:
            raise Unkeyable(f"a {kind.__module__}.{kind.__qualname__}")
        return kind, getattr(thing, "__dict__", {}).get("__wrapped__")

    def _enter(self, module: str) -> bool:
        if ours := _is_ours(module):
            self.modules.add(module)
        return ours

    def _definition(self, thing: FunctionType | type) -> Any:
        home = _home(thing)
        if home.startswith("namedtuple_"):
            return None
        ours = self._enter(home)
        is_known = home.partition(".")[0] in (*TRACED_LIBRARIES, *sys.stdlib_module_names, "pydantic")
        if not (ours or is_known or self._module):
            raise Unkeyable(f"{home} is not part of the zoo")
        if _is_importable(thing) and not (ours and home == self._module):
            return None
        if isinstance(thing, type):
            members = [
                (name, value)
                for name, value in vars(thing).items()
                if ours and (isinstance(value, FunctionType) or not name.startswith(_CLASS_BOOKKEEPING))
            ]
            return thing.__bases__, [(name, value) for name, value in members if not _is_slot(value)]
        if not ours and (self._module and not _wraps_ours(thing)):
            return None
        try:
            cells = [cell.cell_contents for cell in thing.__closure__ or ()]
        except ValueError:
            raise Unkeyable("an unfinished closure") from None
        return thing.__code__, thing.__defaults__, thing.__kwdefaults__, cells

    def _attributes(self, thing: Any) -> list[tuple[str, Any]]:
        kind = type(thing)
        slots = [name for base in kind.__mro__ for name, value in vars(base).items() if _is_slot(value)]
        values = {name: getattr(thing, name, None) for name in slots} | getattr(thing, "__dict__", {})
        if isinstance(thing, BaseModel):
            del values["__pydantic_fields_set__"]
        return [
            (name, value)
            for name, value in values.items()
            if name not in ("__annotations__", *getattr(kind, "__memos__", ()))
            and not isinstance(getattr(kind, name, None), cached_property)
        ]


def _is_slot(value: Any) -> bool:
    return type(value).__name__ in ("member_descriptor", "_tuplegetter")


def _wraps_ours(thing: Any) -> bool:
    """Whether a library's wrapper, such as `jax.vmap`'s, holds a function of ours."""
    while inner := getattr(thing, "__dict__", {}).get("__wrapped__"):
        thing = inner
    return isinstance(thing, FunctionType) and _is_ours(_home(thing))
