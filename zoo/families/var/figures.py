"""Responses with pointwise bands, for one model or for several overlaid."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from zoo.report.plots import PALETTE, legend_below, panels, plot_bands, zero_line

_WIDEST_BAND = 8
"""In units of the medians' range. A rescaled shock can have bands that would flatten its median to a line."""


def draw_responses(
    cases: Mapping[str, pd.DataFrame],
    unit: str = "each series' own units",
    title: Callable[[str], str] = str,
    xlabel: str = "periods after shock",
) -> Figure:
    """A panel for each first index level of the cases' `band_frame`s. A column `at_mean` is a dotted line."""
    first = next(iter(cases.values()))
    names, along = first.index.unique(0), first.index.names[1]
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
        place.set_title(title(name), fontsize=9)
        place.locator_params(nbins=4)
        place.locator_params(axis="x", integer=along == "horizon")
    for place in axes[::columns]:
        place.set_ylabel(unit)
    for place in axes[-min(columns, len(axes)) :]:
        place.set_xlabel(xlabel, fontsize=8)
    legend_below(figure, axes[0])
    return figure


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
