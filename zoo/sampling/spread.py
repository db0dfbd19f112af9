"""How a run's chains are spread over all devices of one kind."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from zoo.contract.settings import Settings
from zoo.kernels.gibbs.population import CHAIN, DEVICE, together
from zoo.sampling.devices import current_device, devices_of


class Spread(NamedTuple):
    """All chains in one program: an equal share on each device, vectorised there or one after another."""

    chains: int
    devices: tuple[Any, ...]
    vectorise: bool = True
    is_population: bool = False
    """Whether the chains may read one another's values, along the axes of `gibbs.population`."""

    @classmethod
    def of(cls, settings: Settings, is_population: bool = False) -> "Spread | None":
        """None where each chain is better off on a thread of its own."""
        kind = current_device().platform
        devices = devices_of(kind)
        if is_population:  # a spare row would count among the others
            used = max(count for count in range(1, len(devices) + 1) if not settings.chains % count)
            return cls(
                settings.chains, tuple(devices[:used]) if used > 1 else (current_device(),), True, True
            )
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
                return jax.vmap(function, (0, None), axis_name=CHAIN)(own, common)
            return lax.map(lambda row: function(row, common), own)

        if len(self.devices) == 1:
            return jax.jit(together(function) if self.is_population else share, keep_unused=True)
        mesh, by_chain = Mesh(np.array(self.devices), (DEVICE,)), PartitionSpec(DEVICE)
        parts = by_chain, PartitionSpec()
        # Every output is a chain's own, so there is nothing for `check_vma` to check.
        sharded = jax.shard_map(share, mesh=mesh, in_specs=parts, out_specs=by_chain, check_vma=False)
        return jax.jit(
            sharded, in_shardings=tuple(NamedSharding(mesh, part) for part in parts), keep_unused=True
        )
