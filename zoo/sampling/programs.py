"""Compiled programs that this process keeps, each found by the traced program itself.

JAX finds them by the function that was traced, and so misses with every new closure.
"""

import hashlib
import inspect
import re
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import update_wrapper
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal

from zoo.sampling import traces
from zoo.sampling.compilation import counted_as_compiling, use_persistent_cache
from zoo.sampling.devices import current_device, trace_context

_MOST_PROGRAMS = 64
_UNOPTIMISED: dict[str, Any] = {
    "xla_backend_optimization_level": 0,
    "xla_disable_hlo_passes": "simplify-while-loops,while-loop-invariant-code-motion,while-loop-constant-sinking",
}
_IDLE_SETTINGS = re.compile("cache|log_|logging")
# The other parameters of these are rules for derivatives and `vmap`, which a finished trace no longer needs.
_CALLS = {"custom_jvp_call": "call_jaxpr", "custom_vjp_call": "call_jaxpr", "custom_vmap_call": "call"}

_programs: OrderedDict[Hashable, tuple[jax.stages.Compiled, "_Reading"]] = OrderedDict()
_lock = threading.Lock()
_compilers = threading.Semaphore(3)  # each takes hundreds of megabytes


def compiler(traced: jax.stages.Traced, brief: bool = False) -> Callable[[], jax.stages.Compiled]:
    """What is left of compiling `traced`, for any thread to do. Nothing is, if an equal program was compiled.

    A `brief` program runs for milliseconds in all. A CPU compiles it in a third of the time, to slower code.
    """
    options = _UNOPTIMISED if brief and current_device().platform == "cpu" else None
    with counted_as_compiling():
        reading = _Reading()
        key = reading.key_of(traced), brief
        with _lock:
            if key in _programs and _programs[key][1].is_intact():
                _programs.move_to_end(key)
                known = _programs[key][0]
                return lambda: known
    use_persistent_cache()
    lowered = traced.lower()

    def finish() -> jax.stages.Compiled:
        compiled = lowered.compile(options)
        with _lock:
            _programs[key] = compiled, reading
            if len(_programs) > _MOST_PROGRAMS:
                _programs.popitem(last=False)
        return compiled

    return finish


def in_background(finish: Callable[[], jax.stages.Compiled]) -> Future[tuple[jax.stages.Compiled, float]]:
    """What `compiler` has left, on a thread of its own: the program, and the seconds that it took."""

    def work() -> tuple[jax.stages.Compiled, float]:
        with _compilers:
            began = time.perf_counter()
            return finish(), time.perf_counter() - began

    pool = ThreadPoolExecutor(1)
    job = pool.submit(work)
    pool.shutdown(wait=False)
    return job


class cached_jit:
    """`jax.jit` for a function that is called from the host. Functions that trace alike share one compilation.

    Arguments go by position. To call it on several threads, hand them the result of `compiled_for`.
    `brief` is as for `compiler`.
    """

    def __init__(
        self, function: Callable[..., Any], static_argnames: str | Sequence[str] = (), brief: bool = False
    ) -> None:
        update_wrapper(self, function)
        self._function, self._brief = function, brief
        self._static = (static_argnames,) if isinstance(static_argnames, str) else tuple(static_argnames)
        self._jitted = jax.jit(function, static_argnames=self._static, keep_unused=True)
        self._programs: dict[Hashable, Callable[..., Any]] = {}
        traces.forget_too(self, self._programs)

    def __call__(self, *arguments: Any) -> Any:
        if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(arguments)):
            return self._jitted(*arguments)
        return self.compiled_for(*arguments)(*self._split(arguments)[1])

    def compiled_for(self, *arguments: Any) -> Callable[..., Any]:
        """The program for arguments like these. It takes them without the static ones."""
        static, moving = self._split(arguments)
        leaves, structure = jax.tree.flatten(moving)
        signature = (static, structure, tuple(map(jax.typeof, leaves)), current_device(), trace_context())
        if (program := self._programs.get(signature)) is None:
            program = self._programs[signature] = compiler(self._jitted.trace(*arguments), self._brief)()
        return program

    def _split(self, arguments: tuple) -> tuple[tuple, tuple]:
        if not self._static:
            return (), arguments
        named = list(zip(inspect.signature(self._function).parameters, arguments, strict=False))
        return (
            tuple((name, value) for name, value in named if name in self._static),
            tuple(value for name, value in named if name not in self._static),
        )


class _Reading:
    """Spells out a traced program, with every constant.

    Primitives, types and parameters are numbered, and kept to be compared as JAX compares them.
    """

    def __init__(self) -> None:
        self._objects: dict[Any, int] = {}
        self._digests: dict[Jaxpr, bytes] = {}
        self._constants: list[tuple[Any, Hashable]] = []

    def key_of(self, traced: jax.stages.Traced) -> Hashable:
        digest = self.of(traced.jaxpr)
        self._digests.clear()  # which would keep the trace alive
        layout = jax.tree.structure(traced.args_info), jax.tree.structure(traced.out_info)
        settings = [item for item in jax.config.values.items() if not _IDLE_SETTINGS.search(item[0])]
        return digest, tuple(self._objects), layout, current_device(), repr(settings)

    def is_intact(self) -> bool:
        """Newer JAX leaves large constants in the user's own arrays, which may have been overwritten since."""
        return all(_cells(array) == cells for array, cells in self._constants)

    def of(self, value: Any) -> Hashable:
        if isinstance(value, ClosedJaxpr):
            return self._program(value.jaxpr), *map(self.of, value.consts)
        if isinstance(value, Jaxpr):
            return self._program(value)
        if isinstance(value, tuple | list):
            return tuple(map(self.of, value))
        if isinstance(value, float | complex):  # 0.0 equals -0.0, and NaN not itself
            return repr(value)
        if hasattr(value, "__array__") and not isinstance(value, type):
            cells = _cells(value)
            self._constants += [(value, cells)] * (value.size > 1)
            return cells
        try:
            return self._objects.setdefault((type(value), value), len(self._objects))
        except TypeError:  # what cannot be compared equals nothing
            return self.of(object())

    def _program(self, jaxpr: Jaxpr) -> bytes:
        if jaxpr in self._digests:
            return self._digests[jaxpr]
        numbers: dict[Any, int] = {}

        def variable(one: Any) -> Hashable:
            name = (self.of(one.val),) if isinstance(one, Literal) else numbers.setdefault(one, len(numbers))
            return name, self.of(one.aval)

        lines: list[Any] = [list(map(variable, part)) for part in (jaxpr.constvars, jaxpr.invars)]
        for step in jaxpr.eqns:
            names = [_CALLS[step.primitive.name]] if step.primitive.name in _CALLS else sorted(step.params)
            lines += [
                self.of((step.primitive, step.ctx)),
                [(name, self.of(step.params[name])) for name in names],
                list(map(variable, step.invars)),
                list(map(variable, step.outvars)),
            ]
        lines.append(list(map(variable, jaxpr.outvars)))
        self._digests[jaxpr] = hashlib.sha256(repr(lines).encode()).digest()
        return self._digests[jaxpr]


def _cells(array: Any) -> Hashable:
    is_key = jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key)
    plain = np.asarray(jax.random.key_data(array) if is_key else array)
    return str(array.dtype), plain.shape, hashlib.sha256(plain.tobytes()).digest()
