"""What a run's draws say of the modes that its pilot found: whether the chains move between them, and their weights."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from zoo.base.draws import Draws

BLOCK = "modes"
"""The block whose info is read here, as `zoo.sampling.jumping` gives it."""

_LEAST_ENTRIES = 10
_MOST_LISTED = 6


class Visits(NamedTuple):
    shares: np.ndarray
    """(mode, chain, draw): the share of the sweeps since the last draw that ended in the mode."""
    weighty: int
    """The pilot is sure that this many of the first modes have weight."""
    jumps: bool

    @classmethod
    def of(cls, draws: Draws) -> "Visits | None":
        def stat(name: str) -> np.ndarray:
            return draws.cells(("sample_stats", f"{BLOCK}.{name}"), np.arange(1))[0]

        names = draws.names("sample_stats")
        if not (count := sum(name.startswith(f"{BLOCK}.share_") for name in names)):
            return None
        shares = np.array([stat(f"share_{mode + 1}") for mode in range(count)])
        return cls(shares, round(stat("weighty")[0, 0]), f"{BLOCK}.acceptance_rate" in names)

    @property
    def entries(self) -> np.ndarray:
        return np.diff(self.shares).clip(0).sum(axis=(1, 2))

    @property
    def causes(self) -> list[str]:
        """R-hat cannot see a mode that every chain has left, or that a lone chain never reaches."""
        entries = self.entries[: self.weighty]
        if self.weighty < 2 or entries.min() >= _LEAST_ENTRIES:
            return []
        return [
            f"the chains entered mode {entries.argmin() + 1} only {entries.min():.0f} times, too few to weigh it"
        ]

    def remarks(self, quantities: Mapping[str, np.ndarray]) -> list[str]:
        """The modes in words. Of `quantities` (chain, draw), the one that parts them best says where they are."""
        weights = self.shares.mean(axis=(1, 2))
        seen = np.flatnonzero(weights)
        if len(seen) == self.weighty == 1:
            return []
        weighed = not self.causes and (
            self.entries.max() >= _LEAST_ENTRIES or (self.jumps and self.weighty == 1)
        )
        label, means = self._best_separating(quantities, seen)
        places = [
            f"mode {mode + 1} has {label} near {mean:.4g}"
            + f" and weight {weights[mode]:.3g}" * bool(weighed)
            for mode, mean in zip(seen[:_MOST_LISTED], means, strict=False)
        ]
        where = ": " + "; ".join(places) + "; ..." * (len(seen) > _MOST_LISTED) if places else ""
        advice = (
            "Means and intervals cover them all, so a mean may lie where the posterior has no mass."
            if weighed
            else "The draws do not give their weights. "
            + ("" if self.jumps else "`fast` jumps between modes, unless they are too many to list. ")
            + "If they only mirror each other, fix a sign or an order in the priors."
        )
        return [f"The pilot found {len(self.shares)} modes of the posterior{where}. {advice}"]

    def _best_separating(
        self, quantities: Mapping[str, np.ndarray], seen: np.ndarray
    ) -> tuple[str, np.ndarray]:
        shares = self.shares[seen].reshape(len(seen), -1)
        best = -1.0, "", np.zeros(0)
        for label, values in quantities.items():
            if np.isfinite(values).all() and values.std() > 0:
                means = shares @ values.ravel() / shares.sum(axis=1)
                explained = shares.mean(axis=1) @ (means - values.mean()) ** 2 / values.var()
                best = max(best, (explained, label, means), key=lambda found: found[0])
        return best[1:]
