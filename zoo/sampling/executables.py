"""Compiled programs kept between processes, so that a later fit skips tracing as well as compiling.

JAX's own cache is keyed by the traced program. Here a key of what would be traced (see `fingerprint`) leads to
the machine code, which is filed under the text of the lowered program: after an edit that leaves a program as
it was, only the tracing is repeated. What has no key is traced as usual, and falls to JAX's cache.
"""

import inspect
import logging
import os
import sys
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, update_wrapper
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar

import jax
import numpy as np
import numpyro
from jax.experimental import serialize_executable

from zoo.sampling import cache_files
from zoo.sampling.compilation import (
    cache_folder,
    cache_hits,
    counted_as_compiling,
    processor,
    use_persistent_cache,
)
from zoo.sampling.devices import current_device, trace_context
from zoo.sampling.fingerprint import TRACED_LIBRARIES, fingerprint, require_unchanged_files
from zoo.sampling.walk import Unkeyable, digest_of

Value = TypeVar("Value")

_FORMAT = 1
_IRRELEVANT_FLAGS = ("cache", "log_", "logging")

_log = logging.getLogger("zoo.cache")


def key_of(*things: Any) -> str | None:
    """The key of a program that `things` determine, here and now; None if there is no safe one."""
    with counted_as_compiling():
        try:
            if numpyro.primitives._PYRO_STACK:
                raise Unkeyable("a NumPyro handler is active")
            return fingerprint(things, surroundings())
        except (Unkeyable, RecursionError, OSError) as cause:
            _log.debug("Not cached: %s", cause)
            return None


def remembered(key: str | None, part: str, make: Callable[[], Value]) -> Value:
    """`make()`, which may hold `Program`s, from the disk if it has been made under this key before."""
    if key is None:
        return make()
    with counted_as_compiling():
        with _only_costing_time():
            return cache_files.read(_file(f"{key}-{part}"))
        value = make()
        with _only_costing_time():
            require_unchanged_files()
            cache_files.write(_file(f"{key}-{part}"), value)
        return value


class Program:
    """A compiled function, which pickles as the name of the file that holds its machine code."""

    def __init__(self, compiled: jax.stages.Compiled, name: str | None = None) -> None:
        self.compiled, self._name = compiled, name

    @classmethod
    def of(cls, lowered: jax.stages.Lowered, stored: bool, context: tuple) -> "Program":
        """Compile a function that was jitted with `keep_unused`. `context` is `surroundings()`."""
        name = None
        if stored:
            with _only_costing_time():
                name = _code_name(lowered, context)
                return _loaded(name, lowered.in_tree, lowered.out_tree, context[0])
        if name is None:
            return cls(lowered.compile())
        # Code that comes out of JAX's cache loses its kernels if it is stored again. An idle option, with a new
        # value each time, makes that cache miss.
        with cache_hits() as hits:
            try:
                compiled = lowered.compile({"xla_dump_emitter_re": uuid.uuid4().hex})
            except jax.errors.JaxRuntimeError:  # another XLA may not know the option
                compiled = lowered.compile()
        if hits:
            return cls(compiled)
        with _only_costing_time():
            devices = [device.id for device in compiled.runtime_executable().local_devices()]  # type: ignore[union-attr]
            cache_files.write(_file(name), (serialize_executable.serialize(compiled)[0], devices))
        return cls(compiled, name)

    def __reduce__(self) -> tuple:
        if self._name is None:
            raise ValueError("This program's code is not stored.")
        return _loaded, (self._name, self.compiled.in_tree, self.compiled.out_tree, current_device().platform)


