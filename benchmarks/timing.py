"""Timing contenders in one run, fairly."""

import time
from collections.abc import Callable, Mapping
from statistics import median
from typing import Any

import jax

Rows = list[dict[str, Any]]

_BATCH_SECONDS = 0.02


def interleaved(
    contenders: Mapping[str, Callable[[], object]],
    rounds: int = 25,
    clock: Callable[[], float] = time.perf_counter,
) -> dict[str, float]:
    """Each contender's median seconds a call. They take turns, so that a busy moment hits them all."""
    calls = {}
    for name, call in contenders.items():
        call()
        calls[name] = max(1, int(_BATCH_SECONDS / _seconds(call, 3, time.perf_counter)))
    times = [
        {name: _seconds(call, calls[name], clock) for name, call in contenders.items()} for _ in range(rounds)
    ]
    return {name: median(row[name] for row in times) for name in contenders}


def compiled_call(function: Callable[..., Any], *arguments: Any) -> Callable[[], Any]:
    """A contender that waits for its result. Its inputs are arguments, so the compiler can precompute nothing."""
    arguments = jax.device_put(arguments)
    compiled = jax.jit(function).lower(*arguments).compile()
    return lambda: jax.block_until_ready(compiled(*arguments))


def _seconds(call: Callable[[], object], count: int, clock: Callable[[], float]) -> float:
    began = clock()
    for _ in range(count):
        call()
    return (clock() - began) / count
