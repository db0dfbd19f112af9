"""The long-run relation's three parts: the hidden trend, each regressor's contribution, and what is left."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.dates import AutoDateLocator
from matplotlib.figure import Figure

from zoo.models.cay.options import CayOptions
from zoo.report import plots
from zoo.report.content import Chart
from zoo.runs.fit import Fit

_MOST_DRAWS = 4000
_NOTE = "Posterior mean and 90% band, in the target's units."


def charts(options: CayOptions, fit: Fit) -> list[Chart]:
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
    return [
        Chart("trend", "The hidden trend", partial(_trend, trend, options.target), trend, _NOTE),
        Chart(
            "trend_change",
            "The trend's change since the first date",
            partial(_paths, {"": change}),
            change,
            f"Free of the doubt about the intercept, which widens the band above. {_NOTE}",
        ),
        Chart(
            "stationary",
            "The stationary part",
            partial(_paths, {"": stationary}),
            stationary,
            f"The target less slopes × regressors and the trend. {_NOTE}",
        ),
        Chart(
            "effects",
            "Each regressor's effect since the first date",
            partial(_paths, effects),
            pd.concat(effects, names=["regressor"]),
            f"Slope × the regressor's change. {_NOTE}",
        ),
    ]


def _trend(trend: pd.DataFrame, target: str) -> Figure:
    figure, (axes,) = plots.panels(height=3.2)
    plots.plot_bands(axes, trend, label="trend (intercept + random walk)")
    axes.plot(
        plots.along(trend.index),
        trend["gap"],
        color=plots.PALETTE[1],
        linewidth=1,
        label=f"the target ({target}) less slopes × regressors",
    )
    axes.legend()
    return figure


def _paths(paths: dict[str, pd.DataFrame]) -> Figure:
    figure, axes = plots.panels(len(paths), columns=3)
    for panel, (name, bands) in zip(axes, paths.items(), strict=True):
        plots.plot_bands(panel, bands)
        panel.axhline(0, color="grey", linewidth=0.6)
        panel.set_title(name)
        panel.xaxis.set_major_locator(AutoDateLocator(minticks=2, maxticks=6))
    return figure
