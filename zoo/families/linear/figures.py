"""The figures of a linear model. Each takes the frame that is written beside it as CSV."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import cycle, pairwise
from textwrap import shorten
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from zoo.report.plots import PALETTE, add_shapes, along, legend_below, panels, plot_bands, wrapped, zero_line
from zoo.report.recessions import Recessions, shade_recessions

Labels = Mapping[str, str]

_OTHERS = "other shocks"
_COLOURS = (*PALETTE[:6], "#F0E442", "#6B4C9A")
_GREYS = {"measurement error": "0.78", _OTHERS: "#B9A88F"}
_START_GREY = "0.55"
_LONGEST_LABEL = 60
# A start that is this many times the shocks' part would hide them, as the level of a trend does.
_DWARFS = 4
_USUAL_WIDTH = 1.25


def _label(name: str, labels: Labels, width: int) -> str:
    return wrapped(shorten(labels[name], _LONGEST_LABEL, placeholder="…") if name in labels else name, width)


def _colours(sources: Sequence[str]) -> list[str]:
    colours = cycle(_COLOURS)
    return [_GREYS.get(name) or next(colours) for name in sources]


def _merged(parts: pd.DataFrame, minor: Sequence[str]) -> pd.DataFrame:
    return parts.drop(columns=minor).assign(**{_OTHERS: parts[minor].sum(axis=1)}) if minor else parts


def responses(bands: pd.DataFrame, labels: Labels) -> Figure:
    """`bands` are indexed by (series, shock, horizon)."""
    series, shocks = (bands.index.unique(level) for level in ("series", "shock"))
    height = 1.05 + 0.5 / len(series)
    figure, grid = panels(len(series) * len(shocks), len(shocks), height=height, sharex=True)
    groups = bands.groupby(["series", "shock"], sort=False)
    for axes, ((name, shock), rows) in zip(grid, groups, strict=True):
        zero_line(axes)
        plot_bands(axes, rows.droplevel([0, 1]))
        if name == series[0]:
            words = _label(shock, labels, _LONGEST_LABEL)
            axes.set_title(
                wrapped(words + " shock" * ("shock" not in words.lower()), 96 // len(shocks)), fontsize=9
            )
        if shock == shocks[0]:
            axes.set_ylabel(_label(name, labels, 15), fontsize=8)
        axes.margins(x=0.03)  # so that the axis does not hide the impact
        axes.tick_params(labelsize=7)
        axes.locator_params(axis="y", nbins=3)
        axes.locator_params(axis="x", nbins=4, integer=True, steps=[1, 2, 4, 5, 10])
        if not rows["sd"].any() and not rows["mean"].any():
            axes.set_yticks([0])
    figure.align_ylabels(grid[:: len(shocks)])
    figure.supxlabel("periods after the shock")
    return figure


def history(bands: pd.DataFrame, labels: Labels, minor: Sequence[str], start: str, constants: str) -> Figure:
    """`bands` are indexed by (series, source, date). The sources `start` and `constants` are not shocks."""
    groups = bands["mean"].groupby("series", sort=False)
    columns = 1 if len(groups) <= 4 else 2 if len(groups) <= 12 else 3
    figure, grid = panels(len(groups), columns, height=1.5 + 0.8 / -(-len(groups) // columns), sharex=True)
    legend: dict[str, str] = {}
    for axes, (name, rows) in zip(grid, groups, strict=True):
        table = rows.droplevel(0).unstack("source", sort=False)
        parts = _merged(table.drop(columns=[start, constants]), minor)
        colours, dates = _colours(parts.columns), along(table.index)
        # A constant mean is no news. One that moves, with a trend or a regressor, goes with the start.
        steady = np.ptp(table[constants]) <= 1e-9 * table.abs().max(axis=None)
        rest = table[start] + (0.0 if steady else table[constants])
        less = ", less the model's mean" * bool(steady and table[constants].any())
        if rest.abs().max() > _DWARFS * parts.sum(axis=1).abs().max():
            less = ", less its path without shocks"
        elif rest.any():
            parts[start if constants == "mean" else f"{start}, {constants}"] = rest
            colours.append(_START_GREY)
        names = [_label(source, labels, _LONGEST_LABEL) for source in parts]
        legend |= zip(names, colours, strict=True)
        (total,) = axes.plot(dates, parts.sum(axis=1), color="black", linewidth=0.7)
        add_shapes(axes, _stacks(np.asarray(total.get_xdata(orig=False)), parts.to_numpy()), colours)
        axes.set_title(wrapped(_label(name, labels, _LONGEST_LABEL) + less, 100 // columns))
        axes.margins(x=0)
        axes.locator_params(axis="y", nbins=4)
    figure.legend(
        [*_swatches(legend.values()), total],
        [*legend, "sum"],
        loc="outside lower center",
        ncols=_across(legend),
    )
    return figure


def _stacks(places: np.ndarray, parts: np.ndarray) -> list[np.ndarray]:
    """Stepped polygons: each column's positive values, stacked above zero, and then the negative ones below."""
    edges = np.r_[places[0], (places[1:] + places[:-1]) / 2, places[-1]].repeat(2)[1:-1]
    shapes = []
    for side in np.maximum(parts, 0), np.minimum(parts, 0):
        levels = np.pad(side.cumsum(axis=1), ((0, 0), (1, 0))).repeat(2, axis=0).T
        shapes += [np.c_[np.r_[edges, edges[::-1]], np.r_[near, far[::-1]]] for near, far in pairwise(levels)]
    return shapes


