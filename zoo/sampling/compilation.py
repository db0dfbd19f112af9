"""Compile time: cached between processes, and measured apart."""

import hashlib
import os
import platform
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
from jax.experimental.compilation_cache import compilation_cache

from zoo.cache import cache_home

# Quicker compilations cost less than their cache files.
_WORTH_CACHING_SECONDS = 0.1
_MOST_CACHE_BYTES = 2**30
_OUR_EVENT = "/zoo/compile"


def cache_folder(name: str) -> Path | None:
    """A folder in `ZOO_CACHE` or the user's cache folder. None if it is read-only, which only costs time."""
    folder = cache_home() / name
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    enabled = jax.config.jax_enable_compilation_cache  # type: ignore[attr-defined]
    return folder if enabled and os.access(folder, os.W_OK) else None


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


@cache
def use_persistent_cache() -> None:
    """Have JAX keep what XLA compiles in our cache, unless it has a folder already."""
    if not jax.config.jax_compilation_cache_dir and (folder := cache_folder(f"xla/{processor()}")):  # type: ignore[attr-defined]
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", _WORTH_CACHING_SECONDS)
        jax.config.update("jax_compilation_cache_max_size", _MOST_CACHE_BYTES)
        compilation_cache.reset_cache()


@contextmanager
def counted_as_compiling() -> Iterator[None]:
    """Tell `timed` of work that stands in for compiling."""
    began = time.time()
    try:
        yield
    finally:
        jax.monitoring.record_event_time_span(_OUR_EVENT, began, time.time())


@contextmanager
def cache_hits() -> Iterator[list[str]]:
    """What this thread takes from JAX's cache while inside."""
    hits: list[str] = []
    thread = threading.get_ident()

    def listen(event: str, **_: object) -> None:
        if event.endswith("/cache_hits") and threading.get_ident() == thread:
            hits.append(event)

    jax.monitoring.register_event_listener(listen)
    try:
        yield hits
    finally:
        jax.monitoring.unregister_event_listener(listen)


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
