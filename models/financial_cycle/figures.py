"""The figures."""

from collections.abc import Mapping
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from zoo.contract.content import Chart
from zoo.report import plots
from zoo.report.recessions import Recessions, shade_recessions, shading_note

_BAND_NOTE = "Posterior median and 68% band."


def bands_chart(
    name: str,
    title: str,
    bands: Mapping[str, pd.DataFrame],
    shading: Recessions,
    unit: str,
    beside: pd.Series | None = None,
    note: str = "",
) -> Chart:
    """One panel for each path, with a further series in the first."""

    def draw() -> Figure:
        figure, axes = plots.panels(len(bands), columns=2, height=3.2 if len(bands) == 1 else 1.9)
        for panel, (label, frame) in zip(axes, bands.items(), strict=True):
            plots.plot_bands(panel, frame, label=label, centre="q50", shade=(("q16", "q84"),))
            shade_recessions(panel, frame.index, shading)
            if frame["q16"].min() < 0 < frame["q84"].max():
                plots.zero_line(panel)
            if beside is None:
                panel.set_title(label)
        if beside is not None:
            dates = plots.along(beside.index)
            axes[0].plot(dates, beside, color=plots.PALETTE[1], linewidth=1, label=beside.name)
            plots.legend_below(figure, axes[0])
        for panel in axes[::2]:
            panel.set_ylabel(unit)
        return figure

    data = next(iter(bands.values())) if len(bands) == 1 else _side_by_side(bands)
    data = data if beside is None else pd.concat([data, beside], axis=1)
    return Chart(name, title, draw, data, _BAND_NOTE + (note or shading_note(shading)))


def lines_chart(
    name: str,
    title: str,
    frames: Mapping[str, pd.DataFrame],
    shading: Recessions,
    note: str,
    unit: str = "",
    data: pd.DataFrame | None = None,
) -> Chart:
    """One panel of lines for each frame. `data` is written out in their place."""

    def draw() -> Figure:
        figure, axes = plots.panels(len(frames), columns=2, height=3.2 if len(frames) == 1 else 2.0)
        for panel, (label, frame) in zip(axes, frames.items(), strict=True):
            plots.zero_line(panel)
            for (series, values), dashes in zip(frame.items(), cycle(plots.LINE_STYLES)):
                panel.plot(plots.along(frame.index), values.to_numpy(float), linestyle=dashes, label=series)
            shade_recessions(panel, frame.index, shading)
            panel.set_title(label)
            panel.margins(x=0)
        if frame.shape[1] > 1:
            plots.legend_below(figure, panel)
        for panel in axes[::2]:
            panel.set_ylabel(unit)
        return figure

    return Chart(name, title, draw, _side_by_side(frames) if data is None else data, note)


def shares_chart(shares: Mapping[str, pd.DataFrame]) -> Chart:
    def draw() -> Figure:
        figure, axes = plots.panels(len(shares), columns=2, height=2.8, sharey=True)
        for panel, (label, frame) in zip(axes, shares.items(), strict=True):
            layers = panel.stackplot(plots.along(frame.index), frame.to_numpy().T, alpha=0.85)
            panel.set_title(label)
            panel.margins(0)
            panel.yaxis.set_major_formatter(PercentFormatter(1))
        axes[0].set_ylabel("share of the variance")
        figure.legend(layers, frame.columns, loc="outside lower center", ncols=min(frame.shape[1], 5))
        return figure

    note = (
        "Posterior mean shares, with volatility frozen at each date. They depend on the order of the series."
    )
    title = "Each shock's share in the cycle's forecast-error variance"
    return Chart("variance_decomposition", title, draw, _side_by_side(shares), note)


def coefficients_chart(draws: np.ndarray, regressors: list[str], equations: list[str]) -> Chart:
    """One row an equation; with many series or lags, the first lag and the intercept."""
    shown = list(range(len(regressors))) if len(regressors) <= 10 else [*range(min(len(equations), 9)), -1]
    rows = equations[:9]

    def draw() -> Figure:
        figure, axes = plots.panels(len(rows) * len(shown), columns=len(shown), height=1.15 + 0.4 / len(rows))
        for panel, (row, column) in zip(axes, np.ndindex(len(rows), len(shown)), strict=True):
            plots.plot_densities(panel, {"": draws[:, shown[column], row]}, bins=25)
            ends = np.quantile(draws[:, shown[column], row], [0.05, 0.95])
            panel.set_xticks(ends, [f"{end:.2g}" for end in ends], rotation=35)
            panel.tick_params(labelsize=6.5, pad=1)
            panel.set_title(plots.wrapped(regressors[shown[column]], 13) if row == 0 else "", fontsize=7)
            panel.set_ylabel(plots.wrapped(rows[row], 13) if column == 0 else "", fontsize=7)
        return figure

    note = "One row an equation. Ticks mark the 5% and 95% quantiles."
    return Chart("coefficients", "Posterior of the VAR's coefficients", draw, note=note)


def _side_by_side(frames: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    named = [frame.add_prefix(f"{label}: " if label else "") for label, frame in frames.items()]
    return pd.concat(named, axis=1)
