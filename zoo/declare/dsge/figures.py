"""The figures of a DSGE model. Each takes the frame that is written beside it as CSV."""

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from zoo.report.plots import PALETTE, along, legend_below, panels, plot_bands, wrapped, zero_line
from zoo.report.recessions import Recessions, shade_recessions

_REST_COLOURS = {"first state": "0.45", "measurement error": "0.75"}


def responses(bands: pd.DataFrame) -> Figure:
    """`bands` are indexed by (series, shock, horizon)."""
    series, shocks = (bands.index.unique(level) for level in ("series", "shock"))
    height = 1.05 + 0.5 / len(series)
    figure, grid = panels(len(series) * len(shocks), len(shocks), height=height, sharex=True)
    largest = bands.abs().max(axis=1).groupby("series").max()
    groups = bands.groupby(["series", "shock"], sort=False)
    for axes, ((name, shock), rows) in zip(grid, groups, strict=True):
        zero_line(axes)
        # Rounding error would otherwise be blown up to fill the panel.
        plot_bands(axes, rows.droplevel([0, 1]).mask(rows.abs().to_numpy() < 1e-12 * largest[name], 0.0))
        if name == series[0]:
            axes.set_title(wrapped(f"{shock} shock", 96 // len(shocks)), fontsize=9)
        if shock == shocks[0]:
            axes.set_ylabel(wrapped(name, 13), fontsize=8)
        axes.margins(x=0.03)  # so that the axis does not hide the impact
        axes.tick_params(labelsize=7)
        axes.locator_params(axis="y", nbins=3)
        axes.locator_params(axis="x", nbins=4, integer=True, steps=[1, 2, 4, 5, 10])
    figure.align_ylabels(grid[:: len(shocks)])
    figure.supxlabel("periods after the shock")
    return figure


def history(bands: pd.DataFrame) -> Figure:
    """`bands` are indexed by (series, source, date)."""
    groups = bands["mean"].groupby("series", sort=False)
    figure, grid = panels(len(groups), height=1.5 + 0.5 / len(groups), sharex=True)
    for axes, (name, rows) in zip(grid, groups, strict=True):
        parts = rows.droplevel(0).unstack("source", sort=False).drop(columns="mean")
        dates = along(parts.index)
        colours = list(map(_REST_COLOURS.get, parts, cycle(PALETTE)))
        style: dict[str, Any] = {"colors": colours, "step": "mid", "linewidth": 0}
        axes.stackplot(dates, np.maximum(parts, 0).T, labels=parts.columns, **style)
        axes.stackplot(dates, np.minimum(parts, 0).T, **style)
        axes.plot(dates, parts.sum(axis=1), color="black", linewidth=0.7, label="data less the model's mean")
        axes.set_title(str(name))
        axes.margins(x=0)
    figure.supylabel("deviation from the model's mean, in each series' units")
    legend_below(figure, grid[0])
    return figure


def smoothed(bands: pd.DataFrame, recessions: Recessions) -> Figure:
    """`bands` are indexed by (variable, date)."""
    groups = bands.groupby("variable", sort=False)
    figure, grid = panels(len(groups), 3 if len(groups) > 8 else 2, height=1.4, sharex=True)
    for axes, (name, rows) in zip(grid, groups, strict=True):
        shade_recessions(axes, rows.index.get_level_values("date"), recessions)
        plot_bands(axes, rows.droplevel(0))
        axes.lines[-1].set_linewidth(1)
        axes.set_title(str(name))
        axes.locator_params(axis="y", nbins=4)
    figure.supylabel("deviation from the steady state")
    return figure


def shares(bands: pd.DataFrame) -> Figure:
    """`bands` are indexed by (series, horizon, shock)."""
    groups = bands["mean"].groupby("series", sort=False)
    columns = 5 if len(groups) > 12 else 4
    figure, grid = panels(len(groups), columns, height=1.25 + 0.7 / -(-len(groups) // columns), sharey=True)
    # A series that is known a period ahead has no first bar, and keeps its place empty.
    horizons = max((rows.index.unique("horizon") for _, rows in groups), key=len)
    for axes, (name, rows) in zip(grid, groups, strict=True):
        below = 0.0
        for shock, part in rows.groupby("shock", sort=False):
            places = horizons.get_indexer(part.index.get_level_values("horizon"))
            axes.bar(places, part, bottom=below, label=shock, color=_REST_COLOURS.get(shock))
            below = below + part.to_numpy()
        axes.set(xlim=(-0.6, len(horizons) - 0.4), ylim=(0, 100), yticks=[0, 50, 100])
        axes.set_xticks(range(len(horizons)), horizons.str.replace("long run", "∞"))
        axes.set_title(wrapped(name, 18), fontsize=8.5)
    for axes in grid[::columns]:
        axes.set_ylabel("percent")
    for axes in grid[-columns:]:
        axes.set_xlabel("horizon")
    legend_below(figure, grid[0], columns=7)
    return figure
