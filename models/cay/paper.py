"""The replication: the appendix's tables beside ours."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pandas as pd

from zoo.contract import Model
from zoo.contract.content import Replication, Table, Target
from zoo.contract.settings import Settings
from zoo.data import us_consumption
from zoo.models.cay import published
from zoo.models.cay.analysis import unit_root_table
from zoo.models.cay.exact import ExactPosterior, exact_posterior
from zoo.runs.case import Case, open_case
from zoo.runs.fit import Fit
from zoo.runs.running import run_in_memory

# Our c, a and y are Lettau's, not the authors' own; these cover what that difference does to the means.
_TOLERANCES = {"wealth": 0.015, "income": 0.015, "third": 0.004, "intercept": 0.02, "noise_variance": 1e-4}
_OLD_AGE_TOLERANCE = 0.01
_TREND_SD_TOLERANCE = 1e-4  # its last printed digit
_MONTE_CARLO_ERRORS = 3.5
_REGRESSORS = {True: ["a", "y", "cea"], False: ["a", "y"]}
_LABELS = {True: "with CEA", False: "without CEA"}
_PAPER_WARMUP, _PAPER_DRAWS = 10_000, 20_000


def replicate(model: Model, settings: Settings) -> Replication:
    base = open_case(model, "paper")

    def case(**options: Any) -> Case:
        return replace(base, model=base.model.updated(options))

    root_targets, root_table = _unit_roots()
    estimates = [
        row
        for label, column in published.REGRESSIONS.items()
        for row in _estimates(label, column, case(**column.options))
    ]
    fits = {
        (with_cea, sampler): run_in_memory(
            case(regressors=regressors), settings.updated({"sampler": sampler})
        )
        for with_cea, regressors in _REGRESSORS.items()
        for sampler in model.samplers()
    }
    as_paper = settings.updated(
        {
            "sampler": "gibbs",
            "chains": 1,
            "warmup": _PAPER_WARMUP,
            "draws": settings.draws or _PAPER_DRAWS,
            "thin": 1,
        }
    )
    mixing = [
        row
        for (with_cea, trend), medians in published.INEFFICIENCY.items()
        for row in _mixing(
            f"{_LABELS[with_cea]}, walk {trend}",
            medians,
            run_in_memory(case(regressors=_REGRESSORS[with_cea], trend=trend), as_paper),
        )
    ]
    by_lags = {lags: _exact(case(lags=lags)).inclusion_probability for lags in (1, 2, 4, 6, 8)}
    baseline = fits[True, settings.sampler].analysis
    return Replication(
        base.about,
        [*root_targets, *(target for target, _ in estimates), *_inclusion(fits)],
        _gaps(by_lags, mixing),
        tables=[
            root_table,
            Table(
                "bands",
                "Tables E-1 to E-3: 90% bands",
                _frame([band for _, band in estimates]),
                "Ours are equal-tailed, by quadrature.",
            ),
            Table(
                "inefficiency",
                "Table D-1: the paper's sampler, one chain",
                _frame(mixing),
                "Inefficiency factors (IF), and the shares of Geweke tests that reject.",
            ),
            baseline.tables[0],
        ],
        charts=[
            replace(
                chart, name=f"{chart.name}_{_LABELS[with_cea]}", title=f"{chart.title}, {_LABELS[with_cea]}"
            )
            for with_cea in _REGRESSORS
            for chart in fits[with_cea, settings.sampler].analysis.charts
        ],
        warnings=[
            *baseline.warnings,
            *(
                f"{sampler} {_LABELS[with_cea]}: {warning}"
                for (with_cea, sampler), fit in fits.items()
                for warning in fit.record["sampler_warnings"]
            ),
        ],
    )


def _exact(case: Case) -> ExactPosterior:
    return exact_posterior(case.model.model_dump()["trend"], case.problem.arrays)


def _frame(rows: list[dict[str, Any]]) -> pd.DataFrame:
    return pd.DataFrame(rows).set_index(["case", "quantity"])


def _unit_roots() -> tuple[list[Target], Table]:
    cay = us_consumption.lettau("2019Q3")["cay"]
    rows = [
        unit_root_table(cay.loc[first : us_consumption.LAST_QUARTER], variables=3)
        for first in published.UNIT_ROOTS
    ]
    targets = [
        Target(f"unit root, {row.name}", quantity, reference, float(ours), 0.01)
        for row, references in zip(rows, published.UNIT_ROOTS.values(), strict=True)
        for (quantity, ours), reference in zip(row.items(), references, strict=True)
    ]
    frame = pd.DataFrame(rows).infer_objects().rename_axis("sample")
    return targets, Table(
        "unit_root", "Table C-1: Dickey-Fuller tests on cay", frame, "Lettau's 2019Q3 vintage."
    )


def _estimates(label: str, column: published.Column, case: Case) -> Iterator[tuple[Target, dict[str, Any]]]:
    exact, names = _exact(case), column.options["regressors"]
    tolerances = (
        _TOLERANCES
        | ({"third": _OLD_AGE_TOLERANCE} if "old_age" in names else {})
        | {"trend_sd": _TREND_SD_TOLERANCE}
    )
    places = {"wealth": 0, "income": 1, "third": 2, "intercept": -1}
    ours = {
        field: (exact.coefficients[place], *exact.coefficient_band(place)) for field, place in places.items()
    }
    ours["noise_variance"] = (exact.noise_variance, *exact.noise_variance_band())
    if column.trend_sd:
        ours["trend_sd"] = (exact.trend_sd, *exact.trend_sd_band())
    for field, (mean, lower, upper) in ours.items():
        quantity = f"slope[{names[places[field]]}]" if places.get(field, -1) >= 0 else field
        reference, *band = getattr(column, field)
        bands = dict(
            zip(
                ("published 5%", "our 5%", "published 95%", "our 95%"),
                (band[0], lower, band[1], upper),
                strict=True,
            )
        )
        yield (
            Target(label, quantity, reference, float(mean), tolerances[field]),
            {"case": label, "quantity": quantity, **bands},
        )


def _inclusion(fits: dict[tuple[bool, str], Fit]) -> Iterator[Target]:
    for (with_cea, sampler), fit in fits.items():
        row, exact = fit.summary("has_trend").iloc[0], _exact(fit.case).inclusion_probability
        # A run that never sees the rarer value estimates its own error as zero.
        error = max(row["mcse_mean"], (exact * (1 - exact) / fit.verdict.min_ess) ** 0.5)
        label = f"{_LABELS[with_cea]}, {sampler}"
        yield Target(label, "P(trend)", exact, row["mean"], _MONTE_CARLO_ERRORS * error, "our quadrature")


def _mixing(label: str, medians: dict[str, float], fit: Fit) -> Iterator[dict[str, Any]]:
    for name, median in medians.items():
        rows = fit.summary(name)
        factors = {f"{how} IF": rows["inefficiency"].agg(how) for how in ("median", "min", "max")}
        rejections = {f"Geweke {level:.0%}": (rows["geweke_p"] < level).mean() for level in (0.05, 0.10)}
        yield {"case": label, "quantity": name, "published median IF": median, **factors, **rejections}


def _gaps(by_lags: dict[int, float], mixing: list[dict[str, Any]]) -> list[str]:
    ratios = [row["median IF"] / row["published median IF"] for row in mixing]
    probabilities = ", ".join(f"{probability:.2f} with {lags}" for lags, probability in by_lags.items())
    return [
        "The appendix says that with CEA the probability of a random walk is well under 0.5 for every number of "
        f"lags. Ours is {probabilities}.",
        f"Our median inefficiency factors are {min(ratios):.1f} to {max(ratios):.1f} times those of Table D-1. They "
        "are shown, not judged: each rests on one chain, and has a sampling error of about a quarter.",
        "We had the abstract and the online appendix, not the article. The prior's strength (0.01) and means "
        "(0.25, 0.75, 0) are inferred: they reproduce the appendix's tables. Those tables do not reveal the prior "
        "variance of the walk's scale, which moves the inclusion probability.",
        "Our consumption, wealth and income are Lettau's, and begin in 1952Q1, a quarter after the paper's.",
        "The first two columns of Table E-3 match under each other's labels, and only if V0 = 0.1 covers the "
        "intercept too. We compare them that way.",
        "Not tried, for want of data: Table E-4 (wealth without durables; nondurables and services), Table E-5 "
        "(annual data with the Abiad reform index), and the loan-supply and lending-standards controls.",
    ]
