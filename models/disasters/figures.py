"""The paper's figures."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from zoo.report.plots import PALETTE, panels, plot_bands, zero_line

_BLUE, _RED = PALETTE[:2]
_LEAST_SHOCK_SHOWN = 0.02  # or a calm country's Monte Carlo noise would fill its panels


def world_disasters(probability: pd.Series) -> Figure:
    figure, (axes,) = panels()
    _bars(axes, probability.set_axis(probability.index.year))
    axes.set(ylabel="probability that one starts", ylim=(0, 1.02))
    axes.margins(x=0.005)
    return figure


def typical_disaster(bands: pd.DataFrame) -> Figure:
    figure, (axes,) = panels()
    zero_line(axes)
    plot_bands(axes, bands)
    axes.set(ylabel="log consumption relative to trend", xlabel="years since the last calm year")
    return figure


def equity_premium(bands: pd.DataFrame) -> Figure:
    figure, (axes,) = panels()
    plot_bands(axes, bands, centre="q50")
    axes.plot(bands.index, bands["q50"], "o", color=_BLUE, markersize=4, clip_on=False)
    axes.set(ylabel="unlevered premium, a year", xlabel="risk aversion", xticks=bands.index)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    return figure


def country_panels(paths: pd.DataFrame) -> Figure:
    """The six panels of the paper's appendix."""
    figure, axes = panels(6, columns=2, height=2.1, sharex=True)
    paths = paths.set_axis(paths.index.year)

    _bars_behind_levels(axes[0], paths, "probability", "Probability of disaster").set_ylim(0, 1.02)
    plot_bands(axes[1], paths, centre="gap", shade=(("gap_q05", "gap_q95"),), colour=_BLUE)
    axes[1].set_title("Disaster gap, log points: mean and 90% band")
    for column, horizon in enumerate(("short", "long")):
        name = f"{horizon}_run_shock"
        _shock_scale(_bars_behind_levels(axes[2 + column], paths, name, f"Mean {horizon}-run shock"))
        _given_disaster(axes[4 + column], paths[f"{name}_given_disaster"], f"Mean {horizon}-run shock")
    for panel in axes[0], axes[2]:
        panel.set_ylabel("log consumption")
    axes[4].set_ylabel("log points")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="lower center", ncols=2, borderaxespad=0)
    # Fixed margins and few ticks halve the drawing time, which a report pays once for each country.
    figure.set_layout_engine(None)
    figure.subplots_adjust(left=0.085, right=0.94, bottom=0.08, top=0.96, wspace=0.27, hspace=0.25)
    for panel in figure.axes:
        panel.locator_params(nbins=5)
        panel.margins(x=0)
    return figure


def _bars_behind_levels(axes: Axes, paths: pd.DataFrame, column: str, title: str) -> Axes:
    axes.plot(paths["log_consumption"], color="black", linewidth=1, label="consumption")
    axes.plot(paths["potential"], color=_BLUE, linewidth=1, linestyle="--", label="potential")
    axes.set_title(f"{title} (bars, right scale)")
    right = axes.twinx()
    _bars(right, paths[column], alpha=0.45)
    right.spines["right"].set_visible(True)
    axes.set_zorder(right.get_zorder() + 1)
    axes.patch.set_visible(False)
    return right


def _given_disaster(axes: Axes, shocks: pd.Series, title: str) -> None:
    _bars(axes, shocks)
    zero_line(axes)
    _shock_scale(axes)
    axes.set_title(f"{title}, given a disaster")
    if shocks.isna().all():
        axes.set_ylim(-_LEAST_SHOCK_SHOWN, _LEAST_SHOCK_SHOWN)
        axes.text(0.5, 0.7, "no year is likely enough", ha="center", color="0.4", transform=axes.transAxes)


def _shock_scale(axes: Axes) -> None:
    low, high = axes.get_ylim()
    axes.set_ylim(min(low, -_LEAST_SHOCK_SHOWN), max(high, _LEAST_SHOCK_SHOWN))


def _bars(axes: Axes, by_year: pd.Series, alpha: float = 0.9) -> None:
    """One shape for all the years, which draws far faster than a bar each."""
    edges = np.arange(by_year.index[0], by_year.index[-1] + 2) - 0.5
    axes.stairs(by_year.fillna(0.0), edges, fill=True, color=_RED, alpha=alpha, linewidth=0)
