"""Process-wide settings that JAX reads when it starts."""

import os
import sys

_EXTRA_OPTIONS = "--xla_backend_extra_options="
_LOOP_OPTION = "xla_cpu_small_while_loop_byte_threshold"
_LOOP_BYTES = 10_000_000


def with_whole_loops(flags: str) -> str:
    """Add to `XLA_FLAGS` the option that compiles a small loop as one kernel, unless the user has set it."""
    if _LOOP_OPTION in flags:
        return flags
    option = f"{_EXTRA_OPTIONS}{_LOOP_OPTION}={_LOOP_BYTES}"
    if _EXTRA_OPTIONS in flags:
        return flags.replace(_EXTRA_OPTIONS, f"{option},", 1)
    return f"{flags} {option}".strip()


def configure() -> None:
    """Ask for float64 and whole-loop compilation."""
    os.environ["XLA_FLAGS"] = with_whole_loops(os.environ.get("XLA_FLAGS", ""))
    if "jax" in sys.modules:
        sys.modules["jax"].config.update("jax_enable_x64", True)
    else:
        os.environ["JAX_ENABLE_X64"] = "1"
