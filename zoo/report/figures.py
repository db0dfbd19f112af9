"""What every result offers of its report's figures."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from zoo.contract.content import Chart, named
from zoo.report.export import FORMATS, save_charts

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class WithFigures(ABC):
    @abstractmethod
    def _charts(self) -> Sequence[Chart]: ...

    @property
    def figure_names(self) -> list[str]:
        """What `plot` can draw."""
        return [chart.name for chart in self._charts()]

    def plot(self, name: str | None = None) -> Figure:
        """One of the report's figures: by default the first."""
        from zoo.report.plots import drawn

        return drawn(named("figure", name, self._charts()))

    def save_figures(
        self, path: str | Path, formats: str | Sequence[str] = FORMATS, *, force: bool = False
    ) -> list[Path]:
        """Write every figure as PDF, SVG or PNG into a folder, each with its numbers as CSV.

        Files that an earlier call wrote are replaced; others of the same name only with `force`.
        """
        return save_charts(self._charts(), path, formats, force)
