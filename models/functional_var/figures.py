"""The paper's figures: responses with pointwise bands, for one model or for several overlaid."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from zoo.report.content import Chart
from zoo.report.plots import PALETTE, panels, plot_bands

_TITLES = {
    "gini": "Gini coefficient",
    "ratio_90_10": "90-10 ratio",
    "sd": "Standard deviation",
    "mean": "Mean",
    "share_below": "Share below (points)",
}


def band_frame(bands: xr.DataArray, panel: str, along: str) -> pd.DataFrame:
    """One shock's bands with a row for each panel and point, and a column for each quantile."""
    ordered = bands.transpose(panel, along, "quantile")
    index = pd.MultiIndex.from_product(
        [bands[panel].to_numpy(), bands[along].to_numpy()], names=[panel, along]
    )
    return pd.DataFrame(ordered.to_numpy().reshape(len(index), -1), index, bands["quantile"].to_numpy())


def response_chart(name: str, title: str, cases: Mapping[str, pd.DataFrame], note: str) -> Chart:
    """A panel for each value of the frames' first index level. A column `at_mean` is drawn as a dotted line."""
    data = pd.concat(cases, names=["case"]) if len(cases) > 1 else next(iter(cases.values()))
    return Chart(name, title, partial(_draw_responses, cases), data, note)


def _draw_responses(cases: Mapping[str, pd.DataFrame]) -> Figure:
    first = next(iter(cases.values()))
    (panel, along), names = first.index.names, first.index.unique(0)
    columns = 5 if len(names) in (5, 9, 10) else 4 if len(names) != 6 else 3
    figure, axes = panels(len(names), columns, height=2.2, sharey=panel == "horizon")
    for place, name in zip(axes, names, strict=True):
        place.axhline(0, color="0.5", linewidth=0.6)
        for colour, (label, frame) in zip(PALETTE, cases.items(), strict=False):
            if name not in frame.index.unique(0):
                continue
            bands = frame.xs(name).replace([np.inf, -np.inf], np.nan)
            lower, median, upper = bands.columns[:3]
            plot_bands(place, bands, centre=median, shade=((lower, upper),), colour=colour, label=label)
            if "at_mean" in bands and len(cases) == 1:
                place.plot(
                    bands["at_mean"],
                    color=PALETTE[1],
                    linestyle=":",
                    label="At the posterior-mean parameters",
                )
        place.set_title(
            f"Horizon {name}"
            if panel == "horizon"
            else _TITLES.get(name, name)
            if panel == "measure"
            else name,
            fontsize=9,
        )
        place.locator_params(nbins=5)
        place.locator_params(axis="x", integer=along == "horizon")
    figure.supxlabel(
        "Periods after the shock" if along == "horizon" else "Level of the micro variable", fontsize=9
    )
    handles, labels = axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper right", ncols=len(labels))
    return figure


def draw_steady_density(density: pd.Series) -> Figure:
    figure, (axes,) = panels(height=2.4)
    axes.fill_between(density.index, density, alpha=0.2, linewidth=0)
    axes.plot(density)
    axes.margins(x=0)
    axes.set(xlabel="Level of the micro variable", ylim=(0, None))
    return figure
