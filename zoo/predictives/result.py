"""The result of `zoo.predictive`: where the data's statistics lie among the replicates'."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from zoo.base.errors import listed, unknown
from zoo.contract.content import Chart, Page, Table
from zoo.runs import folder
from zoo.runs.output import Result, source_facts

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PANELS, _MOST_CHARTS, _MOST_BRIEF_ROWS = 6, 5, 40
_P = "p is the share of the replicates whose value exceeds the data's."
LEVEL = 0.01
"""A statistic stands out if the data's value lies outside the central 99% of the replicates'."""


@dataclass(frozen=True, repr=False)
class Predictive(Result):
    """The result of `zoo.predictive`.

    Attributes:
        kind: "prior" or "posterior".
        data: The observed series.
        replicates: For each series, a frame of replicates by dates. It is NaN where the data are.
        sources: The stored run behind it, if any.
    """

    record_name = folder.PREDICTIVE

    model: str
    kind: str
    about: str
    data: Mapping[str, pd.Series]
    replicates: Mapping[str, pd.DataFrame]
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    sources: Sequence[Mapping[str, Any]] = ()

    @cached_property
    def statistics(self) -> pd.DataFrame:
        """By series and statistic: the data's value, the replicates' quantiles, and the predictive p-value."""
        tables = {name: compared(self.data[name], paths) for name, paths in self.replicates.items()}
        return pd.concat(tables, names=["series", "statistic"])

    @property
    def outlying(self) -> pd.DataFrame:
        """The statistics at which the data lie outside the central 99% of the replicates."""
        return self.statistics[abs(self.statistics["p"] - 0.5) > 0.5 - LEVEL / 2]

    @property
    def count(self) -> int:
        """The number of replicates."""
        return len(next(iter(self.replicates.values())))

    def bands(self, series: str) -> pd.DataFrame:
        """The data beside the replicates' quantiles, by date."""
        from zoo.report.plots import bands_of

        if series not in self.data:
            raise unknown("series", series, self.data)
        seen = self.data[series].notna().to_numpy()
        paths = self.replicates[series].loc[:, seen]
        bands = bands_of(paths.to_numpy(), paths.columns, mean=False)
        return bands.assign(data=self.data[series].to_numpy()[seen])[["data", *bands.columns]]

    def verdict(self) -> str:
        """Which statistics stand out, if any."""
        total, outlying = len(self.statistics), self.outlying
        if outlying.empty:
            return f"The data lie within the central 99% of the {self.kind} replicates in all {total} statistics."
        names = listed((f"{statistic} of {series}" for series, statistic in outlying.index), 6)
        return (
            f"The data lie outside the central 99% of the {self.kind} replicates in {len(outlying)} of {total} "
            f"statistics, where chance explains about {LEVEL * total:.1f}: {names}."
        )

    def record(self) -> dict[str, Any]:
        return {
            "model": self.model,
            "kind": self.kind,
            "data": self.about,
            "sources": self.sources,
            "replicates": self.count,
            "statistics": self.statistics.reset_index().to_dict("records"),
            "outlying": [list(pair) for pair in self.outlying.index],
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        }

    def files(self) -> dict[Path, pd.DataFrame]:
        return {Path("predictive.csv"): self._long(list(self.data))}

    def page(self, brief: bool = False) -> Page:
        table = Table("statistics", "The data among the replicates", self.statistics, _P)
        if brief and len(self.statistics) > _MOST_BRIEF_ROWS:
            table = Table("statistics", "The statistics that stand out", self.outlying, _P)
        names, charts = list(self.data), []
        note = "The replicates' median, 68% and 90% bands, and one of them."
        for number, first in enumerate(() if brief else range(0, len(names), _PANELS)[:_MOST_CHARTS], 1):
            group = names[first : first + _PANELS]
            name = "replicates" if number == 1 else f"replicates_{number}"
            charts.append(
                Chart(name, "Data and replicates", partial(self._draw, group), self._long(group), note)
            )
        return Page(
            f"{self.model}: {self.kind} predictive check",
            self.verdict(),
            self.outlying.empty,
            {"Data": self.about, "Replicates": f"{self.count:,}"} | source_facts(self.sources),
            self.warnings,
            {"Notes": self.notes},
            [*charts, *([] if table.frame.empty else [table])],
        )

    def __repr__(self) -> str:
        return self.verdict()

    def _long(self, names: Sequence[str]) -> pd.DataFrame:
        return pd.concat({name: self.bands(name) for name in names}, names=["series"])

    def _draw(self, names: Sequence[str]) -> Figure:
        from zoo.report.plots import PALETTE, along, legend_below, panels, plot_bands

        figure, axes = panels(len(names), columns=2)
        for panel, name in zip(axes, names, strict=True):
            bands = self.bands(name)
            plot_bands(panel, bands, centre="q50", shade=(("q05", "q95"), ("q16", "q84")), label="median")
            panel.plot(along(bands.index), bands["data"], color="black", linewidth=1, label="data", zorder=3)
            panel.set(title=name, ylim=panel.get_ylim())  # one wild replicate must not flatten the rest
            first = self.replicates[name].to_numpy()[0, np.flatnonzero(self.data[name].notna())]
            panel.plot(along(bands.index), first, color=PALETTE[1], linewidth=0.6, label="one replicate")
        legend_below(figure, axes[0])
        return figure


