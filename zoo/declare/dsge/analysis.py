"""The report of a DSGE model."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, partial
from typing import Any

import jax
import numpy as np
import pandas as pd

from zoo.base.errors import listed
from zoo.contract import Fitted
from zoo.contract.content import Analysis, Chart, Table
from zoo.declare.analysis import density_chart, unused_warnings
from zoo.declare.dsge import figures
from zoo.declare.dsge.economy import Economy
from zoo.declare.dsge.implications import SHARE_HORIZONS, Implications, implications
from zoo.families.level_variance.reporting import data_table, parameter_table, path_chart, predictive_table
from zoo.kernels.fuse import map_draws
from zoo.report.plots import bands_of
from zoo.report.recessions import Recessions

Groups = Mapping[str, tuple[str, Sequence[str]]]
"""Figures of responses by name, as (title, series)."""
Labels = Mapping[str, str]
"""Words for series and shocks in the figures."""

_DRAWS = 1000
_ROWS_A_FIGURE = 8
_ERROR = "measurement error"
# A mode this far below the best, in log density, holds no mass worth a warning.
_HARMLESS_GAP = 10.0


@lru_cache(maxsize=8)
def _compiled(economy: Economy, horizon: int) -> Callable[..., Implications]:
    one = partial(implications, economy, horizon)

    def each(draws: Any, arrays: Any) -> Implications:
        keys = jax.random.split(jax.random.key(0), len(next(iter(draws.values()))))
        return map_draws(lambda pair: one(pair[0], pair[1], arrays), (keys, draws))

    return jax.jit(each)


def _bands(draws: np.ndarray, **axes: Sequence[Any]) -> pd.DataFrame:
    index = pd.MultiIndex.from_product(axes.values(), names=list(axes))
    return bands_of(draws.reshape(len(draws), -1), index)


def _response_charts(paths: pd.DataFrame, groups: Groups, labels: Labels, remark: str) -> list[Chart]:
    """The model's own `groups`, then all other series a page at a time."""
    shown = {name for _, series in groups.values() for name in series}
    rest = [name for name in paths.index.unique("series") if name not in shown]
    most = 3 if labels else _ROWS_A_FIGURE  # labels are longer than symbols
    groups, charts = dict(groups), []
    for number, first in enumerate(range(0, len(rest), _ROWS_A_FIGURE), 1):
        page = rest[first : first + _ROWS_A_FIGURE]
        groups[f"responses_{number}"] = f"Responses of {listed(map(labels.get, page, page), most)}", page
    note = (
        "To one standard deviation at the mean variance; variables in logs are in percent. Mean and 90% band."
    )
    for name, (title, series) in groups.items():
        bands = pd.concat({one: paths.xs(one) for one in series}, names=["series"])
        draw = partial(figures.responses, bands.rename(labels))
        charts.append(Chart(name, title, draw, bands, note + remark))
    return charts


def _warnings(economy: Economy, fit: Fitted) -> list[str]:
    found = unused_warnings(economy.equations.unused_parameters())
    # Only the pilots of runs stored in format 1 have it.
    if (gap := float(getattr(fit.pilot, "rival_gap", np.inf))) < _HARMLESS_GAP:
        found.append(
            f"The search for a start found a second mode, {gap:.1f} log points below the best. All chains began "
            "at the best, so R-hat cannot tell whether the other has been missed."
        )
    return found


def analyse(
    economy: Economy, fit: Fitted, horizon: int, recessions: Recessions, groups: Groups, labels: Labels
) -> Analysis:
    data, variables = fit.problem.context, economy.equations.variables
    draws = {name: fit.draws(name, _DRAWS) for name in economy.equations.drawn}
    implied = jax.device_get(_compiled(economy, horizon)(draws, fit.problem.arrays))
    sources, series = economy.sources, economy.measure_names

    by_series = implied.responses.transpose(0, 3, 1, 2)
    responses = _bands(by_series, series=series, shock=sources, horizon=range(horizon + 1))
    by_series, horizons = implied.shares.transpose(0, 3, 2, 1), [*map(str, SHARE_HORIZONS), "long run"]
    shares = _bands(by_series, series=series, horizon=horizons, shock=[*sources, _ERROR]).dropna()
    if not (implied.shares[:, -1] > 0).any():
        shares = shares.drop(_ERROR, level="shock")
    by_series, parts = implied.history.transpose(0, 3, 1, 2), [*sources, "first state", "mean", _ERROR]
    history = _bands(by_series, series=data.columns, source=parts, date=data.index)
    smoothed = _bands(implied.smoothed.transpose(0, 2, 1), variable=variables, date=data.index)

    charts, parameters = [], parameter_table(fit, economy.priors)
    if economy.has_volatility:
        bands, level = fit.bands("volatility"), float(np.mean(economy.volatility_scale(draws)))
        title = "Common stochastic volatility"
        charts.append(path_chart("volatility", title, bands, level, recessions, "standard deviation"))
    ordering = ""
    if correlated := economy.equations.correlations.shocks:
        ordering = f" Correlated shocks are orthogonalised in the order {', '.join(correlated)}."
    charts += [
        *_response_charts(responses, groups, labels, ordering),
        Chart("variance_decomposition", "Variance decomposition",
              partial(figures.shares, shares.rename(labels)), shares,
              "Mean percent of the forecast-error variance, by horizon. "
              "A series that is known a period ahead has no bar at horizon 1." + ordering),
        Chart("historical_decomposition", "Historical decomposition",
              partial(figures.history, history.rename(labels, level="source").rename(labels, level="series")), history,
              "Posterior means; the CSV has the bands. Volatility's part is its effect through the risk terms."),
        Chart("smoothed", "Smoothed variables",
              partial(figures.smoothed, smoothed.rename(labels, level="variable"), recessions), smoothed,
              "Deviations from the deterministic steady state, in percent for variables in logs. Mean and 90% band."),
        density_chart("densities", parameters, economy.priors, draws),
    ]  # fmt: skip
    observables = series[len(variables) :][: data.shape[1]]
    long_run = shares.xs("long run", level="horizon")[["mean", "q05", "q95"]]
    long_run = long_run[long_run.index.isin(observables, level="series")]
    tables = [
        data_table(data),
        parameters,
        Table("long_run_shares", "Shares of the observables' variance, percent", long_run, ordering.strip()),
        *predictive_table(data, implied.replica),
    ]
    return Analysis(tables, charts, _warnings(economy, fit))
