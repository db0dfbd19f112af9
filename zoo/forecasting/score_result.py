"""Finished log scores, and their report."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from zoo.base.errors import counted, listed
from zoo.contract.content import Chart, Page, Table
from zoo.runs import folder
from zoo.runs.output import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

JOINT = "(joint)"
_FEWEST_EFFECTIVE_DRAWS = 50


@dataclass(frozen=True, repr=False)
class Scores(Result):
    """The result of `zoo.log_scores`. Higher is better.

    Attributes:
        by_series: The scores by date and series, with "(joint)" for all the date's series together.
        fits: Each refit's convergence, by origin.
        errors: The Monte Carlo error of each series' total.
        fit_warnings: What the refits themselves warned of.
    """

    record_name = folder.SCORES

    model: str
    by_series: pd.DataFrame
    fits: pd.DataFrame
    errors: pd.Series
    facts: Mapping[str, Any]
    notes: Sequence[str]
    fit_warnings: Sequence[str] = ()

    @property
    def table(self) -> pd.DataFrame:
        """By date: the joint log score, its Monte Carlo error, the effective draws, and the refit behind it."""
        return self.by_series.xs(JOINT, level="series")

    @property
    def totals(self) -> pd.DataFrame:
        """By series: the total log score, its Monte Carlo error, the number of dates, and the mean."""
        scores = self.by_series["log_score"].groupby("series", sort=False)
        return scores.sum().to_frame().assign(mcse=self.errors, dates=scores.count(), mean=scores.mean())

    @property
    def total(self) -> float:
        """The joint log score of all dates."""
        return float(self.table["log_score"].sum())

    @property
    def mcse(self) -> float:
        """The total's Monte Carlo error."""
        return float(self.errors[JOINT])

    @property
    def converged(self) -> bool:
        """Whether every refit has converged."""
        return bool(self.fits["converged"].all())

    @property
    def warnings(self) -> list[str]:
        """Why the scores may be unreliable."""
        found = []
        if len(failed := self.fits.index[~self.fits["converged"]]):
            found.append(
                f"{len(failed)} of {len(self.fits)} refits have NOT CONVERGED ({listed(failed)}), so their scores "
                "and errors are unreliable. Ask for more draws."
            )
        if len(thin := self.table.index[self.table["effective_draws"] < _FEWEST_EFFECTIVE_DRAWS]):
            found.append(
                f"Fewer than {_FEWEST_EFFECTIVE_DRAWS} draws carry the score at {listed(thin)}, so it is probably "
                "too low and its error too small. Refit more often with --every."
            )
        return [*found, *self.fit_warnings]

    def record(self) -> dict[str, Any]:
        return {
            "model": self.model,
            **self.facts,
            "log_score": self.total,
            "mcse": self.mcse,
            "converged": self.converged,
            "totals": self.totals.to_dict("index"),
            "scores": self.table.reset_index().to_dict("records"),
            "fits": self.fits.reset_index().to_dict("records"),
            "notes": self.notes,
            "warnings": self.warnings,
        }

    def page(self, brief: bool = False) -> Page:
        dates, totals = self.table.index, self.totals
        totals = totals.iloc[:1] if len(totals) == 2 else totals  # one series is all of them
        parts: list[Table | Chart] = [
            Table("totals", "Total log score", totals, "Higher is better."),
            Table("fits", "The refits", self.fits),
        ]
        if not brief:
            note = "The bars are two Monte Carlo errors; the dotted lines are the refits."
            parts.insert(1, Chart("log_scores", "Log score by date", self._figure, self.table, note))
            parts.append(Table("log_scores", "Log score by date", self.table))
        verdict = (
            f"Log score {self.total:.2f} ± {self.mcse:.2f} over {len(dates)} dates, {dates[0]} to {dates[-1]}"
        )
        return Page(
            f"{self.model}: out-of-sample log scores",
            verdict + ("." if self.converged else "; some refits have NOT CONVERGED."),
            self.converged,
            {
                "Data": self.facts["data"],
                "Design": f"{counted(self.facts['horizon'], 'period')} ahead, refitted every {self.facts['every']}",
            },
            self.warnings,
            {"Notes": self.notes},
            parts,
        )

    def files(self) -> dict[Path, pd.DataFrame]:
        return {Path("scores.csv"): self.table, Path("scores_by_series.csv"): self.by_series}

    def _figure(self) -> Figure:
        from zoo.report.plots import along, panels

        figure, (axes,) = panels()
        table = self.table
        axes.errorbar(along(table.index), table["log_score"], 2 * table["mcse"], marker="o", markersize=3)
        for origin in along(self.fits.index):
            axes.axvline(origin, color="0.7", linewidth=0.8, linestyle=":", zorder=0)
        axes.set_title("log predictive density")
        return figure

    def __repr__(self) -> str:
        return f"<Scores of {self.model}: {self.total:.2f} ± {self.mcse:.2f} over {len(self.table)} dates>"
