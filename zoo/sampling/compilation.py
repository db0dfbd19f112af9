"""Compile time: cached between processes, and measured apart."""

import hashlib
import os
import platform
import re
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import jax
import numpy as np
from filelock import FileLock
from jax.experimental.compilation_cache import compilation_cache

from zoo.base.cache import cache_home

# Quicker compilations cost less than their cache files.
_WORTH_CACHING_SECONDS = 0.1
_MOST_CACHE_BYTES = 2**30
_OUR_EVENT = "/zoo/compile"
# Of earlier releases. They go by their names, since `ZOO_CACHE` may hold a user's own files too.
_LEFTOVERS = re.compile(
    r"programs/([0-9a-f]{64}-(code|function|programs|shapes)|[0-9a-f]{32}\.draft)"
    r"|xla/[0-9a-f]{16}/(.+-[0-9a-f]{64}-(cache|atime)|\.lockfile)"
)


@cache
def processor() -> str:
    """A digest of its kind. Compiled code uses every instruction it has, and a cluster's nodes share one home."""
    features = []
    with suppress(OSError), Path("/proc/cpuinfo").open(encoding="utf-8") as lines:
        first = iter(lambda: lines.readline().strip(), "")
        features = [
            line for line in first if line.startswith(("model name", "flags", "Features", "CPU part"))
        ]
    simd = np.show_config(mode="dicts").get("SIMD Extensions")
    facts = sys.platform, platform.machine(), features or platform.processor(), simd
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]


def use_persistent_cache() -> None:
    """Have JAX keep what XLA compiles in our cache, unless it has a folder already."""
    if folder := _cache_folder():
        with suppress(OSError):
            _drop_unfinished(folder)


@cache
def _cache_folder() -> Path | None:
    """None if JAX has its own, or if ours is read-only, which only costs time."""
    if not jax.config.jax_enable_compilation_cache:  # type: ignore[attr-defined]
        return None
    with suppress(OSError):
        _drop_leftovers(cache_home())
    if jax.config.jax_compilation_cache_dir:  # type: ignore[attr-defined]
        return None
    folder = cache_home() / "compiled" / processor()
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK):
        return None
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", _WORTH_CACHING_SECONDS)
    jax.config.update("jax_compilation_cache_max_size", _MOST_CACHE_BYTES)
    compilation_cache.reset_cache()
    return folder


def _drop_unfinished(folder: Path) -> None:
    """JAX writes an entry, then its time of use. An entry without one may be cut short, and stops all writing."""

    def unfinished() -> list[str]:
        names = {file.name for file in folder.iterdir()}
        entries = (name for name in names if name.endswith("-cache"))
        return [name for name in entries if f"{name.removesuffix('-cache')}-atime" not in names]

    folder.mkdir(parents=True, exist_ok=True)  # the user may delete it at any time
    if unfinished():
        with FileLock(folder / ".lockfile", timeout=10):  # JAX's own, which a writer holds
            for name in unfinished():
                (folder / name).unlink()


def _drop_leftovers(home: Path) -> None:
    files = [*home.glob("programs/*"), *home.glob("xla/*/*")]
    ours = [file for file in files if _LEFTOVERS.fullmatch(file.relative_to(home).as_posix())]
    for file in ours:
        file.unlink(missing_ok=True)
    for folder in {file.parent for file in ours}:
        with suppress(OSError):  # it holds something else
            folder.rmdir()
            if folder.parent != home:
                folder.parent.rmdir()


@contextmanager
def counted_as_compiling() -> Iterator[None]:
    """Tell `timed` of work that stands in for compiling."""
    began = time.time()
    try:
        yield
    finally:
        jax.monitoring.record_event_time_span(_OUR_EVENT, began, time.time())


@dataclass
class Timing:
    compiling: float = 0.0
    running: float = 0.0


@contextmanager
def timed() -> Iterator[Timing]:
    """Split this thread's seconds inside into tracing and compiling, and the rest."""
    spans: list[tuple[float, float]] = []
    thread = threading.get_ident()

    def listen(event: str, start_time: float, end_time: float, **_: object) -> None:
        if event.startswith(("/jax/core/compile/", _OUR_EVENT)) and threading.get_ident() == thread:
            spans.append((start_time, end_time))

    timing, began = Timing(), time.perf_counter()
    jax.monitoring.register_event_time_span_listener(listen)
    try:
        yield timing
    finally:
        jax.monitoring.unregister_event_time_span_listener(listen)
        covered = 0.0  # spans nest and overlap
        for start, end in sorted(spans):
            timing.compiling += max(0.0, end - max(start, covered))
            covered = max(covered, end)
        timing.running = max(0.0, time.perf_counter() - began - timing.compiling)
