"""A forecast as a report: fan charts, tables, and the revision."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from zoo.contract.content import Chart, Page, Table
from zoo.forecasting.result import Forecast
from zoo.report.recessions import shade_recessions, shading_note
from zoo.runs.output import source_facts

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PANELS_A_FIGURE = 12
_HISTORY_PERIODS = 24
_REVISED_PERIODS = 4
_MOST_BRIEF_ROWS = 24


def forecast_page(forecast: Forecast, brief: bool) -> Page:
    facts, dates = forecast.facts, forecast.dates
    shown = {
        "Data": facts["data"],
        "New data": facts["new_data"],
        **source_facts(facts["sources"]),
        "Fitted through": str(facts["sample_end"]),
        "Posterior draws": f"{facts['draws']:,}, with seed {facts['seed']}",
    }
    kind = "Forecast" if forecast.baseline is None else "Conditional forecast"
    tables = [
        Table(
            "forecast", kind, forecast.table, "Bands count the uncertainty of parameters, states and shocks."
        )
    ]
    if forecast.revision is not None:
        assert forecast.previous is not None
        since = forecast.previous.dates[0] - _REVISED_PERIODS
        recent = forecast.revision[forecast.revision.index.get_level_values("date") >= since]
        tables.append(Table("revision", "Revision of the mean", recent, "revision.csv has every date."))
    if brief:
        tables = [_shortened(table, forecast) for table in tables]
    elif forecast.changes is not None and len(forecast.changes):
        tables.append(Table("changes", "New and revised values", forecast.changes))
    return Page(
        f"{forecast.model}: forecast",
        f"{kind} for {dates[0]} to {dates[-1]}"
        + ("." if facts["converged"] else ", from an UNCONVERGED run."),
        facts["converged"],
        {name: fact for name, fact in shown.items() if fact},
        forecast.warnings,
        {"Notes": forecast.notes},
        tables if brief else [*_charts(forecast), *tables],
    )


def _shortened(table: Table, forecast: Forecast) -> Table:
    """For a terminal: the latent paths, and then the series too, only at the origin and the horizon's ends."""
    frame, dates = table.frame, forecast.dates
    if len(frame) <= _MOST_BRIEF_ROWS:
        return table
    ends = frame.index.get_level_values("date").isin([dates[0] - 1, dates[0], dates[-1]])
    observed = frame.index.get_level_values("series").isin(forecast.data.columns)
    kept = ends | observed if observed.sum() <= _MOST_BRIEF_ROWS else ends
    return Table(table.name, table.title, frame[kept], f"{table.name}.csv has every date.")


def _charts(forecast: Forecast) -> list[Chart]:
    observed = list(forecast.data)
    latent = [name for name in forecast.names if name not in observed]
    recent = forecast.dates[0] - max(_HISTORY_PERIODS, 2 * len(forecast.dates))
    note = "The median, with 68% and 90% bands." + shading_note(forecast.recessions)
    groups = [("fan", "Forecast", observed, recent), ("latent", "Latent paths", latent, recent)]
    if any(len(forecast.laws[name].dates) > len(forecast.dates) + 2 * _HISTORY_PERIODS for name in latent):
        groups.append(("latent_history", "Latent paths over the whole sample", latent, None))
    charts, bands = [], {name: forecast.bands(name) for name in forecast.names}
    for stem, title, names, since in groups:
        for number, first in enumerate(range(0, len(names), _PANELS_A_FIGURE), 1):
            own = {name: bands[name].loc[since:] for name in names[first : first + _PANELS_A_FIGURE]}
            numbers = pd.concat(own, names=["series", "date"]).swaplevel()
            name = stem if number == 1 else f"{stem}_{number}"
            charts.append(Chart(name, title, partial(_fans, forecast, own, since), numbers, note))
    return charts


def _fans(forecast: Forecast, bands: dict[str, pd.DataFrame], since: pd.Period | None) -> Figure:
    from zoo.report.plots import panels

    columns = 1 if len(bands) == 1 or (since is None and len(bands) < 4) else 2 if len(bands) <= 8 else 3
    figure, all_axes = panels(len(bands), columns, height=3.4 if len(bands) == 1 else 2.4)
    legend: dict[str, Artist] = {}
    for axes, (name, own) in zip(all_axes, bands.items(), strict=True):
        _fan(axes, forecast, name, own, since)
        handles, labels = axes.get_legend_handles_labels()
        legend |= dict(zip(labels, handles, strict=True))
    figure.legend(list(legend.values()), list(legend), loc="outside lower center", ncols=len(legend))
    return figure


def _fan(axes: Axes, forecast: Forecast, name: str, bands: pd.DataFrame, since: pd.Period | None) -> None:
    from zoo.report.plots import LINE_STYLES, PALETTE, along, plot_bands

    shown = bands.index
    if name in forecast.data:
        data = forecast.data[name].dropna()
        history = data.loc[since:]
        axes.plot(along(history.index), history, color="black", label="data")
        if forecast.changes is not None:
            new = history[[(date, name) in forecast.changes.index for date in history.index]]
            if len(new):
                axes.plot(along(new.index), new, "o", color="black", fillstyle="none", label="new", zorder=3)
        # The fan opens from the last observation, even if that lies before the system's first date.
        tip = pd.DataFrame(data.iloc[-1], history.index[-1:], bands.columns)
        shown, bands = shown.union(history.index), pd.concat([tip, bands.loc[data.index[-1] + 1 :]])
    plot_bands(axes, bands, centre="q50", shade=(("q05", "q95"), ("q16", "q84")), label="median")
    if len(bands) == 1:  # a band of one date has no width
        axes.vlines(along(bands.index), bands["q05"], bands["q95"], color=PALETTE[0], clip_on=False)
        axes.plot(along(bands.index), bands["q50"], "_", color=PALETTE[0], markersize=10, clip_on=False)
    rivals = {"before the new data": forecast.previous, "without the conditions": forecast.baseline}
    for colour, dashes, (label, rival) in zip(PALETTE[1:], LINE_STYLES[1:], rivals.items(), strict=False):
        if rival is not None:
            dates = rival.dates_of(name) if name in forecast.data else bands.index
            median = rival.laws[name].at(dates).quantiles([0.5])[0]
            axes.plot(along(dates), median, color=colour, linestyle=dashes, label=label)
    if name in forecast.conditions:
        given = forecast.conditions[name].dropna().loc[: forecast.dates[-1]]
        axes.plot(along(given.index), given, "o", color="black", markersize=3.5, clip_on=False, label="given")
    axes.axvline(along(forecast.dates - 1)[0], color="0.5", linewidth=0.8, linestyle=":")
    shade_recessions(
        axes, shown[shown < forecast.dates[0]].union(forecast.dates[:1] - 1), forecast.recessions
    )
    axes.set_title(name)
