"""Where a run computes: the kind of device, and the filter that suits it."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import jax

from zoo.base.errors import InputError
from zoo.contract.settings import Settings
from zoo.kernels import time_parallel


def devices_of(kind: str | None) -> list[Any]:
    """This process's devices of one kind, or those that JAX prefers."""
    try:
        return jax.local_devices(backend=kind)
    except RuntimeError:
        if kind != "gpu":
            raise
        raise InputError(
            "--device gpu was asked for, but JAX finds no GPU. It needs an NVIDIA card, its driver, and "
            'pip install "macrozoo[cuda]"; check too that JAX_PLATFORMS or CUDA_VISIBLE_DEVICES does not hide it. '
            "Or use --device cpu."
        ) from None


def current_device() -> Any:
    """The device on which new arrays land."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    return devices_of(chosen)[0] if chosen is None or isinstance(chosen, str) else chosen


def trace_context() -> tuple:
    """What `computing_on` sets that changes a trace."""
    return (time_parallel.shortest_series.value,)


@contextmanager
def computing_on(settings: Settings) -> Iterator[None]:
    """Inside, this thread computes on the settings' device, with the filter that they choose."""
    device = devices_of(settings.device)[0] if settings.device else current_device()
    automatic = math.inf if device.platform == "cpu" else time_parallel.LONG_SERIES
    shortest = {"auto": automatic, "sequential": math.inf, "parallel": 1}[settings.filter]
    # Naming the device that is the default anyway would make JAX trace everything anew.
    named = jax.config.jax_default_device if device == current_device() else device  # type: ignore[attr-defined]
    with jax.default_device(named), time_parallel.shortest_series(shortest):
        yield
