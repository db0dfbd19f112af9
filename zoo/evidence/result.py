"""Marginal likelihoods, alone and side by side."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax

from zoo.base.errors import counted, listed
from zoo.contract.content import Page, Table
from zoo.runs import folder
from zoo.runs.output import Result, source_facts

_DISTINCT_ERRORS = 3


@dataclass(frozen=True, repr=False)
class Evidence:
    """The result of `zoo.marginal_likelihood`. Logs are natural, and errors are Monte Carlo standard errors.

    Attributes:
        log_marginal_likelihood, error: Of the dates `first` to `last` given the `training` dates before, with
            the restricted prior rescaled to one.
        log_integral, log_integral_error: Of the whole sample's likelihood (the diffuse one, if the start is)
            times the prior, which is not rescaled.
        prior_mass, prior_mass_lost: The share of the prior that meets the restrictions, and that fails each.
        overlap, stages: How well the bridge's two sides meet, from 0 to 1, and the stages of annealing.
        method: Bridge sampling, or tempered SMC.
    """

    model: str
    log_marginal_likelihood: float
    error: float
    first: pd.Period
    last: pd.Period
    training: int
    diffuse: Sequence[str]
    log_integral: float
    log_integral_error: float
    prior_mass: float
    prior_mass_lost: Mapping[str, float]
    overlap: float
    stages: int
    draws: int
    prior_draws: int
    seed: int
    converged: bool
    notes: Sequence[str]
    warnings: Sequence[str]
    method: str

    def record(self) -> dict[str, Any]:
        """The fields as a dict."""
        return asdict(self)

    def explanations(self) -> list[str]:
        """Notes on what the number means."""
        found = [*self.notes]
        if self.diffuse:
            found.append(
                f"The start is diffuse for {listed(self.diffuse)}, so only the data after a training sample have "
                "a density. Compare this number only with those of the same training sample."
            )
        if lost := [f"{share:.1%} fail {name}" for name, share in self.prior_mass_lost.items() if share]:
            found.append(
                f"Of {self.prior_draws:,} draws from the prior, {listed(lost)}. The prior is rescaled to the "
                f"{self.prior_mass:.1%} that remain."
            )
        return found

    def __repr__(self) -> str:
        head = f"Log marginal likelihood of {self.first} to {self.last}: {_with_error(self)}"
        return "\n".join([head, *(f"Warning: {warning}" for warning in self.warnings)])


def _with_error(evidence: Evidence) -> str:
    return f"{evidence.log_marginal_likelihood:.3f} (standard error {evidence.error:.3f})"


@dataclass(frozen=True, repr=False)
class Ranking(Result):
    """The result of `zoo.rank_models`.

    Attributes:
        models: Each run's evidence, by name.
        sources: The stored runs behind it.
    """

    record_name = folder.EVIDENCE

    models: Mapping[str, Evidence]
    sources: Sequence[Mapping[str, Any]] = ()

    @property
    def table(self) -> pd.DataFrame:
        """One row a run, the best first. Bayes factors are against the best; probabilities take equal prior odds."""
        columns = ["log_marginal_likelihood", "error", "prior_mass"]
        table = pd.DataFrame(
            [one.record() for one in self.models.values()], pd.Index(self.models, name="run")
        )
        table = table[columns].sort_values(columns[0], ascending=False, kind="stable")
        logs, errors = table[columns[0]].to_numpy(), table["error"].to_numpy()
        return table.assign(
            log_bayes_factor=logs - logs[0],
            factor_error=np.hypot(errors, errors[0]) * (np.arange(len(logs)) > 0),
            probability=softmax(logs),
        )

    @property
    def warnings(self) -> list[str]:
        """Each run's warnings."""
        return [f"{name}: {warning}" for name, one in self.models.items() for warning in one.warnings]

    def verdict(self) -> str:
        """Which run the data favour, and by how much."""
        table = self.table
        if len(table) == 1:
            return f"The log marginal likelihood is {_with_error(self.models[table.index[0]])}."
        best, second = table.index[:2]
        lead, error = -table["log_bayes_factor"].iloc[1], table["factor_error"].iloc[1]
        factor = f"a log Bayes factor of {lead:.3f} (standard error {error:.3f})"
        if lead <= _DISTINCT_ERRORS * error:
            return f"Monte Carlo error leaves the order of {best} and {second} open, at {factor}."
        return f"The data favour {best} over {second}, by {factor}."

    def record(self) -> dict[str, Any]:
        rows = self.table.to_dict("index")
        return {
            "runs": {name: self.models[str(name)].record() | row for name, row in rows.items()},
            "best": next(iter(rows)),
            "sources": self.sources,
            "verdict": self.verdict(),
            "warnings": self.warnings,
        }

    def page(self, brief: bool = False) -> Page:
        one, table = next(iter(self.models.values())), self.table
        given = f", given the {counted(one.training, 'date')} before" * bool(one.training)
        # Four significant digits would hide the differences between large logs.
        shown = table.iloc[:, : 3 if len(table) == 1 else None].map("{:.3f}".format)
        note = "Errors are Monte Carlo standard errors. Probabilities take the models as equally likely beforehand."
        runs_by_text: dict[str, list[str]] = {}
        for name, evidence in self.models.items():
            for text in evidence.explanations():
                runs_by_text.setdefault(text, []).append(name)
        notes = [f"{listed(runs)}: {text}" for text, runs in runs_by_text.items()]
        methods = listed(dict.fromkeys(evidence.method for evidence in self.models.values()))
        return Page(
            "Marginal likelihoods",
            self.verdict(),
            not self.warnings,
            {"Data": f"{one.first} to {one.last}{given}", "Method": f"{methods}; seed {one.seed}"}
            | source_facts(self.sources),
            self.warnings,
            {"Notes": notes},
            [Table("evidence", "Evidence for each run", shown, note)],
        )

    def files(self) -> dict[Path, pd.DataFrame]:
        return {Path("evidence.csv"): self.table}

    def __repr__(self) -> str:
        return "\n".join(
            [self.table.to_string(), *(f"Warning: {one}" for one in self.warnings), self.verdict()]
        )
