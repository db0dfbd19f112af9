"""The model: its options, wired to the contract."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Literal

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from zoo.base.options import merged
from zoo.contract import Arrays, CheckSetup, Dataset, Fitted, Problem, Sampler, Sites, Tables
from zoo.contract.content import Analysis
from zoo.contract.replication import Replication
from zoo.contract.settings import Settings
from zoo.forecasting import Forecaster
from zoo.kernels import var
from zoo.kernels.gibbs import Position
from zoo.models.financial_cycle import data, forecast, program, real_time, sample, samplers, states
from zoo.models.financial_cycle.design import CycleDesign
from zoo.models.financial_cycle.options import CycleOptions
from zoo.models.financial_cycle.priors import light_tailed
from zoo.sampling.engine import engine_for


class FinancialCycle(CycleOptions):
    """A target, such as credit over GDP, is a random-walk trend plus a cycle that follows a stationary VAR.

    target[t] = trend[t] + cycle[t]
    trend[t] = trend[t-1] + exp(h_trend[t] / 2) u[t]
    z[t] = B1 z[t-1] + ... + Bp z[t-p] + d + v[t],    z = (cycle, auxiliaries)
    A v[t] = exp(h[t] / 2) e[t],    A lower triangular with a unit diagonal
    h[t] = h[t-1] + sqrt(g) w[t],    for each shock with stochastic volatility

    u, e and w are independent standard normals.
    """

    name = "financial-cycle"
    citation = (
        "Martin O'Brien and Sofia Velasco (2024). Macro-financial imbalances and cyclical systemic risk dynamics: "
        "understanding the factors driving the financial cycle in the presence of non-linearities. "
        "Macroeconomic Dynamics."
    )

    @classmethod
    def migrated(cls, options: Mapping[str, Any]) -> Mapping[str, Any]:
        return merged({"priors": {"preset": "paper"}}, options)

    def prepare(self, tables: Tables) -> Problem:
        problem = sample.prepare(self, tables["data"])
        if self.real_time is not None:  # a bad origin should not come to light only after the main fit
            real_time.origins(self, sample.usable_rows(self, tables["data"]).index)
        return problem

    def program(self, design: CycleDesign) -> None:
        program.augmented(self.variant, design)

    def samplers(self) -> Mapping[str, Sampler]:
        return samplers.samplers(self.variant, self.search, partial(engine_for, self, "fast"))

    def results(self, sites: Sites, arrays: Arrays) -> Sites:
        design, variant = arrays.design, self.variant
        position = program.to_position(variant, design, sites)
        rows = jnp.concatenate([design.start, design.filled(arrays.observed["series"], position["gaps"])])
        volatility = jnp.exp(position["log_variance"] / 2)
        cycle = design.masked(position["cycle"])
        found = {
            "cycle_sd": design.sd(cycle),
            "largest_root": var.largest_root(position["coefficients"], self.lags),
            "coefficient": position["coefficients"],
            "contemporaneous": position["contemporaneous"][variant.free],
            "volatility_step_sd": jnp.sqrt(position["step_variance"]),
            "swapped": _swapped(design, position) if variant.moving_var else jnp.zeros(0),
            "missing": position["gaps"],
            "cycle": cycle,
            "trend": rows[:, 0] - cycle,
            "volatility": jnp.pad(volatility, ((self.lags - 1, 0), (0, 0)), mode="edge"),
        }
        return {name: value for name, value in found.items() if value.size}

    def monitored(self) -> Sequence[str]:
        return ["cycle", "cycle_sd", "coefficient"]

    def dataset(self, which: Literal["example", "paper"]) -> Dataset:
        return data.example() if which == "example" else data.paper(self)

    def analyse(self, fit: Fitted) -> Analysis:
        from zoo.models.financial_cycle.analysis import analyse  # loads Matplotlib

        return analyse(self, fit)

    def forecaster(self, problem: Problem) -> Forecaster:
        return forecast.forecaster(self, problem)

    def check_setup(self) -> CheckSetup:
        small = {"auxiliaries": self.auxiliaries[:2], "lags": min(self.lags, 2), "search": {"chains": 4}}
        model = self.updated(small)
        size, dates = len(model.columns), 10
        start = jnp.linspace(-1, 1, model.lags * size).reshape(model.lags, size)
        # A ragged last quarter, and one gap before it.
        gaps = jnp.array([4, dates - 1]), jnp.array([size - 1, 0])
        prior = light_tailed(size, model.lags).with_nonconjugate(self.priors)
        prior = prior if model.variant.moving_var else prior.with_constant_var()
        design = CycleDesign(prior, start, jnp.arange(dates), *gaps)
        return CheckSetup(model, Arrays(design, {"series": jnp.zeros((dates, size))}), sweeps=4)

    def predictive_program(self, design: CycleDesign) -> None:
        program.collapsed(self.variant, design)

    def held_sites(self, draw: Sites, arrays: Arrays) -> Sites:
        position = {
            "coefficients": draw["coefficient"],
            "contemporaneous": self.variant.contemporaneous(draw),
            "log_variance": 2 * jnp.log(draw["volatility"][self.lags - 1 :]),
            "step_variance": draw.get("volatility_step_sd", jnp.zeros(0)) ** 2,
        }
        return program.to_sites(self.variant, position)

    def observed_series(self, problem: Problem, observed: Sites) -> Mapping[str, pd.DataFrame]:
        rows = problem.context.rows
        later = rows.iloc[self.lags :]
        values = np.asarray(observed["series"]) + problem.context.subtracted(later.index).to_numpy()
        values = np.where(later.notna(), values, np.nan)
        return {name: pd.DataFrame(values[..., at], columns=later.index) for at, name in enumerate(rows)}

    def simulated_tables(self, tables: Tables, problem: Problem, sites: Sites) -> Tables:
        rows = problem.context.rows
        values = np.vstack([problem.arrays.design.start, sites["series"]])
        simulated = pd.DataFrame(values, rows.index, rows.columns).where(rows.notna())
        simulated += problem.context.subtracted(rows.index)
        training = sample.usable_rows(self, tables["data"]).loc[: rows.index[0] - 1]
        return {"data": pd.concat([training, simulated])}

    def replicate(self, settings: Settings) -> Replication:
        from zoo.models.financial_cycle.paper import replicate

        return replicate(self, settings)


def _swapped(design: CycleDesign, position: Position) -> Array:
    """For each auxiliary, whether the cycle's shock has taken over the movements in its volatility."""
    variances = jnp.exp(position["log_variance"][1:, :-1])
    loadings = states.impact(position)[1:] ** 2
    shares = design.mean(variances[:, :1] * loadings[:, 0] / (variances @ loadings.T))
    return (shares > 0.5) & (position["step_variance"][0] > position["step_variance"][1 : len(shares) + 1])
