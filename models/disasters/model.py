"""The model as the zoo sees it."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from zoo.base.options import merged
from zoo.contract import Arrays, CheckSetup, Dataset, Fitted, Model, Problem, Sampler, Sites, Tables
from zoo.contract.content import Analysis
from zoo.contract.replication import Replication
from zoo.contract.series import by_series
from zoo.contract.settings import Settings
from zoo.forecasting import Forecaster
from zoo.models.disasters import analysis, data, forecast, forms, panel, paper, program, samplers, workbook
from zoo.models.disasters.design import PanelDesign
from zoo.models.disasters.options import HEADLINE, PARAMETERS, DisasterOptions
from zoo.models.disasters.program import OBSERVED

_PANELS = ("in_disaster", "potential", "gap", "short_run_shock", "long_run_shock")

# Frequent disasters, and noise that is large beside them, so that even single-site steps move in a few sweeps.
_CHECK_PRIORS: dict[str, Any] = {
    "p_world": (0.1, 0.5),
    "p_enter_given_world": (0.3, 0.9),
    "p_enter_alone": (0.02, 0.3),
    "p_stay": (0.2, 0.8),
    "theta": (-0.03, 0.05),
    "sigma_theta": (0.03, 0.12),
    "phi_star": (-0.15, 0),
    "sigma_star": (0.04, 0.15),
    "mu": (0.02, 0.03),
    "sigma_epsilon": (0.02, 0.08),
    "sigma_eta": (0.03, 0.08),
    "sigma_nu": (0.03, 0.08),
}


class Disasters(Model, DisasterOptions):
    """Log consumption c of country i is potential x, plus a disaster gap z, plus noise:

        c[i,t] = x[i,t] + z[i,t] + ε[i,t]                                  ε ~ N(0, σ_ε[i,era]²)
        x[i,t] = x[i,t-1] + μ[i,era] + I[i,t] θ[i,t] + η[i,t]              η ~ N(0, σ_η[i]²)
        z[i,t] = ρ_z z[i,t-1] + I[i,t] (φ[i,t] - θ[i,t]) + ν[i,t]          ν ~ N(0, σ_ν[i]²)

    In a disaster year (I = 1) consumption falls at once by φ[i,t] ~ N(φ*, σ*²), truncated to at most 0, and
    moves for good by θ[i,t] ~ N(θ, σ_θ²). A world disaster starts with probability p_world a year. A calm
    country enters a disaster with probability p_enter_given_world in such a year and p_enter_alone in any
    other, and stays in it with probability p_stay.

    The equations and priors were reconstructed without the article's main text.
    """

    name = "disasters"
    citation = (
        "Nakamura, E., J. Steinsson, R. Barro and J. Ursúa (2013), Crises and Recoveries in an Empirical Model "
        "of Consumption Disasters, American Economic Journal: Macroeconomics 5(3), 35-74."
    )
    tables = {"data": "records"}

    @classmethod
    def migrated(cls, options: Mapping[str, Any]) -> Mapping[str, Any]:
        # Unlike true, "ln" is never refused.
        logged = "ln" if options.get("logged") else False
        return merged(options, {"logged": logged, "priors": {"preset": "paper"}})

    def prepare(self, tables: Tables) -> Problem:
        logs = panel.log_panel(panel.wide_table(tables["data"], self), self)
        growth_era, growth_names = panel.eras(logs.index.year, self.breaks.growth)
        noise_era, noise_names = panel.eras(logs.index.year, self.breaks.noise)
        design = panel.design_of(logs, growth_era, noise_era, self.priors.initial_sd)
        return Problem(
            Arrays(design, {OBSERVED: logs.to_numpy()}),
            coords={
                "date": logs.index,
                "country": list(logs.columns),
                "growth_era": growth_names,
                "noise_era": noise_names,
            },
            dims={
                "mu": ["growth_era", "country"],
                "sigma_epsilon": ["noise_era", "country"],
                "sigma_eta": ["country"],
                "sigma_nu": ["country"],
                "world_disaster": ["date"],
                **dict.fromkeys([*_PANELS, OBSERVED], ("date", "country")),
            },
            notes=panel.remarks(logs, design, self.breaks),
            context=logs,
        )

    def program(self, design: PanelDesign) -> None:
        program.program(self.priors, design)

    def samplers(self) -> Mapping[str, Sampler]:
        return samplers.samplers(self.priors)

    def results(self, sites: Sites, arrays: Arrays) -> Sites:
        struck = sites["in_disaster"].astype(bool)
        phi, sigma_phi = program.short_shock_moments(sites["phi_star"], sites["sigma_star"])
        potential, gap = program.paths(arrays.design, sites)
        world = sites["p_world"]
        values = sites | {
            "phi": phi,
            "sigma_phi": sigma_phi,
            "p_enter": world * sites["p_enter_given_world"] + (1 - world) * sites["p_enter_alone"],
            "disaster_years": struck.sum(dtype=float),
            "world_disaster": sites["world_disaster"].astype(bool),
            "in_disaster": struck,
            "potential": potential,
            "gap": gap,
            "short_run_shock": struck * sites["short_shock"],
            "long_run_shock": struck * sites["long_shock"],
        }
        names = (*HEADLINE, "p_enter", "disaster_years", *PARAMETERS, "world_disaster", *_PANELS)
        return {name: values[name] for name in names}

    def monitored(self) -> Sequence[str]:
        return [*HEADLINE, "mu", "sigma_epsilon", "sigma_eta", "sigma_nu", "world_disaster"]

    def dataset(self, which: Literal["example", "paper"]) -> Dataset:
        return data.example() if which == "example" else data.paper(self.gdp_stand_ins)

    def recognised(self, file: Path, sheet: str | int | None, table: pd.DataFrame) -> Dataset | None:
        return workbook.papers_sample(file, sheet, table)

    def analyse(self, fit: Fitted) -> Analysis:
        return analysis.analyse(fit, self.pricing)

    def forecaster(self, problem: Problem) -> Forecaster:
        return forecast.forecaster(self, problem)

    def check_setup(self) -> CheckSetup:
        """Three countries and eight years, with a late start, an early end and a gap."""
        table = pd.DataFrame(1.0, pd.period_range("2000", periods=8, freq="Y"), ["full", "late", "gappy"])
        table.iloc[:2, 1] = table.iloc[[3, 7], 2] = np.nan
        growth, noise = [2003, 2006][: len(self.breaks.growth)], [2004][: len(self.breaks.noise)]
        breaks = {"growth": growth, "noise": noise}
        nonconjugate = {name: prior.text for name, prior in self.priors.nonconjugate(*PARAMETERS).items()}
        priors = _CHECK_PRIORS | nonconjugate | {"initial_sd": self.priors.initial_sd}
        small = Disasters().updated({"priors": priors, "breaks": breaks, "min_years": 2, "logged": False})
        # A wrong link between years moves no statistic much, and the usual 2,000 replicates miss it.
        return CheckSetup(small, small.prepare({"data": table}).arrays, replicates=8000)

    def held_sites(self, draw: Sites, arrays: Arrays) -> Sites:
        held = {name: draw[name] for name in (*PARAMETERS, "world_disaster", "in_disaster")}
        return held | {"short_shock": draw["short_run_shock"]}

    def observed_series(self, problem: Problem, observed: Sites) -> Mapping[str, pd.DataFrame]:
        return by_series(problem, OBSERVED, observed[OBSERVED], names=problem.coords["country"])

    def simulated_tables(self, tables: Tables, problem: Problem, sites: Sites) -> Tables:
        logs = problem.context
        simulated = pd.DataFrame(np.asarray(sites[OBSERVED]), logs.index, logs.columns).where(logs.notna())
        form = logs.attrs["form"]
        wide = np.exp(simulated) if form == "levels" else simulated / forms.LOG_POINTS[form]
        if self.country_column is None and self.target is None:
            return {"data": wide}
        names = {"var_name": self.country_column or "country", "value_name": self.target or "consumption"}
        return {"data": wide.melt(**names, ignore_index=False).dropna().sort_index(kind="stable")}

    def replicate(self, settings: Settings) -> Replication:
        return paper.replicate(self, settings)
