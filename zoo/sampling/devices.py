"""Where a run computes: the kind of device, and how its chains are spread over all of that kind."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from zoo.base.errors import InputError
from zoo.contract.settings import Settings
from zoo.kernels import time_parallel

_CHAINS = "chains"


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


class Spread(NamedTuple):
    """All chains in one program: an equal share on each device, vectorised there or one after another."""

    chains: int
    devices: tuple[Any, ...]
    vectorise: bool = True

    @classmethod
    def of(cls, settings: Settings) -> "Spread | None":
        """None where each chain is better off on a thread of its own."""
        kind = current_device().platform
        devices = devices_of(kind)
        vectorise = kind != "cpu" if settings.vectorise is None else settings.vectorise
        share = math.ceil(settings.chains / len(devices))
        used = math.ceil(settings.chains / share)
        if used == 1:
            return cls(settings.chains, (current_device(),)) if vectorise else None
        return cls(settings.chains, tuple(devices[:used]), vectorise and share > 1)

    @property
    def rows(self) -> np.ndarray:
        """The chain in each row of the program. Spare rows repeat the last chain, and are thrown away."""
        count = len(self.devices) * math.ceil(self.chains / len(self.devices))
        return np.minimum(np.arange(count, dtype=np.int64), self.chains - 1)

    def jitted(self, function: Callable[[Any, Any], Any]) -> Any:
        """`function(a chain's own, what all share)` for all rows."""

        def share(own: Any, common: Any) -> Any:
            if self.vectorise:
                return jax.vmap(function, (0, None))(own, common)
            return lax.map(lambda row: function(row, common), own)

        if len(self.devices) == 1:
            return jax.jit(share, keep_unused=True)
        mesh, by_chain = Mesh(np.array(self.devices), (_CHAINS,)), PartitionSpec(_CHAINS)
        parts = by_chain, PartitionSpec()
        # Chains never talk to each other, so there is nothing for `check_vma` to check.
        sharded = jax.shard_map(share, mesh=mesh, in_specs=parts, out_specs=by_chain, check_vma=False)
        return jax.jit(
            sharded, in_shardings=tuple(NamedSharding(mesh, part) for part in parts), keep_unused=True
        )
