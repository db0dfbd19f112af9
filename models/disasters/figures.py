"""The paper's figures."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from zoo.report.plots import PALETTE, panels, plot_bands

_BLUE, _RED, _GREEN = PALETTE[:3]


def world_disasters(probability: pd.Series) -> Figure:
    figure, (axes,) = panels()
    _bars(axes, probability.set_axis(probability.index.year))
    axes.set(title="Probability that a world disaster starts", ylim=(0, 1.02))
    axes.margins(x=0.005)
    return figure


def typical_disaster(bands: pd.DataFrame) -> Figure:
    figure, (axes,) = panels()
    axes.axhline(0, color="grey", linewidth=0.5)
    plot_bands(axes, bands)
    axes.set(
        title="Log consumption relative to trend: mean and 90% band", xlabel="Years since the last calm year"
    )
    return figure


def equity_premium(bands: pd.DataFrame) -> Figure:
    figure, (axes,) = panels()
    plot_bands(axes, bands, centre="q50")
    axes.set(
        title="Unlevered equity premium: median and 90% band", xlabel="Risk aversion", xticks=bands.index
    )
    return figure


def country_panels(paths: pd.DataFrame) -> Figure:
    """The six panels of the paper's appendix."""
    figure, axes = panels(6, columns=2, height=2.1, sharex=True)
    paths = paths.set_axis(paths.index.year)

    _bars_behind_levels(axes[0], paths, "probability", "Probability of disaster").set_ylim(0, 1.02)
    plot_bands(axes[1], paths, centre="gap", shade=(("gap_q05", "gap_q95"),), colour=_BLUE)
    axes[1].set_title("Disaster gap: mean and 90% band")
    for column, horizon in enumerate(("short", "long")):
        name = f"{horizon}_run_shock"
        _bars_behind_levels(axes[2 + column], paths, name, f"Mean {horizon}-run shock")
        _bars(axes[4 + column], paths[f"{name}_given_disaster"])
        axes[4 + column].axhline(0, color="grey", linewidth=0.5)
        axes[4 + column].set_title(f"Mean {horizon}-run shock, given a disaster")
    axes[0].legend(loc="lower right", fontsize=8)
    # Fixed margins and few ticks halve the drawing time, which a report pays once for each country.
    figure.set_layout_engine(None)
    figure.subplots_adjust(left=0.06, right=0.94, bottom=0.05, top=0.96, wspace=0.28, hspace=0.25)
    for panel in figure.axes:
        panel.locator_params(nbins=5)
    return figure


def _bars_behind_levels(axes: Axes, paths: pd.DataFrame, column: str, title: str) -> Axes:
    axes.plot(paths["log_consumption"], color="black", linewidth=1, label="log c")
    axes.plot(paths["potential"], color=_GREEN, linewidth=1, label="potential")
    axes.set_title(f"{title} (bars, right scale)")
    right = axes.twinx()
    _bars(right, paths[column], alpha=0.45)
    right.spines["right"].set_visible(True)
    axes.set_zorder(right.get_zorder() + 1)
    axes.patch.set_visible(False)
    return right


def _bars(axes: Axes, by_year: pd.Series, alpha: float = 0.9) -> None:
    """One shape for all the years, which draws far faster than a bar each."""
    edges = np.arange(by_year.index[0], by_year.index[-1] + 2) - 0.5
    axes.stairs(by_year.fillna(0.0), edges, fill=True, color=_RED, alpha=alpha, linewidth=0)
