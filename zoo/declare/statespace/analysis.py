"""The report of a declared state-space model."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from matplotlib.figure import Figure
from scipy import stats

from zoo.contract import Arrays, Fitted, Sites
from zoo.contract.content import Analysis, Chart, Table
from zoo.declare.analysis import density_chart, unused_warnings
from zoo.declare.parsed import VOLATILITY
from zoo.declare.statespace.conditionals import standard_shocks
from zoo.declare.statespace.program import LOG_VARIANCE, STATES, draw_states
from zoo.declare.statespace.structure import Point, Structure
from zoo.families.level_variance.reporting import data_table, parameter_table
from zoo.kernels.fuse import map_draws
from zoo.report.plots import along, bands_of, panels, plot_bands, zero_line
from zoo.report.recessions import Recessions, shade_recessions

_DRAWS = 500
_PANELS_A_FIGURE = 8


@partial(jax.jit, static_argnums=(0, 1))
def _smoothed(structure: Structure, count: int, draws: Sites, arrays: Arrays) -> tuple[Array, Sites]:
    """For each draw: the observables without noise, and each shock in its own sds, NaN where nothing reveals it."""

    def one(pair: tuple[Array, Sites]) -> tuple[Array, Sites]:
        key, sites = pair
        if structure.volatile:
            sites = sites | {LOG_VARIANCE: 2 * jnp.log(sites[VOLATILITY])}
        sites = sites | draw_states(structure, arrays, key, sites)
        shocks, revealed = standard_shocks(structure, arrays, sites)
        signal = Point(structure, sites, arrays.design).measures(sites[STATES])[:, : len(structure.series)]
        for error, observable in structure.equations.errors.items():
            if error in structure.equations.correlated:  # it is a state, so the measures hold it
                values = sites[STATES][:, structure.layout.states.index((error, 0))]
                signal = signal.at[:, structure.series.index(observable)].add(-values)
        return signal, {name: jnp.where(revealed[name], values, jnp.nan) for name, values in shocks.items()}

    return map_draws(one, (jax.random.split(jax.random.key(0), count), draws))


def _figure(bands: pd.DataFrame, recessions: Recessions) -> Figure:
    """`bands` are indexed by (panel, date). A column "data" is drawn as dots."""
    groups = bands.groupby(level=0, sort=False)
    figure, grid = panels(len(groups), 1 if len(groups) <= 4 else 2, height=3.2 if len(groups) == 1 else 2.0)
    for axes, (name, rows) in zip(grid, groups, strict=True):
        rows = rows.droplevel(0)
        shade_recessions(axes, rows.index, recessions)
        if "data" in rows:
            axes.plot(along(rows.index), rows["data"], ".", color="black", markersize=3)
        plot_bands(axes, rows, shade=(("q05", "q95"), ("q16", "q84")))
        if rows["q05"].min() < 0 < rows["q95"].max():
            zero_line(axes)
        axes.set_title(str(name))
    return figure


def _shock_table(shocks: dict[str, np.ndarray]) -> list[Table]:
    """At a posterior draw of a right model, the standardised shocks are independent standard normals."""
    rows = {}
    for name, draws in shocks.items():
        values = draws[:, np.isfinite(draws[0])]
        if values.shape[1] < 8:
            continue
        centred = values - values.mean(axis=1, keepdims=True)
        rows[name] = {
            "mean": values.mean(),
            "sd": values.std(axis=1).mean(),
            "autocorrelation": ((centred[:, 1:] * centred[:, :-1]).sum(1) / (centred**2).sum(1)).mean(),
            "kurtosis": stats.kurtosis(values, axis=1, fisher=False).mean(),
            "largest": np.abs(values).max(axis=1).mean(),
        }
    note = (
        "Posterior means of statistics of each shock, divided by its standard deviation at each date. A model that "
        "fits has mean 0, sd 1, autocorrelation 0 and kurtosis 3; a high kurtosis calls for stochastic volatility."
    )
    frame = pd.DataFrame(rows).T.rename_axis("shock")
    return [Table("shocks", "Standardised shocks", frame, note)] if rows else []


def analyse(structure: Structure, fit: Fitted, recessions: Recessions) -> Analysis:
    equations, data = structure.equations, fit.problem.context
    draws = {name: fit.draws(name, _DRAWS) for name in equations.drawn}
    count = len(next(iter(draws.values()))) if draws else _DRAWS
    signal, shocks = jax.device_get(_smoothed(structure, count, draws, fit.problem.arrays))

    charts = []

    def add_charts(name: str, title: str, note: str, bands: dict[str, pd.DataFrame]) -> None:
        note += " Posterior mean, with 68% and 90% bands."
        for page, first in enumerate(range(0, len(bands), _PANELS_A_FIGURE), 1):
            frame = pd.concat(dict(list(bands.items())[first : first + _PANELS_A_FIGURE]), names=["series"])
            file = name if page == 1 else f"{name}_{page}"
            charts.append(Chart(file, title, partial(_figure, frame, recessions), frame, note))

    paths = {name: fit.bands(name) for name in equations.paths}
    add_charts("smoothed", "Smoothed variables", "Given the whole sample.", paths)
    volatility = {name: fit.bands(VOLATILITY).loc[name] for name in structure.volatile}
    add_charts(VOLATILITY, "Stochastic volatility", "Each shock's standard deviation.", volatility)
    noisy = {*structure.layout.noise, *(equations.errors.get(name) for name in equations.correlated)}
    fitted = {
        name: bands_of(signal[:, :, column], data.index).assign(data=data[name])
        for column, name in enumerate(structure.series)
        if name in noisy or data[name].isna().any()
    }
    add_charts("fitted", "Observables without their noise", "The dots are the data.", fitted)

    tables = [data_table(data)]
    if priors := structure.priors:
        tables.append(table := parameter_table(fit, priors))
        charts.append(density_chart(table.name, table, priors, {name: fit.draws(name) for name in priors}))
    if equations.rows:
        starts = pd.Series(structure.starts.kinds()).rename_axis("state").to_frame("start")
        tables.append(Table("starts", "How the states start", starts))
    return Analysis([*tables, *_shock_table(shocks)], charts, unused_warnings(structure.unused_parameters()))