def _swatches(colours: Iterable[str]) -> list[Patch]:
    return [Patch(facecolor=colour, linewidth=0) for colour in colours]


def _across(names: Mapping[str, Any] | Sequence[str]) -> int:
    """How many entries of a legend fit in a row."""
    return max(1, 110 // (max(map(len, names)) + 8))


def dated(
    bands: pd.DataFrame,
    names: Sequence[str],
    labels: Labels,
    recessions: Recessions,
    beside: tuple[str, pd.Series] | None = None,
) -> Figure:
    """`bands` are indexed by (name, date). A column "data" is drawn as dots, and `beside` as a dashed line."""
    columns = 1 if len(names) <= 3 else 2 if len(names) <= 8 else 3
    height = 3.0 if len(names) == 1 else 1.7 if len(names) <= 8 else 1.4
    figure, grid = panels(len(names), columns, height=height, sharex=True)
    for axes, name in zip(grid, names, strict=True):
        rows = bands.xs(name)
        shade_recessions(axes, rows.index, recessions)
        if "data" in rows:
            axes.plot(along(rows.index), rows["data"], ".", color="black", markersize=3)
        plot_bands(axes, rows, shade=(("q05", "q95"), ("q16", "q84")), label="one-sided mean")
        axes.lines[-1].set_linewidth(1.1)
        if beside:
            label, means = beside
            axes.plot(along(rows.index), means.xs(name), "--", color=PALETTE[1], linewidth=0.9, label=label)
            _skip_first_bands(axes, rows, means.xs(name))
        if rows["q05"].min() < 0 < rows["q95"].max():
            zero_line(axes)
        axes.set_title(_label(name, labels, 100 // columns))
        axes.locator_params(axis="y", nbins=4)
    if beside:
        legend_below(figure, grid[0])
    return figure


def _skip_first_bands(axes: Axes, rows: pd.DataFrame, smoothed: pd.Series) -> None:
    """After a diffuse start the first bands are huge, and would flatten the others. `smoothed` is never cut."""
    width = rows["q95"] - rows["q05"]
    later = rows[(width <= _USUAL_WIDTH * width.median()).cummax()]
    low, high = min(later["q05"].min(), smoothed.min()), max(later["q95"].max(), smoothed.max())
    if high > low and len(later) < width.count():
        axes.set_ylim(low - (high - low) / 10, high + (high - low) / 10)


def shares(bands: pd.DataFrame, labels: Labels, minor: Sequence[str]) -> Figure:
    """`bands` are indexed by (series, horizon, shock)."""
    groups = bands["mean"].groupby("series", sort=False)
    columns = 5 if len(groups) > 12 or len(groups) == 5 else 4
    figure, grid = panels(len(groups), columns, height=1.35 + 0.7 / -(-len(groups) // columns), sharey=True)
    # A horizon without a variance keeps its place empty.
    horizons = pd.Index(sorted(bands.index.unique("horizon"), key=lambda text: (len(text), text)))
    for axes, (name, rows) in zip(grid, groups, strict=True):
        parts = _merged(rows.droplevel(0).unstack("shock", sort=False), minor)
        places, tops = horizons.get_indexer(parts.index), parts.cumsum(axis=1)
        bars = [
            np.c_[place + np.array([-0.4, 0.4, 0.4, -0.4]), np.repeat(ends, 2)]
            for place, row in zip(places, tops.to_numpy(), strict=True)
            for ends in pairwise([0.0, *row])
        ]
        add_shapes(axes, bars, _colours(parts.columns))
        axes.set(xlim=(-0.6, len(horizons) - 0.4), ylim=(0, 100), yticks=[0, 50, 100])
        axes.set_xticks(range(len(horizons)), horizons.str.replace("long run", "∞"))
        axes.set_title(_label(name, labels, 20), fontsize=8.5)
    for axes in grid[::columns]:
        axes.set_ylabel("percent")
    for axes in grid[-columns:]:
        axes.set_xlabel("horizon")
    names = [_label(shock, labels, _LONGEST_LABEL) for shock in parts]
    figure.legend(_swatches(_colours(parts.columns)), names, loc="outside lower center", ncols=_across(names))
    return figure
