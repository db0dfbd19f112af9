"""The report of a declared model."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
import pandas as pd

from zoo.base.errors import listed
from zoo.contract.content import Analysis, Chart, Table
from zoo.declare.dsge import figures
from zoo.declare.dsge.economy import Economy
from zoo.declare.dsge.implications import (
    SHARE_HORIZONS,
    Implications,
    implications,
    measure_names,
    source_names,
)
from zoo.families.level_variance.reporting import data_table, parameter_table, path_chart, predictive_table
from zoo.report.plots import bands_of

if TYPE_CHECKING:
    from zoo.declare.dsge.model import EquationModel
    from zoo.runs.fit import Fit

_DRAWS = 1000
_ROWS_A_FIGURE = 8
_ERROR = "measurement error"
# A mode this far below the best, in log density, holds no mass worth a warning.
_HARMLESS_GAP = 10.0


@lru_cache(maxsize=8)
def _compiled(economy: Economy, horizon: int) -> Callable[..., Implications]:
    def each(draws: Any, arrays: Any) -> Implications:
        keys = jax.random.split(jax.random.key(0), len(next(iter(draws.values()))))
        return jax.lax.map(
            lambda pair: implications(economy, horizon, pair[0], pair[1], arrays), (keys, draws)
        )

    return jax.jit(each)


def _bands(draws: np.ndarray, **axes: Sequence[Any]) -> pd.DataFrame:
    return bands_of(
        draws.reshape(len(draws), -1), pd.MultiIndex.from_product(axes.values(), names=list(axes))
    )


def response_chart(
    name: str, title: str, responses: pd.DataFrame, series: Sequence[str], labels: Mapping[str, str] = {}
) -> Chart:
    bands = pd.concat({one: responses.xs(one) for one in series}, names=["series"])
    note = (
        "To one standard deviation at the mean variance; variables in logs are in percent. Mean and 90% band."
    )
    return Chart(name, title, partial(figures.responses, bands.rename(labels)), bands, note)


def _response_charts(
    responses: pd.DataFrame, groups: Mapping[str, tuple[str, Sequence[str]]], labels: Mapping[str, str]
) -> list[Chart]:
    """The model's own `groups`, then all other series a page at a time."""
    shown = {name for _, series in groups.values() for name in series}
    rest = [name for name in responses.index.unique("series") if name not in shown]
    pages = [rest[first : first + _ROWS_A_FIGURE] for first in range(0, len(rest), _ROWS_A_FIGURE)]
    most = 3 if labels else _ROWS_A_FIGURE  # labels are longer than symbols
    others = {
        f"responses_{number}": (
            f"Responses of {listed((labels.get(name, name) for name in page), most)}",
            page,
        )
        for number, page in enumerate(pages, 1)
    }
    return [
        response_chart(name, title, responses, series, labels)
        for name, (title, series) in {**groups, **others}.items()
    ]


def _warnings(economy: Economy, fit: Fit) -> list[str]:
    found = []
    if unused := economy.equations.unused_parameters():
        found.append(f"The likelihood does not depend on {listed(unused)}, so its posterior is its prior.")
    # Only the pilots of runs stored in format 1 have it.
    if (gap := float(getattr(fit.pilot, "rival_gap", np.inf))) < _HARMLESS_GAP:
        found.append(
            f"The search for a start found a second mode, {gap:.1f} log points below the best. All chains began "
            "at the best, so R-hat cannot tell whether the other has been missed."
        )
    return found


def analyse(
    model: EquationModel,
    fit: Fit,
    groups: Mapping[str, tuple[str, Sequence[str]]],
    labels: Mapping[str, str] = {},
) -> Analysis:
    """`groups` are figures of responses, as (title, series). `labels` rename series and shocks in the figures."""
    economy, data = model.economy, fit.problem.context
    draws = {
        name: fit.draws(name, _DRAWS)
        for name in [*economy.scope.priors, *["volatility"] * economy.has_volatility]
    }
    implied = jax.device_get(_compiled(economy, model.horizon)(draws, fit.problem.arrays))
    sources, series = source_names(economy), measure_names(economy)

    responses = _bands(
        implied.responses.transpose(0, 3, 1, 2),
        series=series,
        shock=sources,
        horizon=range(model.horizon + 1),
    )
    horizons = [*map(str, SHARE_HORIZONS), "long run"]
    shares = _bands(
        implied.shares.transpose(0, 3, 2, 1), series=series, horizon=horizons, shock=[*sources, _ERROR]
    ).dropna()
    if not (implied.shares[:, -1] > 0).any():
        shares = shares.drop(_ERROR, level="shock")
    parts = [*sources, "first state", "mean", _ERROR]
    history = _bands(
        implied.history.transpose(0, 3, 1, 2), series=data.columns, source=parts, date=data.index
    )
    smoothed = _bands(
        implied.smoothed.transpose(0, 2, 1), variable=economy.equations.variables, date=data.index
    )

    charts, parameters = [], parameter_table(fit, economy.scope.priors)
    if economy.has_volatility:
        level = float(np.mean(economy.volatility_scale(draws)))
        charts.append(
            path_chart(
                "volatility",
                "Common stochastic volatility",
                fit.bands("volatility"),
                level,
                model.recessions,
                "standard deviation",
            )
        )
    ordering = ""
    if correlated := economy.equations.correlations.shocks:
        ordering = f" Correlated shocks are orthogonalised in the order {', '.join(correlated)}."
    charts += [
        *(replace(chart, note=chart.note + ordering) for chart in _response_charts(responses, groups, labels)),
        Chart("variance_decomposition", "Variance decomposition",
              partial(figures.shares, shares.rename(labels)), shares,
              "Mean percent of the forecast-error variance, by horizon. "
              "A series that is known a period ahead has no bar at horizon 1." + ordering),
        Chart("historical_decomposition", "Historical decomposition",
              partial(figures.history, history.rename(labels, level="source").rename(labels, level="series")), history,
              "Posterior means; the CSV has the bands. Volatility's part is its effect through the risk terms."),
        Chart("smoothed", "Smoothed variables",
              partial(figures.smoothed, smoothed.rename(labels, level="variable"), model.recessions), smoothed,
              "Deviations from the deterministic steady state, in percent for variables in logs. Mean and 90% band."),
        Chart("densities", "Priors and posteriors, overlaid",
              partial(figures.priors_and_posteriors, economy.scope.priors, draws), parameters.frame,
              "A posterior that lies on its prior has learnt little from the data."),
    ]  # fmt: skip
    observables = series[len(economy.equations.variables) :][: data.shape[1]]
    long_run = shares.xs("long run", level="horizon")[["mean", "q05", "q95"]]
    long_run = long_run[long_run.index.isin(observables, level="series")]
    tables = [
        data_table(data),
        parameters,
        Table("long_run_shares", "Shares of the observables' variance, percent", long_run, ordering.strip()),
        *predictive_table(data, implied.replica),
    ]
    return Analysis(tables, charts, _warnings(economy, fit))
