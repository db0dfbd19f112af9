"""The report of a comparison of samplers."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Protocol

import pandas as pd

from zoo.contract import Fitted
from zoo.contract.content import Chart, Page, Table
from zoo.diagnostics.agreement import Agreement
from zoo.report.fit_page import data_fact, density_figure, parameter_rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LOG_SCALE_RATIO = 50
_HEADINGS = {
    "max_r_hat": "max R-hat",
    "min_ess": "min ESS",
    "ess_per_second": "ESS/s",
    "compile_seconds": "compile s",
    "warmup_seconds": "warm-up s",
    "sampling_seconds": "sampling s",
}


class Compared(Protocol):
    """What this page reads of a `zoo.Comparison`."""

    @property
    def fits(self) -> Mapping[str, Fitted]: ...
    @property
    def best(self) -> Fitted: ...
    @property
    def agreement(self) -> Agreement: ...
    def summary(self) -> pd.DataFrame: ...
    def verdict(self) -> str: ...


def overview(comparison: Compared) -> Page:
    best, fits = comparison.best, comparison.fits
    means = pd.DataFrame({name: parameter_rows(fit)["mean"] for name, fit in fits.items()})
    errors = pd.concat([parameter_rows(fit)["mcse_mean"] for fit in fits.values()], axis=1)
    means = means.assign(
        **{"largest MC error": errors.max(axis=1), "posterior sd": parameter_rows(best)["sd"]}
    )
    speed_note = (
        "ESS/s is the smallest bulk ESS of the monitored quantities, per second of warm-up and sampling."
    )
    parts = [
        Table("samplers", "Samplers", comparison.summary().rename(columns=_HEADINGS), speed_note),
        Table("means", "Posterior means", means),
    ]
    if comparison.agreement.agree is not None:
        note = "z is a gap between means in Monte Carlo errors. The limit holds false alarms to 1% over all of them."
        parts.append(Table("agreement", "Agreement", comparison.agreement.pairs, note))
    warnings = [
        f"{name}: {warning}" for name, fit in fits.items() for warning in fit.record["sampler_warnings"]
    ]
    return Page(
        f"{best.record['model']}: samplers compared",
        comparison.verdict(),
        bool(comparison.agreement.agree),
        {"Data": data_fact(best)},
        [*warnings, *best.analysis.warnings],
        {"Notes": best.record["notes"]},
        parts,
    )


def compare_page(comparison: Compared) -> Page:
    page, best = overview(comparison), comparison.best
    samplers = best.model.samplers()
    facts = {**page.facts, **{name: samplers[name].about for name in comparison.fits if name in samplers}}
    facts["Results"] = f"The model's own tables and figures below come from {best.record['sampler']}."
    parts = [*page.parts, *charts_of(comparison), *best.analysis.tables, *best.analysis.charts]
    return replace(page, facts=facts, parts=parts)


def charts_of(comparison: Compared) -> list[Chart]:
    overlaid = "Samplers of one posterior should differ by Monte Carlo error alone."
    speed = "The smallest bulk ESS of the monitored quantities, per second of warm-up and sampling, without compiling."
    rates = comparison.summary()[["ess_per_second"]]
    return [
        Chart("posteriors", "Posteriors, overlaid", lambda: _posteriors(comparison), note=overlaid),
        Chart("speed", "Effective draws per second", lambda: _speed(comparison.summary()), rates, speed),
    ]


def _posteriors(comparison: Compared) -> Figure:
    from zoo.report.plots import legend_below

    figure = density_figure(comparison.fits, comparison.best, height=1.8)
    legend_below(figure, figure.axes[0])
    return figure


def _speed(table: pd.DataFrame) -> Figure:
    from zoo.report.plots import PALETTE, panels

    figure, (axes,) = panels(height=0.9 + 0.35 * len(table))
    names = [
        name if converged else f"{name} (not converged)" for name, converged in table["converged"].items()
    ]
    rates = table["ess_per_second"].fillna(0)
    bars = axes.barh(names, rates, height=0.65, color=PALETTE)
    axes.bar_label(bars, [f"{rate:,.0f}" if rate >= 100 else f"{rate:.3g}" for rate in rates], padding=4)
    for bar, converged in zip(bars, table["converged"], strict=True):
        if not converged:
            bar.set(hatch="///", edgecolor="white", linewidth=0)
    if 0 < _LOG_SCALE_RATIO * rates.min() < rates.max():
        axes.set_xscale("log")
        axes.set_xlim(rates.min() / 3, rates.max() * 2)
    else:
        axes.margins(x=0.1)
    axes.invert_yaxis()
    axes.tick_params(axis="y", length=0, labelsize=9)
    axes.set_xlabel("effective draws per second" + " (log scale)" * (axes.get_xscale() == "log"))
    return figure
