"""The paper's figures: responses with pointwise bands, for one model or for several overlaid."""

import re
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from zoo.contract.content import Chart
from zoo.report.plots import PALETTE, legend_below, panels, plot_bands, zero_line

_TITLES = {
    "gini": "Gini coefficient",
    "ratio_90_10": "90-10 ratio",
    "sd": "Std. deviation",
    "mean": "Mean",
    "share_below": "Share below, pts",
}
_UNITS = {"horizon": "change in density", "measure": "percent of steady state"}
_WIDEST_BAND = 8
"""In units of the medians' range. A rescaled shock can have bands that would flatten its median to a line."""


def band_frame(bands: xr.DataArray, panel: str, along: str) -> pd.DataFrame:
    """One shock's bands with a row for each panel and point, and a column for each quantile."""
    ordered = bands.transpose(panel, along, "quantile")
    index = pd.MultiIndex.from_product(
        [bands[panel].to_numpy(), bands[along].to_numpy()], names=[panel, along]
    )
    return pd.DataFrame(ordered.to_numpy().reshape(len(index), -1), index, bands["quantile"].to_numpy())


def response_chart(
    name: str, title: str, cases: Mapping[str, pd.DataFrame], note: str, variable: str = ""
) -> Chart:
    """A panel for each value of the frames' first index level. A column `at_mean` is drawn as a dotted line."""
    data = pd.concat(cases, names=["case"]) if len(cases) > 1 else next(iter(cases.values()))
    return Chart(name, title, partial(_draw_responses, cases, variable), data, note)


def _draw_responses(cases: Mapping[str, pd.DataFrame], variable: str) -> Figure:
    first = next(iter(cases.values()))
    (panel, along), names = first.index.names, first.index.unique(0)
    columns = 5 if len(names) in (5, 9, 10) else 4 if len(names) != 6 else 3
    height = 1.8 + 0.6 / -(-len(names) // columns)
    figure, axes = panels(len(names), columns, height=height)
    for place, name in zip(axes, names, strict=True):
        zero_line(place)
        shown = {
            label: frame.xs(name).replace([np.inf, -np.inf], np.nan)
            for label, frame in cases.items()
            if name in frame.index.unique(0)
        }
        for label, bands in shown.items():
            lower, median, upper = bands.columns[:3]
            colour = PALETTE[list(cases).index(label) % len(PALETTE)]
            plot_bands(place, bands, centre=median, shade=((lower, upper),), colour=colour, label=label)
            if "at_mean" in bands and len(cases) == 1:
                place.plot(bands["at_mean"], ":", color=PALETTE[1], label="At the posterior-mean parameters")
        _cut_wide_bands(place, list(shown.values()))
        title = {"horizon": f"Horizon {name}", "measure": _measure_title(name)}.get(panel, name)
        place.set_title(title, fontsize=9)
        place.locator_params(nbins=4)
        place.locator_params(axis="x", integer=along == "horizon")
    for place in axes[::columns]:
        place.set_ylabel(_UNITS.get(panel, "each series' own units"))
    for place in axes[-min(columns, len(axes)) :]:
        place.set_xlabel("periods after shock" if along == "horizon" else variable, fontsize=8)
    legend_below(figure, axes[0])
    return figure


def _measure_title(name: str) -> str:
    return _TITLES.get(name) or re.sub(r"^p(?=\d)", "Percentile ", str(name))


def _cut_wide_bands(axes: Axes, cases: Sequence[pd.DataFrame]) -> None:
    """Keep the medians readable, and say in the panel how far a band that is cut off goes."""
    lower, median, upper = (pd.concat([bands.iloc[:, at] for bands in cases]) for at in range(3))
    low, high = min(median.min(), 0), max(median.max(), 0)
    reach = _WIDEST_BAND * max(high - low, (upper - lower).median() / 2)
    if not reach > 0:
        return
    ends = {"bottom": min(lower.min(), 0) - reach / 20, "top": max(upper.max(), 0) + reach / 20}
    for end, limit, side, height in (
        (lower.min(), low - reach, "bottom", 0.02),
        (upper.max(), high + reach, "top", 0.98),
    ):
        if abs(end) > 1.5 * abs(limit):
            ends[side] = limit
            reached = f"band to {float(f'{end:.2g}'):g}".replace("-", "−")
            axes.text(
                1, height, reached, transform=axes.transAxes, ha="right", va=side, fontsize=7, color="0.35"
            )
    if axes.texts:
        axes.set_ylim(**ends)


def draw_steady_density(density: pd.Series, variable: str) -> Figure:
    figure, (axes,) = panels(height=2.4)
    axes.fill_between(density.index, density, alpha=0.2, linewidth=0)
    axes.plot(density)
    axes.margins(x=0)
    axes.set(xlabel=variable, ylabel="density", ylim=(0, None))
    return figure
