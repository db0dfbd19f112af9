"""The report of one run."""

from __future__ import annotations

import json
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from zoo.diagnostics.convergence import LEAST_ESS, MOST_R_HAT
from zoo.report.content import Chart, Page, Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from zoo.runs.fit import Fit

_MOST_LISTED_ELEMENTS = 12
_MOST_TRACES, _MOST_TRACED_CHAINS, _MOST_TRACED_DRAWS = 12, 7, 500


def overview(fit: Fit) -> Page:
    """The verdict, the warnings and the parameters: what the terminal and a notebook cell show."""
    record, seconds = fit.record, fit.record["seconds"]
    sampler = (
        f"{record['sampler']}: {record['chains']} chains of {record['warmup']:,} warm-up sweeps and "
        f"{record['draws']:,} draws, thinned by {record['thin']}; seed {record['seed']}"
    )
    facts = {
        "Data": data_fact(fit),
        "Sampler": sampler,
        "Seconds": ", ".join(f"{phase} {value:.1f}" for phase, value in seconds.items()),
    }
    estimates = parameter_rows(fit)[["mean", "sd", "q05", "q50", "q95", "mcse_mean", "ess_bulk", "r_hat"]]
    note = "Paths and other long results are in summary.csv."
    parts = [Table("parameters", "Posterior", estimates, note)]
    if fit.results:
        results = pd.DataFrame(
            {"value": [_in_full(value) for value in fit.results.values()]}, list(fit.results)
        )
        parts.append(Table("results", "Results", results.rename_axis("result")))
    passed = (
        f"Converged: largest R-hat {fit.verdict.max_r_hat:.3f}, smallest bulk ESS {fit.verdict.min_ess:,.0f}."
    )
    verdict, warnings = (passed, fit.warnings) if fit.converged else (fit.warnings[0], fit.warnings[1:])
    return Page(record["model"], verdict, fit.converged, facts, warnings, {"Notes": record["notes"]}, parts)


def fit_page(fit: Fit) -> Page:
    page, record = overview(fit), fit.record
    facts = {
        **({"Paper": fit.model.citation} if fit.model.citation else {}),
        **page.facts,
        "Options": json.dumps(record["options"], ensure_ascii=False),
        "Versions": ", ".join(f"{name} {version}" for name, version in record["versions"].items()),
    }
    *charts, traces = charts_of(fit)
    parts = [*page.parts, *fit.analysis.tables, *charts, _convergence(fit), *_blocks(fit), traces]
    return replace(page, facts=facts, parts=parts)


def charts_of(fit: Fit) -> list[Chart]:
    note = "Each colour is a chain. Chains that have converged cover the same range."
    return [*fit.analysis.charts, Chart("traces", "Traces", lambda: _traces(fit), note=note)]


def data_fact(fit: Fit) -> str:
    data, dates = fit.record["data"], fit.problem.coords.get("date")
    span = "" if dates is None else f" Results cover {dates[0]} to {dates[-1]}."
    return f"{'SIMULATED. ' if data['simulated'] else ''}{data['about']}{span}"


def parameter_rows(fit: Fit) -> pd.DataFrame:
    """The summary of the results that are short enough to list."""
    summary = fit.summary()
    short = summary.groupby("variable")["mean"].transform("size") <= _MOST_LISTED_ELEMENTS
    return summary[short] if short.any() else summary.head(_MOST_LISTED_ELEMENTS)


def telling_draws(fit: Fit, labels: pd.Index | None = None) -> dict[str, np.ndarray]:
    """(chain, draw) arrays of the quantities in `labels`: by default the monitored ones that are worth a panel."""
    summary = fit.summary()
    summary["cell"] = summary.groupby("variable").cumcount()
    if labels is None:
        moving = summary[summary["monitored"] & (summary["sd"] > 0)]
        listed = moving.index.isin(parameter_rows(fit).index)
        slowest_of_paths = moving[~listed].sort_values("ess_bulk").groupby("variable").head(1)
        rows = pd.concat(
            [moving[listed].head(_MOST_TRACES - min(3, len(slowest_of_paths))), slowest_of_paths]
        )
        labels = (rows if len(rows) else summary).index[:_MOST_TRACES]
    found = {}
    for label in labels:
        array = fit.posterior[summary.loc[label, "variable"]]
        found[label] = array[(..., *np.unravel_index(summary.loc[label, "cell"], array.shape[2:]))].to_numpy()
    return found


def _traces(fit: Fit) -> Figure:
    from zoo.report.plots import panels

    draws = telling_draws(fit)
    figure, axes = panels(len(draws), columns=3, height=1.7)
    for panel, (label, values) in zip(axes, draws.items(), strict=True):
        kept = np.arange(0, values.shape[1], -(-values.shape[1] // _MOST_TRACED_DRAWS))
        panel.plot(
            kept * fit.record["thin"],
            values[:_MOST_TRACED_CHAINS, kept].T.astype(float),
            linewidth=0.5,
            alpha=0.7,
        )
        panel.set_title(label)
        panel.locator_params(nbins=4)
    return figure


def _convergence(fit: Fit) -> Table:
    summary = fit.summary()
    groups = summary[summary["ess_bulk"].notna()].groupby("variable", sort=False)
    frame = pd.DataFrame(
        {
            "monitored": groups["monitored"].first(),
            "elements": groups.size(),
            "max R-hat": groups["r_hat"].max(),
            "min ESS": groups["ess_bulk"].min(),
            **{f"{how} IF": groups["inefficiency"].agg(how) for how in ("median", "min", "max")},
            "Geweke 5%": groups["geweke_p"].agg(lambda p: (p < 0.05).mean()),
            "Geweke 10%": groups["geweke_p"].agg(lambda p: (p < 0.10).mean()),
        }
    )
    note = (
        f"Monitored results need R-hat ≤ {MOST_R_HAT} and bulk ESS ≥ {LEAST_ESS}; indicators go by their Monte Carlo "
        "error. IF is the inefficiency factor (Bartlett window, 4% of the draws), averaged over chains. The Geweke "
        "columns are the shares of elements whose means differ between the first and last 40% of the first chain."
    )
    return Table("convergence", "Convergence", frame, note)


def _blocks(fit: Fit) -> list[Table]:
    stats = {tuple(name.rsplit(".", 1)): value for name, value in fit.stats.items() if "." in name}
    if not stats:
        return []
    frame = pd.Series(stats).rename_axis(["block", "statistic"]).to_frame("mean")
    return [Table("blocks", "The sampler's blocks", frame)]


def _in_full(value: object) -> str:
    """Log densities are compared by their differences, so four digits would not do."""
    return (
        f"{value:.10g}"
        if isinstance(value, float) and abs(value) >= 1000
        else f"{value:.6g}"
        if isinstance(value, float)
        else str(value)
    )
