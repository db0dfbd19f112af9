"""A declared DSGE model as a member of the zoo."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self

import jax.numpy as jnp
import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from zoo.base.errors import InputError, listed
from zoo.contract import Arrays, CheckSetup, Model, Problem, Sampler, Sites, Tables
from zoo.contract.content import Analysis
from zoo.contract.series import by_series
from zoo.data.columns import numeric, require_varying
from zoo.declare.dsge import design, evidence, forecast, kinks, program
from zoo.declare.dsge.declaration import Declaration
from zoo.declare.dsge.economy import Economy, economy_of
from zoo.declare.dsge.samplers import samplers
from zoo.declare.overrides import BareParameters
from zoo.declare.overrides import with_parameters as with_parameters
from zoo.declare.scale import ScaleChecked
from zoo.evidence import Integrand
from zoo.families.level_variance.posterior import OBSERVATIONS, VARIANCE
from zoo.forecasting import Forecaster
from zoo.language.scope import sample_sd_notes
from zoo.report.recessions import Recessions

if TYPE_CHECKING:
    from zoo.runs.fit import Fit

_RESERVED = (
    OBSERVATIONS,
    VARIANCE,
    "volatility",
    "unique_solution",
    "positive_variance",
    "date",
    "chain",
    "draw",
)
_CHECK_PERIODS = 8


class EquationModel(Model, ScaleChecked):
    """A model given by a `Declaration`."""

    horizon: int = Field(20, ge=1, le=400)
    """The last period of the impulse responses."""
    recessions: Recessions = "nber"
    """What to shade: "nber" (US), "none", or pairs such as [["2008Q1", "2009Q2"]]."""
    variance_passes: int = Field(20, ge=1, le=1000)
    """In `gibbs`, the date-by-date passes over the variance path in each sweep. The paper makes one."""
    join_probability: float = Field(0.6, ge=0, le=1)
    """In `gibbs`, the chance that a shuffled parameter joins the block before it."""

    @abstractmethod
    def declaration(self) -> Declaration:
        """The equations, parameters and observables."""

    @property
    def economy(self) -> Economy:
        return economy_of(self.declaration())

    @model_validator(mode="after")
    def _can_be_read(self) -> Self:
        if taken := [name for name in self.economy.scope.priors if name in _RESERVED]:
            raise InputError(f"The results use the name {listed(taken)} themselves. Rename that parameter.")
        return self

    def observed_table(self, tables: Tables) -> pd.DataFrame:
        """The observables' columns, from the first date at which any has a value to the last."""
        names = list(self.economy.equations.observables)
        if not names:
            raise InputError(
                'The model has no [observables]. Say what each data column measures, as in dy = "100*log(y/y(-1))".'
            )
        data = numeric(tables["data"], names)
        data = data.loc[data.first_valid_index() : data.last_valid_index()]
        require_varying(data)
        return data

    def prepare(self, tables: Tables) -> Problem:
        data = self.observed_table(tables)
        sample_sd = data.std().to_numpy()
        survey = design.survey(self.economy, sample_sd)
        design.require_density(survey.systems[0], data)
        notes = survey.notes()
        if missing := int(data.isna().to_numpy().sum()):
            notes.append(f"{missing} of {data.size} cells are missing, and are left out of the likelihood.")
        arrays = Arrays(
            program.Design(data.notna().to_numpy(), sample_sd, survey.plan),
            {OBSERVATIONS: data.fillna(0.0).to_numpy()},
        )
        dims = {"volatility": ["date"], OBSERVATIONS: ["date", "series"]}
        return Problem(arrays, {"date": data.index, "series": list(data.columns)}, dims, notes, context=data)

    def require_plausible(self, problem: Problem) -> None:
        if self.check_scale:
            design.require_plausible(self.economy, problem.context)

    def program(self, design: Any) -> None:
        program.program(self.economy, design)

    def samplers(self) -> Mapping[str, Sampler]:
        return samplers(program.posterior_of(self.economy), self.join_probability, self.variance_passes)

    def results(self, sites: Sites, arrays: Arrays) -> Sites:
        found = {name: sites[name] for name in self.economy.scope.priors}
        return found | ({"volatility": jnp.sqrt(sites[VARIANCE])} if VARIANCE in sites else {})

    def analyse(self, fit: Fit) -> Analysis:
        from zoo.declare.dsge.analysis import analyse

        return analyse(self, fit, {})

    def forecaster(self, problem: Problem) -> Forecaster:
        return forecast.forecaster(self.economy, problem, self.observed_table)

    def integrand(self, problem: Problem) -> Integrand:
        notes = sample_sd_notes(self.economy.equations.errors.values())
        return evidence.integrand(program.posterior_of(self.economy), problem, notes)

    def check_setup(self) -> CheckSetup:
        names = list(self.economy.equations.observables)
        values = np.random.default_rng(0).standard_normal((_CHECK_PERIODS, len(names)))
        table = pd.DataFrame(values, pd.period_range("2000Q1", periods=_CHECK_PERIODS, freq="Q"), names)
        table.iloc[2, :1] = np.nan
        return CheckSetup(self, self.prepare({"data": table}).arrays, replicates=500, sweeps=3, warmup=40)

    def held_sites(self, draw: Sites, arrays: Arrays) -> Sites:
        held = {name: draw[name] for name in self.economy.scope.priors}
        return held | ({VARIANCE: draw["volatility"] ** 2} if self.economy.has_volatility else {})

    def observed_series(self, problem: Problem, observed: Sites) -> Mapping[str, pd.DataFrame]:
        seen, names = problem.arrays.design.seen, problem.coords["series"]
        return by_series(problem, OBSERVATIONS, observed[OBSERVATIONS], present=seen, names=names)

    def simulated_tables(self, tables: Tables, problem: Problem, sites: Sites) -> Tables:
        data = problem.context
        return {
            "data": pd.DataFrame(np.asarray(sites[OBSERVATIONS]), data.index, data.columns).where(
                data.notna()
            )
        }


class Dsge(EquationModel, Declaration, BareParameters):
    """A DSGE model declared in a file, solved to first order with a log-normal risk term."""

    name: ClassVar[str] = "dsge"

    check_kinks: bool = True
    """Refuse a kink at the steady state. False is for runs stored with one, whose slope is that of neither side."""

    @classmethod
    def migrated(cls, options: Mapping[str, Any]) -> Mapping[str, Any]:
        return {**options, "check_kinks": False} if kinks.corners(cls(**options).economy) else options

    def prepare(self, tables: Tables) -> Problem:
        if self.check_kinks:
            kinks.require_smooth_under_prior(self.economy)
        return super().prepare(tables)

    def declaration(self) -> Declaration:
        return self
