"""The model as the zoo sees it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np
import pandas as pd

from zoo.base.errors import InputError, listed
from zoo.contract import Arrays, CheckSetup, Dataset, Model, Problem, Sampler, Sites, Tables
from zoo.contract.content import Analysis, Replication
from zoo.contract.series import by_series
from zoo.data.columns import common_span, numeric, require_varying, span_note
from zoo.families.level_variance.posterior import OBSERVATIONS
from zoo.forecasting import Forecaster
from zoo.models.level_sv import data, forecast, program
from zoo.models.level_sv.options import LevelSvOptions, Priors
from zoo.models.level_sv.samplers import samplers

if TYPE_CHECKING:
    from zoo.contract.settings import Settings
    from zoo.runs.fit import Fit

__all__ = ["LevelSv", "Priors"]

_FEWEST_VALUES = 8


class LevelSv(Model, LevelSvOptions):
    """Stochastic volatility in the level of the variance, not its log.

    y(t) ~ N(mean, σ²(t))
    σ²(t) = (1 - rho_sigma) sigma² + rho_sigma σ²(t-1) + phi_sigma N(0, 1),  σ²(0) = sigma²,  σ²(t) > 0
    """

    name: ClassVar[str] = "level-sv"
    citation: ClassVar[str] = (
        "Rapach, D. E. and Tan, F. (2020). Bayesian Estimation of Macro-Finance DSGE Models with Stochastic "
        "Volatility, section 3. Working paper, March 17."
    )

    def prepare(self, tables: Tables) -> Problem:
        table = tables["data"]
        if self.target is None and table.shape[1] != 1:
            raise InputError(
                f"Name the column to model with --set target=NAME: one of {listed(table.columns)}."
            )
        used = common_span(numeric(table, [self.target or table.columns[0]]))
        require_varying(used)
        series = used.iloc[:, 0]
        if series.count() < _FEWEST_VALUES:
            raise InputError(
                f"Column {series.name!r} has {series.count()} values, and {_FEWEST_VALUES} are needed."
            )
        design = program.Design(series.notna().to_numpy(), series.mean(), series.std())
        standard = ((series - design.centre) / design.unit).fillna(0.0).to_numpy()
        notes = span_note(table, used)
        if missing := int(series.isna().sum()):
            notes.append(f"{missing} missing value(s) are left out of the likelihood.")
        dims = {"volatility": ["date"], OBSERVATIONS: ["date"]}
        return Problem(
            Arrays(design, {OBSERVATIONS: standard}), {"date": used.index}, dims, notes, context=used
        )

    def program(self, design: Any) -> None:
        program.program(self.priors.parsed(), design)

    def samplers(self) -> Mapping[str, Sampler]:
        return samplers(program.posterior(self.priors.parsed()))

    def results(self, sites: Sites, arrays: Arrays) -> Sites:
        return program.in_data_units(sites, arrays.design)

    def dataset(self, which: Literal["example", "paper"]) -> Dataset:
        return data.paper() if which == "paper" else data.example()

    def analyse(self, fit: Fit) -> Analysis:
        from zoo.models.level_sv.analysis import analyse

        return analyse(self, fit)

    def forecaster(self, problem: Problem) -> Forecaster:
        return forecast.forecaster(problem)

    def check_setup(self) -> CheckSetup:
        design = program.Design(np.arange(10) != 3, 0.0, 1.0)  # type: ignore[arg-type]
        return CheckSetup(LevelSv(priors=self.priors), Arrays(design, {OBSERVATIONS: np.zeros(10)}))  # type: ignore[dict-item]

    def held_sites(self, draw: Sites, arrays: Arrays) -> Sites:
        return program.in_standard_units(draw, arrays.design)

    def observed_series(self, problem: Problem, observed: Sites) -> Mapping[str, pd.DataFrame]:
        design = problem.arrays.design
        values = design.centre + design.unit * observed[OBSERVATIONS]
        return by_series(problem, OBSERVATIONS, values, present=design.seen, names=list(problem.context))

    def simulated_tables(self, tables: Tables, problem: Problem, sites: Sites) -> Tables:
        used, design = problem.context, problem.arrays.design
        values = design.centre + design.unit * np.asarray(sites[OBSERVATIONS])
        return {"data": pd.DataFrame(values, used.index, used.columns).where(used.notna())}

    def replicate(self, settings: Settings) -> Replication:
        from zoo.models.level_sv.paper import replicate

        return replicate(self, settings)
