"""A fit's `--budget`, as the work before its first sweep sees it: surveys of the prior, searches and pilots."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_PREPARING_SHARE = 0.5

_began_and_seconds: ContextVar[tuple[float, float]] = ContextVar("budget", default=(0.0, math.inf))
_cut_short: ContextVar[bool] = ContextVar("search cut short", default=False)


@contextmanager
def spending(seconds: float | None) -> Iterator[None]:
    """Inside, this thread's fit has that long from now."""
    token = _began_and_seconds.set((time.perf_counter(), seconds or math.inf))
    uncut = _cut_short.set(False)
    try:
        yield
    finally:
        _cut_short.reset(uncut)
        _began_and_seconds.reset(token)


def seconds_left() -> float:
    """Of the whole fit. Infinite without a budget."""
    began, seconds = _began_and_seconds.get()
    return began + seconds - time.perf_counter()


def deadline() -> float:
    """The `time.perf_counter()` at which the chains should start. Ask on the fit's thread, and hand it to others."""
    began, seconds = _began_and_seconds.get()
    return began + _PREPARING_SHARE * seconds


def cut_search_short() -> None:
    _cut_short.set(True)


def warnings() -> list[str]:
    """Of what the fit has had to leave undone."""
    cut = "The time budget cut the search for modes short, so the chains may agree and yet miss one."
    return [cut] * _cut_short.get()


def is_late() -> bool:
    """Whether a survey or pilot should make do with what it has."""
    return time.perf_counter() > deadline()
