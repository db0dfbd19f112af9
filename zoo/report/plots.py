"""The look of every figure, and the plots that several models share. Nothing here touches pyplot."""

import io
import re
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy.ndimage import gaussian_filter1d

from zoo.contract.content import Chart
from zoo.report.ticks import tidy_ticks

__all__ = ["PALETTE", "bands_of", "legend_below", "panels", "plot_bands"]

PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
"""Okabe and Ito's colours, which people with colour blindness can tell apart."""
LINE_STYLES = ("-", "--", "-.", ":")
"""For lines that must differ in a grey print too."""
WIDTH = 8.0
DPI = 130

_MOST_BARS, _CELLS_A_BIN = 8, 5

_STYLE: dict[Any, Any] = {
    "axes.prop_cycle": cycler(color=PALETTE),
    "axes.formatter.limits": (-4, 6),
    "axes.formatter.use_mathtext": False,
    "axes.formatter.useoffset": False,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,  # a fixed height saves measuring every tick label once more
    "figure.labelsize": 9,
    "font.size": 9,
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "svg.fonttype": "none",  # text stays editable
    "svg.hashsalt": "macrozoo",
    "xtick.labelsize": 8,
    "xtick.major.width": 0.6,
    "ytick.labelsize": 8,
    "ytick.major.width": 0.6,
    "text.parse_math": False,  # users' column names may hold dollar signs
    "text.usetex": False,
}


class NotebookFigure(Figure):
    """A figure that shows itself in a notebook cell, and keeps its style wherever it is saved."""

    def savefig(self, *args: Any, **keywords: Any) -> None:
        with style():
            tidy_ticks(self)
            super().savefig(*args, **keywords)

    def _repr_png_(self) -> bytes:
        content = io.BytesIO()
        self.savefig(content, format="png", dpi=DPI, metadata={"Software": None})
        return content.getvalue()


def style() -> AbstractContextManager[None]:
    return mpl.rc_context(_STYLE)


def drawn(chart: Chart) -> Figure:
    with style():
        figure = chart.draw()
        tidy_ticks(figure)
    return figure


