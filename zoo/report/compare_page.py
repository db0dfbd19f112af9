"""The report of a comparison of samplers."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import pandas as pd

from zoo.report.content import Chart, Page, Table
from zoo.report.fit_page import data_fact, parameter_rows, telling_draws

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from zoo.runs.comparison import Comparison

_HEADINGS = {
    "max_r_hat": "max R-hat",
    "min_ess": "min ESS",
    "ess_per_second": "ESS/s",
    "compile_seconds": "compile s",
    "warmup_seconds": "warm-up s",
    "sampling_seconds": "sampling s",
}


def overview(comparison: Comparison) -> Page:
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
    if comparison.agree is not None:
        note = "z is a gap between means in Monte Carlo errors. The limit holds false alarms to 1% over all of them."
        parts.append(Table("agreement", "Agreement", comparison.agreement.pairs, note))
    warnings = [
        f"{name}: {warning}" for name, fit in fits.items() for warning in fit.record["sampler_warnings"]
    ]
    return Page(
        f"{best.record['model']}: samplers compared",
        comparison.verdict(),
        bool(comparison.agree),
        {"Data": data_fact(best)},
        [*warnings, *best.analysis.warnings],
        {"Notes": best.record["notes"]},
        parts,
    )


def compare_page(comparison: Comparison) -> Page:
    page, best = overview(comparison), comparison.best
    samplers = best.model.samplers()
    facts = {**page.facts, **{name: samplers[name].about for name in comparison.fits}}
    facts["Results"] = f"The model's own tables and figures below come from {best.record['sampler']}."
    charts = [
        Chart("posteriors", "Posteriors, overlaid", lambda: _posteriors(comparison)),
        Chart(
            "speed",
            "Effective draws per second",
            lambda: _speed(comparison),
            comparison.summary()[["ess_per_second"]],
        ),
    ]
    return replace(
        page, facts=facts, parts=[*page.parts, *charts, *best.analysis.tables, *best.analysis.charts]
    )


def _posteriors(comparison: Comparison) -> Figure:
    from zoo.report.plots import panels, plot_densities

    labels = pd.Index(telling_draws(comparison.best))
    draws = {name: telling_draws(fit, labels) for name, fit in comparison.fits.items()}
    figure, axes = panels(len(labels), columns=3, height=1.9)
    for panel, label in zip(axes, labels, strict=True):
        plot_densities(panel, {name: values[label].ravel() for name, values in draws.items()})
        panel.set_title(label)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=len(draws))
    return figure


def _speed(comparison: Comparison) -> Figure:
    from zoo.report.plots import PALETTE, panels

    table = comparison.summary()
    figure, (axes,) = panels(height=0.9 + 0.35 * len(table))
    names = [
        name if converged else f"{name} (not converged)" for name, converged in table["converged"].items()
    ]
    axes.bar_label(
        axes.barh(names, table["ess_per_second"].fillna(0), color=PALETTE), fmt="{:,.1f}", padding=4
    )
    axes.invert_yaxis()
    axes.margins(x=0.1)
    axes.set_xlabel("smallest bulk ESS per second")
    return figure