class cached_jit:
    """`jax.jit` for a function that is called from the host, such as a pilot's, and kept between processes.

    Arguments go by position. To call it on several threads, hand them the result of `compiled_for`.
    """

    def __init__(self, function: Callable[..., Any], static_argnames: str | Sequence[str] = ()) -> None:
        update_wrapper(self, function)
        self._function = function
        self._static = (static_argnames,) if isinstance(static_argnames, str) else tuple(static_argnames)
        self._jitted = jax.jit(function, static_argnames=self._static, keep_unused=True)
        self._programs: dict[Any, Callable[..., Any]] = {}

    __memos__ = ("_programs",)

    def __call__(self, *arguments: Any) -> Any:
        if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(arguments)):
            return self._jitted(*arguments)
        return self.compiled_for(*arguments)(*self._split(arguments)[1])

    def compiled_for(self, *arguments: Any) -> Callable[..., Any]:
        """The program for arguments like these. It takes them without the static ones."""
        static, moving = self._split(arguments)
        leaves, structure = jax.tree.flatten(moving)
        types = tuple(map(jax.typeof, leaves))
        signature = (static, structure, types, current_device(), trace_context())
        if signature not in self._programs:
            use_persistent_cache()
            shapes = [(kind.shape, str(kind.dtype), kind.weak_type) for kind in types]
            key = key_of(self._function, static, structure, shapes)
            self._programs[signature] = remembered(
                key, "function", lambda: Program.of(self._jitted.lower(*arguments), bool(key), surroundings())
            ).compiled
        return self._programs[signature]

    def _split(self, arguments: tuple) -> tuple[tuple, tuple]:
        if not self._static:
            return (), arguments
        named = list(zip(inspect.signature(self._function).parameters, arguments, strict=False))
        return (
            tuple((name, value) for name, value in named if name in self._static),
            tuple(value for name, value in named if name not in self._static),
        )


@cache
def _versions() -> tuple:
    return sys.version, [getattr(import_module(name), "__version__", None) for name in TRACED_LIBRARIES]


def surroundings() -> tuple:
    """The platform, and all else outside a function that shapes its compiled code. Some of it is this thread's."""
    device = current_device()
    options = {
        name: repr(value)
        for name, value in sorted(jax.config.values.items())
        if name.startswith("jax_") and not any(word in name for word in _IRRELEVANT_FLAGS)
    }
    return (
        device.platform,
        processor(),
        _versions(),
        options,
        os.environ.get("XLA_FLAGS"),
        trace_context(),
        (device.id, device.device_kind, device.client.platform_version),
        numpyro.distributions.distribution._VALIDATION_ENABLED,
    )


@contextmanager
def _only_costing_time() -> Iterator[None]:
    """Whatever is wrong with the cache, the work can be done without it."""
    try:
        yield
    except Exception as cause:
        _log.debug("Cache not used: %r", cause)


def _file(name: str) -> Path:
    if (folder := cache_folder("programs")) is None:
        raise OSError("there is no folder for the cache")
    return folder / name


def _code_name(lowered: jax.stages.Lowered, context: tuple) -> str:
    if "_callback" in (text := lowered.as_text()):
        raise Unkeyable("a call to Python, whose address is this process's own")
    # Newer JAX passes large constants beside the text.
    constants = [np.asarray(value) for value in lowered._lowering.const_args]
    types = [repr(leaf) for leaf in jax.tree.leaves((lowered.args_info, lowered.out_info))]
    return _file(f"{digest_of((text, constants, types, context, _FORMAT))}-code").name


def _loaded(name: str, in_tree: Any, out_tree: Any, platform: str) -> Program:
    code, numbers = cache_files.read(_file(name))
    devices = {device.id: device for device in jax.local_devices(backend=platform)}
    _link_lapack()
    chosen = [devices[number] for number in numbers]
    return Program(
        serialize_executable.deserialize_and_load(code, in_tree, out_tree, chosen[0].client, chosen), name
    )


@cache
def _link_lapack() -> None:
    """JAX links LAPACK when it first lowers a call to it. A program that was loaded before then would crash."""
    cholesky = jax.jit(lambda matrix: jax.lax.linalg.cholesky(matrix, symmetrize_input=False))
    cholesky.trace(jax.ShapeDtypeStruct((2, 2), float)).lower(lowering_platforms=("cpu",))