def panels(count: int = 1, columns: int = 1, height: float = 2.8, **shared: Any) -> tuple[Figure, list[Axes]]:
    """A figure in the zoo's style, and its panels row by row.

    Args:
        count, columns: How many panels there are in all, and in a row.
        height: Of a row, in inches.
        **shared: For `Figure.subplots`, such as `sharex=True`.

    Example:
        >>> from zoo.report import plots
        >>> figure, (left, right) = plots.panels(2, columns=2)
    """
    columns = min(columns, count)
    rows = -(-count // columns)
    with style():
        figure = NotebookFigure(figsize=(WIDTH, rows * height), layout="constrained")
        axes = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for lowest in axes[count - columns : count]:  # above an empty place, too
        lowest.tick_params(labelbottom=True)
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
    """The pointwise mean and quantiles of a path, as a table with the columns `mean`, `q05`, ...

    Args:
        draws: Shape (draws, periods).
        index: The periods' labels.
        quantiles: Probabilities, in whole percents.
        mean: Whether to include the mean.

    Example:
        >>> from zoo.report import plots
        >>> list(plots.bands_of(np.ones((100, 3)), [1, 2, 3], (0.05, 0.95)))
        ['mean', 'q05', 'q95']
    """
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
    """Draw a path as a line, with shaded bands.

    Args:
        axes: The panel.
        bands: A table by date or horizon, as from `Fit.bands` or `bands_of`.
        centre: The line's column.
        shade: The lower and upper column of each band.
        colour, label: The line's colour, and its name in a legend.

    Example:
        >>> from zoo.report import plots
        >>> figure, (axes,) = plots.panels()
        >>> plots.plot_bands(axes, plots.bands_of(np.eye(3), [1, 2, 3]), centre="q50")
    """
    x = along(bands.index)
    for lower, upper in shade:
        axes.fill_between(x, bands[lower], bands[upper], color=colour, alpha=0.2, linewidth=0)
    axes.plot(x, bands[centre], color=colour, label=label)
    axes.margins(x=0)


def wrapped(name: str, width: int = 24) -> str:
    """A name on lines that fit a small panel, broken at spaces, after underscores and before brackets."""
    lines = [""]
    for piece in re.split(r"(?<=[_ ])|(?=[(\[])", str(name)):
        if lines[-1] and len(lines[-1] + piece.rstrip()) > width:
            lines.append("")
        lines[-1] += piece
    return "\n".join(line.rstrip() for line in lines)


def zero_line(axes: Axes) -> None:
    """`axhline` would rescale every panel that shares an axis with this one."""
    across = axes.get_yaxis_transform()
    axes.add_artist(Line2D([0, 1], [0, 0], linewidth=0.6, color="0.55", zorder=1, transform=across))
    axes.update_datalim([(0, 0)], updatex=False)
    axes.autoscale(None)  # type: ignore[arg-type]


def add_shapes(axes: Axes, shapes: Sequence[np.ndarray], colours: Sequence[str]) -> None:
    """Polygons in data coordinates, as one artist. A bar or a band each would take far longer."""
    axes.add_collection(PolyCollection(shapes, facecolors=colours, linewidths=0), autolim=False)
    axes.update_datalim(np.concatenate(shapes))
    axes.autoscale(None)  # type: ignore[arg-type]


def legend_below(figure: Figure, axes: Axes, columns: int = 4) -> None:
    """The legend of one panel, under the figure, where it covers no data.

    Args:
        figure, axes: The figure, and the panel whose labels the legend shows.
        columns: The most entries in a row.

    Example:
        >>> from zoo.report import plots
        >>> figure, (axes,) = plots.panels()
        >>> lines = axes.plot([1, 2], label="trend")
        >>> plots.legend_below(figure, axes)
    """
    handles, labels = axes.get_legend_handles_labels()
    with style():
        figure.legend(handles, labels, loc="outside lower center", ncols=max(1, min(len(labels), columns)))


def plot_densities(axes: Axes, samples: Mapping[str, np.ndarray], bins: int = 40) -> None:
    """Densities on a common range, smoothed over about one of `bins`; probabilities, where values are few."""
    finite = {label: np.asarray(values, float)[np.isfinite(values)] for label, values in samples.items()}
    pooled = np.concatenate(list(finite.values()))
    if not len(pooled):
        return
    values = np.unique(pooled)
    if len(values) == 1 or (len(values) <= _MOST_BARS and (values == values.round()).all()):
        _plot_probabilities(axes, finite, values)
        return
    low, high = np.quantile(pooled, [0.001, 0.999])
    if low == high:
        low, high = values[0], values[-1]
    edges = np.linspace(low, high, _CELLS_A_BIN * bins + 1)
    centres, cell = (edges[1:] + edges[:-1]) / 2, edges[1] - edges[0]
    for order, (label, draws) in enumerate(finite.items()):
        # Wider for few draws. Reflecting at the ends keeps the mass near a bound, such as zero.
        width = _CELLS_A_BIN * max(1.0, (2000 / max(len(draws), 1)) ** 0.2) * 1.2
        density = gaussian_filter1d(np.histogram(draws, edges)[0] / max(len(draws), 1) / cell, width)
        (line,) = axes.plot(centres, density, linestyle=LINE_STYLES[order % len(LINE_STYLES)], label=label)
        axes.fill_between(centres, density, color=line.get_color(), alpha=0.2 / len(finite), linewidth=0)
    axes.set(yticks=[], ylim=(0, None))
    axes.spines["left"].set_visible(False)
    axes.locator_params(axis="x", nbins=3, min_n_ticks=2)


def _plot_probabilities(axes: Axes, samples: Mapping[str, np.ndarray], values: np.ndarray) -> None:
    width = 0.7 / len(samples)
    for order, (label, draws) in enumerate(samples.items()):
        shares = (draws[:, None] == values).sum(axis=0) / max(len(draws), 1)
        axes.bar(np.arange(len(values)) + (order + 0.5) * width - 0.35, shares, width, label=label)
    axes.set_xticks(range(len(values)), [f"{value:.4g}" for value in values])
    axes.set(xlim=(-0.7, len(values) - 0.3), ylim=(0, 1), ylabel="probability")
