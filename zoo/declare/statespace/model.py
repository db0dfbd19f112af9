"""A declared state-space model as a member of the zoo."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

import jax.numpy as jnp
import numpy as np
import pandas as pd
from pydantic import model_validator

from zoo.base.errors import InputError, listed
from zoo.contract import Arrays, CheckSetup, Dataset, Model, Problem, Sampler, Sites, Tables
from zoo.contract.content import Analysis
from zoo.contract.series import by_series
from zoo.data.columns import column_named, numeric
from zoo.declare.overrides import BareParameters
from zoo.declare.scale import ScaleChecked
from zoo.declare.statespace import evidence, plausibility, program, sample
from zoo.declare.statespace.declaration import Declaration
from zoo.declare.statespace.example import Example
from zoo.declare.statespace.layout import hidden_paths
from zoo.declare.statespace.sample import VOLATILITY
from zoo.declare.statespace.samplers import samplers
from zoo.declare.statespace.structure import Point, Structure, structure_of
from zoo.evidence import Integrand
from zoo.families.level_variance.posterior import OBSERVATIONS
from zoo.report.recessions import Recessions
from zoo.runs.case import excluded_rows

if TYPE_CHECKING:
    from zoo.forecasting import Forecaster
    from zoo.runs.fit import Fit

_SITES = (program.STATES, program.LOG_VARIANCE, program.INNOVATIONS, program.STABLE, OBSERVATIONS)
_RESERVED = (*_SITES, VOLATILITY, "chain", "draw", "date", "series", "shock")
_CHECK_PERIODS = 10


class StateSpace(Model, Declaration, BareParameters, ScaleChecked):
    """A linear backward-looking model declared in a file, with unit roots and stochastic volatility."""

    name: ClassVar[str] = "state-space"

    example: Example | None = None
    """The data that --data example stands for."""
    exclude: tuple[str, ...] = ()
    """Dates at which the observables count as missing. The regressors stay."""
    recessions: Recessions = "nber"
    """What to shade: "nber" (US), "none", or pairs such as [["2008Q1", "2009Q2"]]."""
    lags_before_start: bool = True
    """Take the regressors' lags from the rows before `start`. Otherwise the sample begins that many dates later."""
    check_starts: bool = True
    """Refuse a diffuse state that reaches the data only through rounding error."""

    @classmethod
    def migrated(cls, options: Mapping[str, Any]) -> Mapping[str, Any]:
        return {**options, **dict.fromkeys(("lags_before_start", "check_starts", "check_scale"), False)}

    @model_validator(mode="after")
    def _can_be_read(self) -> Self:
        structure = self.structure
        if taken := [name for name in (*structure.priors, *structure.equations.paths) if name in _RESERVED]:
            raise InputError(f"The results use the name {listed(taken)} themselves. Choose another.")
        return self

    @property
    def structure(self) -> Structure:
        return structure_of(self)

    def columns(self, tables: Tables) -> pd.DataFrame:
        """The observables and the regressors in use, with the excluded dates that the table covers blanked."""
        series = self.structure.series
        if not series:
            raise InputError(
                'The model has no [observables]. Say what each data column measures, as in y = "level".'
            )
        frame = numeric(tables["data"], [*series, *dict(self.structure.layout.regressors)])
        for date in self.exclude:
            with suppress(InputError):
                frame.loc[excluded_rows(frame.index, [date]), series] = np.nan
        return frame

    def from_row(self, table: pd.DataFrame, first: int) -> pd.DataFrame:
        """The rows that the regressors' lags reach stay, without their observations."""
        lags = min(first, max([0, *(-shift for _, shift in self.structure.layout.regressors)]))
        if not (lags and self.lags_before_start):
            return table.iloc[first:]
        kept = table.iloc[first - lags :].copy()
        for column in (column_named(table, name) for name in self.structure.series):
            kept[column] = kept[column].mask(np.arange(len(kept)) < lags)
        return kept

    def prepare(self, tables: Tables) -> Problem:
        excluded_rows(tables["data"].index, self.exclude)
        data, regressors = sample.aligned(self.structure, self.columns(tables))
        return sample.problem_of(self.structure, data, regressors, self.check_starts)

    def require_plausible(self, problem: Problem) -> None:
        if self.check_scale:
            plausibility.require_plausible(self.structure, problem)

    def program(self, design: Any) -> None:
        program.augmented(self.structure, design)

    def samplers(self) -> Mapping[str, Sampler]:
        return samplers(self.structure)

    def results(self, sites: Sites, arrays: Arrays) -> Sites:
        structure = self.structure
        measures = Point(structure, sites, arrays.design).measures(sites[program.STATES])
        found = {name: sites[name] for name in structure.priors}
        found |= dict(zip(structure.equations.paths, measures.T[len(structure.series) :], strict=True))
        return found | ({VOLATILITY: jnp.exp(sites[program.LOG_VARIANCE] / 2)} if structure.volatile else {})

    def monitored(self) -> list[str] | None:
        # A path that the data reveal moves by rounding error alone.
        structure = self.structure
        return [
            *structure.priors,
            *hidden_paths(structure.equations),
            *[VOLATILITY] * bool(structure.volatile),
        ] or None

    def dataset(self, which: Literal["example", "paper"]) -> Dataset:
        if which == "paper" or self.example is None:
            advice = "" if which == "paper" else ", or add an [example] table"
            raise InputError(f"This model comes with no {which} data. Give a file with --data FILE{advice}.")
        return self.example.load()

    def analyse(self, fit: Fit) -> Analysis:
        from zoo.declare.statespace.analysis import analyse

        return analyse(self, fit)

    def forecaster(self, problem: Problem) -> Forecaster:
        from zoo.declare.statespace.forecasting import forecaster

        return forecaster(self.structure, problem, self.columns)

    def integrand(self, problem: Problem) -> Integrand:
        return evidence.integrand(self.structure, problem)

    def check_setup(self) -> CheckSetup:
        """A short sample with a missing cell, in which a standard normal takes the place of each diffuse start."""
        proper = dict.fromkeys(self.structure.starts.diffuse, "Normal(mean=0, sd=1)")
        model = self.updated({"initial": proper})
        structure, random = model.structure, np.random.default_rng(0)
        count = len(structure.series)
        dates = pd.period_range("2000Q1", periods=max(_CHECK_PERIODS, 2 * count + 1), freq="Q")
        data = pd.DataFrame(random.normal(size=(len(dates), count)), dates, structure.series)
        regressors = pd.DataFrame(
            random.uniform(0.5, 1.5, (len(dates), len(structure.layout.regressors))), dates
        )
        data.iloc[2, :1] = np.nan
        try:
            problem = sample.problem_of(structure, data, regressors)
        except InputError:  # some series may never be observed together
            in_turn = np.arange(len(dates))[:, None] % max(count, 1) == np.arange(count)
            problem = sample.problem_of(structure, data.where(in_turn), regressors)
        design = problem.arrays.design._replace(sample_sd=np.ones(count))
        return CheckSetup(model, problem.arrays._replace(design=design), sweeps=3)

    def predictive_program(self, design: Any) -> None:
        program.collapsed(self.structure, design)

    def held_sites(self, draw: Sites, arrays: Arrays) -> Sites:
        held = {name: draw[name] for name in self.structure.priors}
        if self.structure.volatile:
            held[program.LOG_VARIANCE] = 2 * jnp.log(draw[VOLATILITY])
        return program.in_innovations(self.structure, arrays.design, held)

    def observed_series(self, problem: Problem, observed: Sites) -> Mapping[str, pd.DataFrame]:
        seen, names = problem.arrays.design.seen, problem.coords["series"]
        return by_series(problem, OBSERVATIONS, observed[OBSERVATIONS], present=seen, names=names)

    def simulated_tables(self, tables: Tables, problem: Problem, sites: Sites) -> Tables:
        data, table = problem.context, self.columns(tables)
        simulated = pd.DataFrame(np.asarray(sites[OBSERVATIONS]), data.index, data.columns).where(
            data.notna()
        )
        table[data.columns] = simulated
        return {"data": table.loc[table.first_valid_index() : table.last_valid_index()]}
