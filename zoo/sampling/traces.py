"""When a trace may be used again.

JAX remembers its trace of a function under `jit`, `scan` or `cond`, with all that the function read then. What a
user's code reads (a global, an attribute, a file) cannot be known, so each piece of work traces it anew.
"""

import sys
from types import FunctionType
from typing import Any
from weakref import WeakKeyDictionary

import jax
import numpyro

from zoo.contract import Model

_OUR_PACKAGES = ("zoo", "pydantic")  # the second writes some of a model's methods
_memos: WeakKeyDictionary[Any, dict] = WeakKeyDictionary()


def is_ours(model: Model) -> bool:
    """Whether all its code is the zoo's, so that its class and options decide what it computes."""
    kind = type(model)
    methods = [
        member
        for base in kind.__mro__
        if issubclass(base, Model)
        for member in vars(base).values()
        if isinstance(member, FunctionType)
    ]
    homes = {kind.__module__, *(method.__globals__.get("__name__", "") for method in methods)}
    return (
        all(home.partition(".")[0] in _OUR_PACKAGES for home in homes)
        and getattr(sys.modules.get(kind.__module__), kind.__name__, None)
        is kind  # not made around a function
        and not numpyro.primitives._PYRO_STACK  # the caller's handlers would act on the program
    )


def forget_traces(model: Model) -> None:
    """Call before work that runs a model's code. Compiled programs stay, to be found by their new traces."""
    if not is_ours(model):
        jax.clear_caches()
        for memo in list(_memos.values()):
            memo.clear()


def forget_too(owner: Any, memo: dict) -> None:
    """Have `forget_traces` empty `memo`, for as long as `owner` lives."""
    _memos[owner] = memo
