"""When a trace may be used again.

JAX remembers its trace of a function under `jit`, `scan` or `cond`, with all that the function read then. What a
user's code reads (a global, an attribute, a file) cannot be known, so each piece of work traces it anew.
"""

import sys
from types import FunctionType
from typing import Any
from weakref import WeakKeyDictionary

import jax
from numpyro.primitives import apply_stack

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
    # A class that was made around a function cannot be found in its module.
    is_declared = getattr(sys.modules.get(kind.__module__), kind.__name__, None) is kind
    is_bundled = all(home.partition(".")[0] in _OUR_PACKAGES for home in homes)
    return is_declared and is_bundled and not _inside_handlers()


def _inside_handlers() -> bool:
    """Whether the caller has entered one of NumPyro's handlers, which would act on the program."""
    asked = []

    class Message(dict):
        def get(self, key: Any, default: Any = None) -> Any:
            asked.append(key)
            return super().get(key, default)

    # After each handler, NumPyro asks whether it has stopped the message.
    apply_stack(Message(type="inspect", value=True, mask=None))
    return "stop" in asked


def forget_traces(model: Model) -> None:
    """Call before work that runs a model's code. Compiled programs stay, to be found by their new traces."""
    if not is_ours(model):
        jax.clear_caches()
        for memo in list(_memos.values()):
            memo.clear()


def forget_too(owner: Any, memo: dict) -> None:
    """Have `forget_traces` empty `memo`, for as long as `owner` lives."""
    _memos[owner] = memo
