"""The long-run relation's three parts: the hidden trend, each regressor's contribution, and what is left."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from zoo.contract import Fitted
from zoo.contract.content import Chart
from zoo.models.cay.options import CayOptions
from zoo.report import plots
from zoo.report.recessions import shade_recessions, shading_note

_MOST_DRAWS = 4000


def charts(options: CayOptions, fit: Fitted) -> list[Chart]:
    dates, slopes = fit.problem.coords["date"], fit.draws("slope", _MOST_DRAWS)
    levels = fit.problem.context.levels.loc[dates]
    regressors = levels[options.regressors].to_numpy()
    gap = levels[options.target].to_numpy() - slopes @ regressors.T
    trend = fit.bands("trend").assign(gap=gap.mean(axis=0))
    paths = fit.draws("trend", _MOST_DRAWS)
    change = plots.bands_of(paths - paths[:, :1], levels.index)
    stationary = plots.bands_of(gap - paths, levels.index)
    moves = regressors - levels[options.regressors].bfill().to_numpy()[0]
    effects = {
        name: plots.bands_of(np.outer(slopes[:, i], moves[:, i]), levels.index)
        for i, name in enumerate(options.regressors)
    }
    band = "Posterior mean and 90% band." + shading_note(options.recessions)

    def chart(name: str, title: str, about: str, panels: dict[str, pd.DataFrame]) -> Chart:
        data = panels[""] if "" in panels else pd.concat(panels, names=["regressor"])
        return Chart(name, title, partial(_paths, options, panels), data, f"{about} {band}")

    without_intercept = "Free of the doubt about the intercept, which widens the band above."
    remainder = "The target less slopes × regressors and the trend."
    return [
        Chart("trend", "The hidden trend", partial(_trend, options, trend), trend, band),
        chart("trend_change", "The trend's change since the first date", without_intercept, {"": change}),
        chart("stationary", "The stationary part", remainder, {"": stationary}),
        chart(
            "effects",
            "Each regressor's effect since the first date",
            "Slope × the regressor's change.",
            effects,
        ),
    ]


def _trend(options: CayOptions, trend: pd.DataFrame) -> Figure:
    figure, (axes,) = plots.panels(height=3.1)
    shade_recessions(axes, trend.index, options.recessions)
    plots.plot_bands(axes, trend, label="trend (intercept + random walk)")
    label = f"{options.target} less slopes × regressors"
    axes.plot(plots.along(trend.index), trend["gap"], color=plots.PALETTE[1], linewidth=1, label=label)
    axes.set_ylabel(f"units of {options.target}")
    plots.legend_below(figure, axes)
    return figure


def _paths(options: CayOptions, paths: dict[str, pd.DataFrame]) -> Figure:
    figure, axes = plots.panels(len(paths), columns=3, height=2.6, sharey=True)
    for panel, (name, bands) in zip(axes, paths.items(), strict=True):
        shade_recessions(panel, bands.index, options.recessions)
        plots.zero_line(panel)
        plots.plot_bands(panel, bands)
        panel.set_title(name)
    for panel in axes[::3]:
        panel.set_ylabel(f"units of {options.target}")
    return figure
