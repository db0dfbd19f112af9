"""The report of a DSGE model."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Protocol

import numpy as np
import pandas as pd

from zoo.base.errors import listed
from zoo.contract import Fitted, Problem
from zoo.contract.content import Analysis
from zoo.declare.analysis import OUTLIERS, analysis_of, observed_names, unused_warnings
from zoo.declare.dsge.economy import Economy
from zoo.declare.dsge.implications import noisy_series, structural, with_new_variance
from zoo.declare.dsge.likelihood import Likelihood
from zoo.declare.parsed import VOLATILITY
from zoo.families.level_variance.reporting import path_chart
from zoo.families.linear.implied import MOST_DRAWS
from zoo.families.linear.outputs import Groups, LinearModel, Outputs
from zoo.report.recessions import Recessions
from zoo.sampling.programs import cached_jit

# A mode this far below the best, in log density, holds no mass worth a warning.
_HARMLESS_GAP = 10.0


class _Model(Protocol):
    @property
    def economy(self) -> Economy: ...
    @property
    def likelihood(self) -> Likelihood: ...
    @property
    def horizon(self) -> int: ...
    @property
    def recessions(self) -> Recessions: ...


def linear_model(model: _Model, problem: Problem, draws: Mapping[str, np.ndarray]) -> LinearModel:
    economy, equations = model.economy, model.economy.equations
    observed = observed_names(equations.series, equations.variables)
    errors = {f"{name} (error)": observed[name] for name in noisy_series(economy)}
    return LinearModel(
        partial(structural, model.likelihood, problem.arrays.design.reveals),
        draws,
        problem.arrays,
        [*economy.sources, *errors],
        economy.measure_names,
        problem.context.rename(columns=observed),
        errors=errors,
        variables=equations.variables,
        afresh=partial(with_new_variance, economy) if economy.has_volatility else None,
        is_start_vague=model.likelihood.is_wide,
        keys=equations.keys,
        horizon=model.horizon,
        recessions=model.recessions,
    )


def _warnings(economy: Economy, fit: Fitted) -> list[str]:
    found = unused_warnings(economy.equations.unused_parameters())
    # Only the pilots of runs stored in format 1 have it.
    if (gap := float(getattr(fit.pilot, "rival_gap", np.inf))) < _HARMLESS_GAP:
        found.append(
            f"The search for a start found a second mode, {gap:.1f} log points below the best. All chains began "
            "at the best, so R-hat cannot tell whether the other has been missed."
        )
    return found


def analyse(model: _Model, fit: Fitted, groups: Groups | None = None) -> Analysis:
    """`groups` are figures of responses, which come first after any volatility."""
    economy, equations = model.economy, model.economy.equations
    draws = {name: fit.draws(name, MOST_DRAWS) for name in equations.drawn}
    outputs, charts = Outputs(linear_model(model, fit.problem, draws)), []
    units = at_mean = " Variables in logs are in percent." * bool(equations.logged.any())
    if economy.has_volatility:
        scales = cached_jit(economy.volatility_scale, brief=True)(draws)
        for name, scale in economy.by_process(np.asarray(scales)).items():
            own = f"Volatility of {listed(equations.processes[name].shocks)}"
            title = "Common stochastic volatility" if name == VOLATILITY else own
            level = float(np.mean(scale))
            charts.append(
                path_chart(name, title, fit.bands(name), level, model.recessions, "standard deviation")
            )
        at_mean += " Shocks have their size at the mean variance, and volatility acts through the risk terms."
    if tailed := dict(zip(equations.outliers.degrees, equations.outliers.paths, strict=True)):
        bands = pd.concat({shock: fit.bands(name) for shock, name in tailed.items()}, names=["series"])
        charts.append(outputs.dated_chart("outliers", OUTLIERS, "Each shock's standard deviation.", bands))
        at_mean += " A Student-t shock has its average variance over the sample."
    at_mean += " A scaled shock has its median factor." * bool(equations.outliers.factors)
    charts += outputs.response_charts(groups, at_mean)
    charts += outputs.decomposition_charts()
    charts += outputs.path_charts(" Variables are deviations from the steady state." + units)
    found = analysis_of(equations, fit, outputs, charts, [], _warnings(economy, fit))
    remark = ", with the presample counted" * bool(model.likelihood.keys.presample)
    return replace(found, facts={name: text + remark for name, text in found.facts.items()})
