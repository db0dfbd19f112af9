"""Process-wide settings that JAX reads when it starts."""

import os
import sys
from importlib.util import find_spec

import jaxlib  # only its version, which takes no time

_EXTRA_OPTIONS = "--xla_backend_extra_options="
_LOOP_OPTION = "xla_cpu_small_while_loop_byte_threshold"
_LOOP_BYTES = 10_000_000
_WIDTH_FLAG = "--xla_cpu_prefer_vector_width"
_EMITTERS_OPTION, _EMITTERS_FLAG = "xla_cpu_disable_new_fusion_emitters", "--xla_cpu_use_fusion_emitters"
_INLINING_FLAG = "--xla_llvm_force_inline_before_split"
_UNROLLING_OPTION, _MOST_UNROLLED = "-unroll-full-max-count", 4
_TRIED = (0, 10), (0, 12)


def jaxlib_release() -> tuple[int, ...]:
    return tuple(map(int, jaxlib.__version__.split(".")[:2]))


def with_whole_loops(flags: str) -> str:
    """Add to `XLA_FLAGS` the option that compiles a small loop as one kernel, unless the user has set it."""
    return _with_extra_option(flags, _LOOP_OPTION, _LOOP_BYTES)


def with_quick_compiler(flags: str) -> str:
    """On jaxlib 0.10, emit kernels without MLIR, and inline them only once. The code is no slower.

    Later releases have only the new emitters.
    """
    if jaxlib_release() != _TRIED[0]:
        return flags
    if _EMITTERS_FLAG not in flags:
        flags = _with_extra_option(flags, _EMITTERS_OPTION, 1)
    return flags if _INLINING_FLAG in flags else f"{flags} {_INLINING_FLAG}=false".strip()


def with_short_loops_kept(flags: str) -> str:
    """Have LLVM vectorise loops of 5 to 30 turns, which it would unroll into more and slower scalar code.

    The option reaches an accelerator's compiler too, where it has not been measured.
    """
    if find_spec("jax_plugins") or not _TRIED[0] <= jaxlib_release() <= _TRIED[1]:
        return flags
    return _with_extra_option(flags, _UNROLLING_OPTION, _MOST_UNROLLED)


def _with_extra_option(flags: str, name: str, value: int) -> str:
    if name in flags:
        return flags
    option = f"{_EXTRA_OPTIONS}{name}={value}"
    if _EXTRA_OPTIONS in flags:
        return flags.replace(_EXTRA_OPTIONS, f"{option},", 1)
    return f"{flags} {option}".strip()


def with_wide_vectors(flags: str) -> str:
    """Add the flag that lets a processor with 512-bit vectors use them, unless the user has set it.

    XLA aborts on a flag that it does not know, so this one goes only to the releases that it was tried on.
    """
    if _WIDTH_FLAG in flags or not _TRIED[0] <= jaxlib_release() <= _TRIED[1]:
        return flags
    return f"{flags} {_WIDTH_FLAG}=512".strip()


def has_started() -> bool:
    """Whether JAX has computed anything. It has no public flag for that, but then refuses a new device count."""
    if "jax" not in sys.modules:
        return False
    config = sys.modules["jax"].config
    devices = config.jax_num_cpu_devices
    try:
        config.update("jax_num_cpu_devices", devices + 1)
    except RuntimeError:
        return True
    config.update("jax_num_cpu_devices", devices)
    return False


def configure() -> None:
    """Ask for float64, quick compilation of whole loops, wide vectors, and a card's memory only as it is needed."""
    # JAX would give three quarters of it to the first process that starts, even to one that uses the CPU.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    # XLA reads its flags once. JAX's cache goes by the variable, and would file slow code under the new flags.
    if not has_started():
        flags = with_wide_vectors(with_whole_loops(os.environ.get("XLA_FLAGS", "")))
        os.environ["XLA_FLAGS"] = with_short_loops_kept(with_quick_compiler(flags))
    if "jax" in sys.modules:
        sys.modules["jax"].config.update("jax_enable_x64", True)
    else:
        os.environ["JAX_ENABLE_X64"] = "1"
