"""A digest of live objects. Values and containers are read here; a subclass says how far to follow code."""

import hashlib
import re
import sys
import sysconfig
from datetime import date
from enum import Enum
from functools import cache, cached_property, partial
from pathlib import Path, PurePath
from types import BuiltinFunctionType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import jax
import numpy as np
import pandas as pd
from numpyro.distributions import Distribution
from pydantic import BaseModel

_LITERALS = (type(None), type(...), bool, int, float, complex, str, bytes, range, slice, np.generic, np.dtype)
_PRINTABLE = (*_LITERALS, Enum, PurePath, re.Pattern, jax.ShapeDtypeStruct, date, pd.Period)
_CLASS_BOOKKEEPING = ("__", "_abc_", "model_config")
_JITTED = type(jax.jit(abs))


class Unkeyable(Exception):
    """Something was met whose effect on a trace cannot be known."""


def digest_of(values: Any) -> str:
    """The digest of plain values and arrays."""
    walk = Walk()
    walk.add(values)
    return walk.digest.hexdigest()


class Walk:
    def __init__(self) -> None:
        self.digest = hashlib.sha256()
        self._seen: dict[int, tuple[int, Any]] = {}

    def add(self, thing: Any) -> None:
        kind = type(thing)
        self._write(kind.__qualname__)
        if isinstance(thing, _PRINTABLE):
            self._write(repr(thing))
            if isinstance(thing, Enum):
                self.add(thing.value)
        elif isinstance(thing, CodeType):
            self._write(_code_digest(thing))
        elif isinstance(thing, tuple):
            self._items(thing if kind is tuple else (kind, *thing))
        elif isinstance(thing, list):
            self._items(thing if kind is list else (kind, *thing))
        elif isinstance(thing, set | frozenset):
            self._items(sorted(thing, key=repr))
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

    def module(self, module: ModuleType) -> Any:
        """What stands for a module; the next two, for a function or class, and for any other object."""
        raise Unkeyable(f"the module {module.__name__}")

    def definition(self, thing: FunctionType | type) -> Any:
        raise Unkeyable(thing.__qualname__)

    def instance(self, thing: Any) -> Any:
        if type(thing) is not dict:
            raise Unkeyable(f"a {type(thing).__qualname__}")
        return list(thing.items())

    def attributes(self, thing: Any) -> list[tuple[str, Any]]:
        """All but those that only remember results."""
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

    def _write(self, text: str) -> None:
        self.digest.update(f"{len(text)}:{text}".encode(errors="backslashreplace"))

    def _items(self, items: Any) -> None:
        self._write(str(len(items)))
        for item in items:
            self.add(item)

    def _array(self, array: Any) -> None:
        if jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key):
            array = jax.random.key_data(array)
        plain = np.asarray(array)
        self.add((plain.shape, plain.dtype, getattr(array, "weak_type", False)))
        self.add(plain.tolist() if plain.dtype.hasobject else hashlib.sha256(plain.tobytes()).digest())

    def _parts(self, thing: Any) -> Any:
        if isinstance(thing, ModuleType):
            return self.module(thing)
        if isinstance(thing, FunctionType | type):
            return home_of(thing), thing.__qualname__, self.definition(thing)
        if isinstance(thing, partial):
            return thing.func, thing.args, thing.keywords
        if isinstance(thing, property):
            return thing.fget
        if isinstance(thing, cached_property):
            return thing.func
        if isinstance(thing, _JITTED | staticmethod | classmethod):
            return thing.__wrapped__  # type: ignore[union-attr]
        if isinstance(thing, BuiltinFunctionType | np.ufunc | np.vectorize):
            return [getattr(thing, name, None) for name in ("__name__", "pyfunc", "__self__")]
        if isinstance(thing, pd.DataFrame | pd.Series | pd.Index):
            return thing.to_numpy(), [axis.tolist() for axis in getattr(thing, "axes", ())]
        if isinstance(thing, Distribution):
            return type(thing), self.attributes(thing)
        if any(base.__name__ == "rv_frozen" for base in type(thing).__mro__):
            return type(thing.dist), thing.args, thing.kwds  # SciPy's law, without its random state
        return self.instance(thing)


def home_of(thing: FunctionType | type) -> str:
    """Where it was defined, whatever `functools.wraps` claims."""
    return str(thing.__globals__.get("__name__")) if isinstance(thing, FunctionType) else thing.__module__


def is_importable(thing: FunctionType | type) -> bool:
    return getattr(sys.modules.get(home_of(thing)), "__dict__", {}).get(thing.__name__) is thing


def members_of(kind: type) -> list[tuple[str, Any]]:
    return [
        (name, value)
        for name, value in vars(kind).items()
        if (isinstance(value, FunctionType) or not name.startswith(_CLASS_BOOKKEEPING))
        and not _is_slot(value)
    ]


def is_installed(module: Any) -> bool:
    """Whether a module's file lies among the installed libraries."""
    return (getattr(module, "__dict__", {}).get("__file__") or "").startswith(_library_folders())


@cache
def _library_folders() -> tuple[str, ...]:
    return str(Path(np.__file__).parents[1]), *map(sysconfig.get_path, ("stdlib", "purelib", "platlib"))


@cache
def _code_digest(code: CodeType) -> str:
    names = code.co_names, code.co_varnames, code.co_freevars, code.co_cellvars
    return digest_of((code.co_name, code.co_code, code.co_exceptiontable, repr(names), code.co_consts))


def _is_slot(value: Any) -> bool:
    return type(value).__name__ in ("member_descriptor", "_tuplegetter")
