"""The figures of a declared model. Each takes the frame that is written beside it as CSV."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from zoo.report.plots import PALETTE, along, panels, plot_bands
from zoo.report.recessions import Recessions, shade_recessions

_REST_COLOURS = {"first state": "0.45", "measurement error": "0.75"}


def responses(bands: pd.DataFrame) -> Figure:
    """`bands` are indexed by (series, shock, horizon)."""
    series, shocks = (bands.index.unique(level) for level in ("series", "shock"))
    figure, grid = panels(len(series) * len(shocks), len(shocks), height=1.5, sharex=True)
    largest = bands.abs().max(axis=1).groupby("series").max()
    groups = bands.groupby(["series", "shock"], sort=False)
    for axes, ((name, shock), rows) in zip(grid, groups, strict=True):
        axes.axhline(0, color="0.6", linewidth=0.6)
        # Rounding error would otherwise be blown up to fill the panel.
        plot_bands(axes, rows.droplevel([0, 1]).mask(rows.abs().to_numpy() < 1e-12 * largest[name], 0.0))
        axes.set_title(f"{name}\nto {shock}", fontsize=8)
        axes.tick_params(labelsize=7)
    return figure


def history(bands: pd.DataFrame) -> Figure:
    """`bands` are indexed by (series, source, date)."""
    groups = bands["mean"].groupby("series", sort=False)
    figure, grid = panels(len(groups), height=2.1, sharex=True)
    for axes, (name, rows) in zip(grid, groups, strict=True):
        parts = rows.droplevel(0).unstack("source", sort=False).drop(columns="mean")
        dates = along(parts.index)
        colours = [
            _REST_COLOURS.get(source, PALETTE[order % len(PALETTE)]) for order, source in enumerate(parts)
        ]
        axes.stackplot(
            dates, np.maximum(parts, 0).T, labels=parts.columns, colors=colours, step="mid", linewidth=0
        )
        axes.stackplot(dates, np.minimum(parts, 0).T, colors=colours, step="mid", linewidth=0)
        axes.plot(dates, parts.sum(axis=1), color="black", linewidth=0.7, label="data less their mean")
        axes.set_title(str(name))
        axes.margins(x=0)
    figure.legend(*grid[0].get_legend_handles_labels(), loc="outside lower center", ncols=7)
    return figure


def smoothed(bands: pd.DataFrame, recessions: Recessions) -> Figure:
    """`bands` are indexed by (variable, date)."""
    groups = bands.groupby("variable", sort=False)
    figure, grid = panels(len(groups), 2, height=1.6)
    for axes, (name, rows) in zip(grid, groups, strict=True):
        shade_recessions(axes, rows.index.get_level_values("date"), recessions)
        plot_bands(axes, rows.droplevel(0))
        axes.set_title(str(name))
    return figure


def shares(bands: pd.DataFrame) -> Figure:
    """`bands` are indexed by (series, horizon, shock)."""
    groups = bands["mean"].groupby("series", sort=False)
    figure, grid = panels(len(groups), 4, height=1.5, sharey=True)
    for axes, (name, rows) in zip(grid, groups, strict=True):
        below = 0.0
        for shock, part in rows.groupby("shock", sort=False):
            axes.bar(
                part.index.get_level_values("horizon").str.replace("long run", "∞"),
                part,
                bottom=below,
                label=shock,
            )
            below = below + part.to_numpy()
        axes.set_title(str(name))
    figure.legend(*grid[0].get_legend_handles_labels(), loc="outside lower center", ncols=7)
    return figure
