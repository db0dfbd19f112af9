"""Which of JAX's backends a process starts.

JAX starts them all at its first computation, once and for good, and importing BlackJAX is such a computation.
"""

import logging
import sys
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from typing import NamedTuple

from zoo.kernels.runtime import has_started


class Failure(NamedTuple):
    """Why an accelerator did not start."""

    reason: str
    is_fatal: bool
    """Whether JAX gave up. It goes on with the CPU if only the plugin fails, as on a machine without a card."""


@dataclass
class _Process:
    only_cpu: bool = False


_process = _Process()


def use_only_the_cpu() -> None:
    """Leave the GPUs alone for good, unless JAX has started. Child processes choose for themselves."""
    if not has_started():
        import jax

        jax.config.update("jax_platforms", "cpu")
        _process.only_cpu = True


def may_hide_a_gpu() -> bool:
    """Whether `use_only_the_cpu` has kept JAX from trying an accelerator's plugin."""
    return _process.only_cpu and find_spec("jax_plugins") is not None


class _PluginErrors(logging.Handler):
    """Keeps the errors that JAX would print with their tracebacks."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.errors: list[BaseException | None] = []

    def emit(self, record: logging.LogRecord) -> None:
        if record.exc_info:
            self.errors.append(record.exc_info[1])
        elif logging.lastResort and not logging.root.handlers:
            logging.lastResort.handle(record)


@cache
def start() -> Failure | None:
    """Start the backends, and only the CPU's if another one fails."""
    import jax

    logged, logger = _PluginErrors(), logging.getLogger("jax")
    logger.addHandler(logged)
    try:
        jax.devices()
    except (RuntimeError, AssertionError) as error:  # it asserts if JAX_PLATFORMS=cuda finds no card
        reason = str(error).partition(" (you may need")[0].partition(" (set JAX_PLATFORMS")[0]
        jax.config.update("jax_platforms", "cpu")
        return Failure(_first_line(reason or "JAX_PLATFORMS names no device of this machine"), is_fatal=True)
    finally:
        logger.removeHandler(logged)
    return Failure(_first_line(str(logged.errors[0])), is_fatal=False) if logged.errors else None


def _first_line(text: str) -> str:
    return text.strip().partition("\n")[0].rstrip(".")


class _BeforeBlackjax:
    """An import hook that finds nothing. Whatever imports BlackJAX first, a failing card cannot break the import."""

    @staticmethod
    def find_spec(name: str, *_: object) -> None:
        if name == "blackjax":
            start()


def start_before_blackjax() -> None:
    """Have `start` run just before BlackJAX is imported."""
    if _BeforeBlackjax not in sys.meta_path:
        sys.meta_path.insert(0, _BeforeBlackjax)
