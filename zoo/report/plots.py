"""The look of every figure, and the plots that several models share. Nothing here touches pyplot."""

import io
from collections.abc import Mapping
from contextlib import AbstractContextManager
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from zoo.report.content import Chart

# Okabe and Ito's colours, which people with colour blindness can tell apart.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
WIDTH = 9.0

_STYLE: dict[Any, Any] = {
    "axes.prop_cycle": cycler(color=PALETTE),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "font.size": 9,
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    "text.parse_math": False,  # users' column names may hold dollar signs
    "text.usetex": False,
}


class NotebookFigure(Figure):
    """A figure that shows itself in a notebook cell."""

    def _repr_png_(self) -> bytes:
        return png(self)


def style() -> AbstractContextManager[None]:
    return mpl.rc_context(_STYLE)


def drawn(chart: Chart) -> Figure:
    with style():
        return chart.draw()


def png(figure: Figure) -> bytes:
    content = io.BytesIO()
    with style():
        figure.savefig(content, format="png", dpi=110, metadata={"Software": None})
    return content.getvalue()


def panels(count: int = 1, columns: int = 1, height: float = 2.8, **shared: Any) -> tuple[Figure, list[Axes]]:
    """A figure with `count` panels, row by row, each `height` inches high."""
    columns = min(columns, count)
    rows = -(-count // columns)
    figure = NotebookFigure(figsize=(WIDTH, rows * height), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for spare in axes[count:]:
        spare.remove()
    return figure, axes[:count]


def along(index: pd.Index) -> np.ndarray:
    """An index as values for the horizontal axis; periods become their first days."""
    return (index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index).to_numpy()


def bands_of(
    draws: np.ndarray,
    index: pd.Index,
    quantiles: tuple[float, ...] = (0.05, 0.16, 0.5, 0.84, 0.95),
    mean: bool = True,
) -> pd.DataFrame:
    """The pointwise mean and quantiles (q05, ...) of draws of a path, which lie on the first axis."""
    columns = {
        f"q{round(100 * q):02d}": row
        for q, row in zip(quantiles, np.quantile(draws, quantiles, axis=0), strict=True)
    }
    return pd.DataFrame(({"mean": draws.mean(axis=0)} if mean else {}) | columns, index)


def plot_bands(
    axes: Axes,
    bands: pd.DataFrame,
    *,
    centre: str = "mean",
    shade: tuple[tuple[str, str], ...] = (("q05", "q95"),),
    colour: str = PALETTE[0],
    label: str | None = None,
) -> None:
    """A path's `centre` column as a line, with each pair of columns in `shade` as a band."""
    x = along(bands.index)
    for lower, upper in shade:
        axes.fill_between(x, bands[lower], bands[upper], color=colour, alpha=0.2, linewidth=0)
    axes.plot(x, bands[centre], color=colour, label=label)
    axes.margins(x=0)


def plot_densities(axes: Axes, samples: Mapping[str, np.ndarray], bins: int = 40) -> None:
    """Histograms on common bins, as outlines."""
    pooled = np.concatenate(list(samples.values())).astype(float)
    low, high = np.nanquantile(pooled, [0.001, 0.999])
    if not low < high:
        low, high = low - 0.5, high + 0.5
    edges = np.linspace(low, high, bins + 1)
    for label, values in samples.items():
        axes.stairs(
            np.histogram(values.astype(float), edges)[0] / len(values) / (edges[1] - low), edges, label=label
        )
    axes.set_yticks([])
    axes.spines["left"].set_visible(False)
    axes.locator_params(axis="x", nbins=4)