def _statistics(paths: np.ndarray, dated: bool) -> dict[str, np.ndarray]:
    """Each row's, skipping NaN. Those that need an order are for dated series only."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # constant, empty or huge rows
        standard = _standardised(paths)
        found = {
            "mean": np.nanmean(paths, 1),
            "sd": np.nanstd(paths, 1),
            "minimum": np.nanmin(paths, 1),
            "maximum": np.nanmax(paths, 1),
            "skewness": np.nanmean(standard**3, 1),
        }
        if not dated:
            return found | {"kurtosis": np.nanmean(standard**4, 1)}
        changes = np.diff(paths)
        return found | {
            "autocorrelation": _autocorrelation(paths),
            "sd of changes": np.nanstd(changes, 1),
            "kurtosis of changes": np.nanmean(_standardised(changes) ** 4, 1),
            "autocorrelation of changes": _autocorrelation(changes),
            "autocorrelation of absolute changes": _autocorrelation(np.abs(changes)),
        }


def compared(data: pd.Series, replicates: pd.DataFrame) -> pd.DataFrame:
    """For each statistic: the data's, the replicates' quantiles, and the share `p` of them that exceed the data's."""
    paths = np.vstack([data, replicates])
    if isinstance(data.index, pd.PeriodIndex):  # a quarterly series among months changes by the quarter
        seen = np.flatnonzero(data.notna())
        paths = paths[:, seen[0] :: max(np.gcd.reduce(np.diff(seen)), 1)]
    rows = {}
    for name, values in _statistics(paths, isinstance(data.index, pd.PeriodIndex)).items():
        own, others = values[0], values[1:][np.isfinite(values[1:])]
        if np.isfinite(own) and len(others):
            tied = np.isclose(others, own, rtol=1e-9, atol=0)
            share = ((others > own) & ~tied).mean() + tied.mean() / 2
            rows[name] = [own, *np.quantile(others, [0.05, 0.5, 0.95]), share]
    return pd.DataFrame.from_dict(rows, orient="index", columns=["data", "q05", "q50", "q95", "p"])


def _standardised(paths: np.ndarray) -> np.ndarray:
    return (paths - np.nanmean(paths, 1, keepdims=True)) / np.nanstd(paths, 1, keepdims=True)


def _autocorrelation(paths: np.ndarray) -> np.ndarray:
    standard = _standardised(paths)
    return np.nanmean(standard[:, 1:] * standard[:, :-1], 1)
