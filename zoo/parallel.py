"""Work on all cores. Compiled JAX code and most of NumPy release the interpreter's lock, so threads suffice."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


def available_cores() -> int:
    """The cores that this process may use, which under a scheduler are fewer than the machine's."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_map(
    function: Callable[[Item], Result], items: Iterable[Item], cores: int | None = None
) -> list[Result]:
    """`function` of each item, in order. Compile first: tracing a NumPyro program is not thread-safe."""
    with ThreadPoolExecutor(cores or available_cores()) as pool:
        return list(pool.map(function, items))
