"""The figures."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from zoo.report import plots
from zoo.report.content import Chart
from zoo.report.recessions import Recessions, shade_recessions

_BAND = {"centre": "q50", "shade": (("q16", "q84"),)}
_BAND_NOTE = "Posterior median and 68% band."


def bands_chart(
    name: str,
    title: str,
    bands: Mapping[str, pd.DataFrame],
    shading: Recessions,
    beside: pd.Series | None = None,
) -> Chart:
    """One panel for each path, with a further series in the first."""

    def draw() -> Figure:
        figure, axes = plots.panels(len(bands), columns=2, height=3.4 if len(bands) == 1 else 2.2)
        for panel, (label, frame) in zip(axes, bands.items(), strict=True):
            plots.plot_bands(panel, frame, label=label, **_BAND)  # type: ignore[arg-type]
            shade_recessions(panel, frame.index, shading)
            if beside is None:
                panel.set_title(label)
        if beside is not None:
            axes[0].plot(
                plots.along(beside.index), beside, color=plots.PALETTE[1], linewidth=1, label=beside.name
            )
            axes[0].legend()
        return figure

    data = next(iter(bands.values())) if len(bands) == 1 else _side_by_side(bands)
    return Chart(name, title, draw, data if beside is None else pd.concat([data, beside], axis=1), _BAND_NOTE)


def lines_chart(
    name: str,
    title: str,
    frame: pd.DataFrame,
    shading: Recessions,
    note: str,
    more: pd.DataFrame | None = None,
) -> Chart:
    """The columns as lines. `more` is only written out with them."""
    chart = panels_chart(name, title, {"": frame}, shading, note)
    return Chart(name, title, chart.draw, pd.concat([frame, more], axis=1), note)


def panels_chart(
    name: str, title: str, frames: Mapping[str, pd.DataFrame], shading: Recessions, note: str
) -> Chart:
    """One panel of lines for each frame."""

    def draw() -> Figure:
        figure, axes = plots.panels(len(frames), columns=2, height=3.4 if len(frames) == 1 else 2.3)
        for panel, (label, frame) in zip(axes, frames.items(), strict=True):
            panel.axhline(0, color="0.6", linewidth=0.6)
            panel.plot(plots.along(frame.index), frame.to_numpy(float))
            shade_recessions(panel, frame.index, shading)
            panel.set_title(label)
            panel.margins(x=0)
        if frame.shape[1] > 1:
            figure.legend(
                panel.lines[1:], frame.columns, loc="outside lower center", ncols=min(frame.shape[1], 4)
            )
        return figure

    return Chart(name, title, draw, _side_by_side(frames), note)


def shares_chart(shares: Mapping[str, pd.DataFrame]) -> Chart:
    def draw() -> Figure:
        figure, axes = plots.panels(len(shares), columns=2, height=3.0)
        for panel, (label, frame) in zip(axes, shares.items(), strict=True):
            layers = panel.stackplot(plots.along(frame.index), frame.to_numpy().T, alpha=0.85)
            panel.set_title(label)
            panel.margins(0)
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
        figure, axes = plots.panels(len(rows) * len(shown), columns=len(shown), height=1.3)
        for panel, (row, column) in zip(axes, np.ndindex(len(rows), len(shown)), strict=True):
            plots.plot_densities(panel, {"": draws[:, shown[column], row]}, bins=25)
            ends = np.quantile(draws[:, shown[column], row], [0.05, 0.95])
            panel.set_xticks(ends, [f"{end:.2g}" for end in ends], rotation=30)
            panel.tick_params(labelsize=6)
            panel.set_title(regressors[shown[column]].replace("(", "\n(") if row == 0 else "", fontsize=6)
            panel.set_ylabel(rows[row] if column == 0 else "", fontsize=7)
        return figure

    return Chart(
        "coefficients",
        "Posterior of the VAR's coefficients",
        draw,
        note="One row an equation. Ticks mark the 5% and 95% quantiles.",
    )


def _side_by_side(frames: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(
        [frame.add_prefix(f"{label}: " if label else "") for label, frame in frames.items()], axis=1
    )
