"""A digest of all that tracing a function can depend on, or a refusal to give one.

It is taken from the live objects, not from their files, so it sees a patched constant, a closure's values, and
a file that was edited after it was imported. Other people's code may read anything while it is traced (a file,
the clock), so it gets no digest, unless its module or package says `ZOO_CACHEABLE = True`.

A module or class lists in `__memos__` the names that only remember results, which are left out.
"""

import hashlib
import sys
import time
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

from zoo.lazy import FIRST_IMPORT
from zoo.sampling.walk import Unkeyable, Walk, home_of, is_importable, is_installed, members_of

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

_first_seen: dict[str, bytes] = {}
_changed: set[str] = set()
__memos__ = ("_first_seen", "_changed", "FIRST_IMPORT")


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
                _is_ours(home_of(value))
    walk.add(sorted(digests.items()))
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


def require_unchanged_files() -> None:
    """After an upgrade or an edit under a running process, its code is not what the files' digest says."""
    for status in (file.stat() for file in _source_files("zoo")):
        if any(FIRST_IMPORT < moment <= time.time() for moment in (status.st_mtime, status.st_ctime)):
            raise Unkeyable("the zoo's files have changed while this process ran")


@cache
def _source_digest(package: str) -> bytes:
    """A package's files. They cover what is imported inside a function, which no walk reaches."""
    parts = (hashlib.sha256(file.read_bytes()).digest() for file in _source_files(package))
    return hashlib.sha256(b"".join(parts)).digest()


@cache
def _source_files(package: str) -> list[Path]:
    module = sys.modules[package]
    if not getattr(module, "__file__", None):
        raise Unkeyable(f"{package} has no file")
    files = [Path(str(module.__file__))]
    if hasattr(module, "__path__"):
        # One level by hand, because `rglob` follows no links and a checkout has two.
        entries = sorted(files[0].parent.iterdir())
        files = [found for entry in entries for found in (sorted(entry.rglob("*")) or [entry])]
    return [file for file in files if file.suffix in (".py", ".toml", ".csv") and file.is_file()]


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


class _Walk(Walk):
    """One pass over arguments, or over the names of one `module`, where a library's object counts as its type."""

    def __init__(self, module: str | None) -> None:
        super().__init__()
        self.modules, self._module = set[str](), module

    def module(self, module: ModuleType) -> Any:
        self._enter(module.__name__)
        return module.__name__

    def instance(self, thing: Any) -> Any:
        kind = type(thing)
        ours = self._enter(kind.__module__)
        if isinstance(thing, Mapping):
            return kind, list(thing.items()), getattr(thing, "__dict__", None) if ours else None
        if ours or (kind.__module__.partition(".")[0] in TRACED_LIBRARIES and hasattr(thing, "__dict__")):
            is_read = ours or self._module is None or _wraps_ours(thing)
            return kind, self.attributes(thing) if is_read else None
        if self._module is None:
            raise Unkeyable(f"a {kind.__module__}.{kind.__qualname__}")
        return kind, getattr(thing, "__dict__", {}).get("__wrapped__")

    def _enter(self, module: str) -> bool:
        if ours := _is_ours(module):
            self.modules.add(module)
        return ours

    def definition(self, thing: FunctionType | type) -> Any:
        home = home_of(thing)
        if home.startswith("namedtuple_"):
            return None
        ours = self._enter(home)
        is_known = home.partition(".")[0] in (*TRACED_LIBRARIES, *sys.stdlib_module_names, "pydantic")
        if not (ours or is_known or self._module):
            raise Unkeyable(f"{home} is not part of the zoo")
        if is_importable(thing) and not (ours and home == self._module):
            return None
        if isinstance(thing, type):
            return thing.__bases__, members_of(thing) if ours else None
        if not ours and (self._module and not _wraps_ours(thing)):
            return None
        try:
            cells = [cell.cell_contents for cell in thing.__closure__ or ()]
        except ValueError:
            raise Unkeyable("an unfinished closure") from None
        return thing.__code__, thing.__defaults__, thing.__kwdefaults__, cells


def _wraps_ours(thing: Any) -> bool:
    """Whether a library's wrapper, such as `jax.vmap`'s, holds a function of ours."""
    while inner := getattr(thing, "__dict__", {}).get("__wrapped__"):
        thing = inner
    return isinstance(thing, FunctionType) and _is_ours(home_of(thing))
