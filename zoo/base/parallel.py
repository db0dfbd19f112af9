"""Work on all cores. Compiled JAX code and most of NumPy release the interpreter's lock, so threads suffice."""

import atexit
import ctypes
import gc
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


def available_cores() -> int:
    """The cores that this process may use, which under a scheduler are fewer than the machine's."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def task_cores() -> int:
    """The cores of a cluster's task. SLURM may grant some without binding the process to them."""
    granted = os.environ.get("SLURM_CPUS_PER_TASK", "")
    return max(1, min(available_cores(), int(granted))) if granted.isdecimal() else available_cores()


def collect_garbage_rarely() -> None:
    """For our own processes. Imports and tracing make millions of lasting objects, which Python keeps rescanning."""
    gc.set_threshold(200_000, 10, 10)
    atexit.register(gc.freeze)  # spares the last scan


def return_freed_memory() -> None:
    """glibc keeps what a thread has freed for that thread, and the compiler's threads free hundreds of megabytes."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Chains fill the cores already, and BLAS's own threads make small solves several times slower."""
    import scipy.linalg  # noqa: F401  (JAX's LAPACK is SciPy's, and only a loaded library can be limited)
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1, "blas"):
        yield


def thread_map(
    function: Callable[[Item], Result], items: Iterable[Item], cores: int | None = None
) -> list[Result]:
    """`function` of each item, in order. Compile first: tracing a NumPyro program is not thread-safe."""
    with ThreadPoolExecutor(cores or available_cores()) as pool:
        return list(pool.map(function, items))
