"""Several samplers on one posterior, side by side."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from zoo.base.errors import listed
from zoo.contract.content import Chart
from zoo.diagnostics.agreement import Agreement, agreement
from zoo.report.figures import WithFigures
from zoo.runs.fit import Fit

_FIGURES = (
    "converged",
    "min_ess",
    "max_r_hat",
    "ess_per_second",
    "warmup",
    "draws",
    "seconds",
    "sampler_warnings",
)


@dataclass(frozen=True, repr=False)
class Comparison(WithFigures):
    """The result of `zoo.compare`."""

    fits: Mapping[str, Fit]

    @cached_property
    def agreement(self) -> Agreement:
        return agreement({name: fit.summary() for name, fit in self.fits.items() if fit.converged})

    @property
    def agree(self) -> bool | None:
        """Whether the converged samplers agree; None if fewer than two converged."""
        return self.agreement.agree

    @property
    def best(self) -> Fit:
        """The converged fit with the most effective draws."""
        return max(self.fits.values(), key=lambda fit: (fit.converged, fit.verdict.min_ess))

    def summary(self) -> pd.DataFrame:
        """One row a sampler."""
        rows = [
            {key: fit.record[key] for key in ("converged", "max_r_hat", "min_ess", "ess_per_second", "draws")}
            | {f"{phase}_seconds": seconds for phase, seconds in fit.record["seconds"].items()}
            for fit in self.fits.values()
        ]
        return pd.DataFrame(rows, pd.Index(self.fits, name="sampler"))

    def verdict(self) -> str:
        converged = [name for name, fit in self.fits.items() if fit.converged]
        sentences = {
            True: f"The samplers {listed(converged)} agree within Monte Carlo error.",
            False: f"The converged samplers DISAGREE: {listed(self.agreement.pairs.query('not agree').index)}.",
            None: "No verdict on agreement: fewer than two samplers converged.",
        }
        unconverged = [
            f"{name} has NOT converged and gets no verdict; its ESS per second holds only for the "
            f"{fit.record['seconds']['warmup'] + fit.record['seconds']['sampling']:.1f} s that it ran."
            for name, fit in self.fits.items()
            if not fit.converged
        ]
        return " ".join([sentences[self.agree], *unconverged])

    def record(self) -> dict[str, Any]:
        """What `zoo compare --json` prints."""
        return {
            **{
                key: self.best.record[key]
                for key in ("model", "options", "seed", "data", "data_hash", "versions")
            },
            "samplers": {name: {key: fit.record[key] for key in _FIGURES} for name, fit in self.fits.items()},
            "pairs": self.agreement.pairs.to_dict("index"),
            "verdict": self.verdict(),
            "agree": self.agree,
        }

    def _charts(self) -> list[Chart]:
        from zoo.report.compare_page import charts_of

        return charts_of(self)

    def save(self, path: str | Path, *, force: bool = False) -> Path:
        """Write the comparison's report, and a run folder for each sampler."""
        from zoo.runs.comparing import save

        return save(self, Path(path).expanduser(), force)

    def __repr__(self) -> str:
        return f"{self.summary().to_string()}\n{self.verdict()}"

    def _repr_html_(self) -> str:
        from zoo.report.compare_page import overview
        from zoo.report.page import html_fragment

        page = overview(self)
        return html_fragment(replace(page, parts=[*page.parts, *self._charts()]))
