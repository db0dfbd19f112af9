"""The target beside the part of it that the predictor foresees."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from zoo.contract import Fitted
from zoo.contract.content import Chart
from zoo.models.predictive_regression.options import PredictiveOptions
from zoo.report import plots
from zoo.report.recessions import shade_recessions, shading_note

_MOST_DRAWS = 4000


def charts(options: PredictiveOptions, fit: Fitted) -> list[Chart]:
    arrays, dates = fit.problem.arrays, fit.problem.coords["date"]
    coefficients = np.column_stack([fit.draws(name, _MOST_DRAWS) for name in ("intercept", "slope")])
    predicted = plots.bands_of(coefficients @ np.asarray(arrays.design.regressors[1:]).T, dates)
    predicted["target"] = np.asarray(arrays.observed["target"])
    note = "Intercept + slope × last period's predictor: posterior mean and 90% band."
    note += shading_note(options.recessions)
    draw = partial(_predicted, predicted, options)
    return [Chart("predicted", "The predictable part", draw, predicted, note)]


def _predicted(predicted: pd.DataFrame, options: PredictiveOptions) -> Figure:
    figure, (axes,) = plots.panels(height=3.1)
    shade_recessions(axes, predicted.index, options.recessions)
    label = f"observed {options.target}"
    axes.plot(plots.along(predicted.index), predicted["target"], color="0.35", linewidth=0.8, label=label)
    plots.plot_bands(axes, predicted, label=f"predicted from {options.predictor}")
    axes.set_ylabel(options.target)
    plots.legend_below(figure, axes)
    return figure
