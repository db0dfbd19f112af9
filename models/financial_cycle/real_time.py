"""The cycle and the forecasts that a desk could have had at each date, data revisions apart."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from zoo.contract.content import Analysis, Table
from zoo.contract.settings import Settings
from zoo.data import columns
from zoo.forecasting.refits import Refits, refit_origins
from zoo.models.financial_cycle import indicators, one_sided, sample
from zoo.models.financial_cycle.options import CycleOptions, RealTime
from zoo.runs.case import open_case
from zoo.runs.fit import Fit
from zoo.runs.running import run_in_memory

GRID = (0.01, 0.05, 0.1, 0.2, 0.5, 1.0)
_FIRST_WAIT = 8


class RealTimeRun(NamedTuple):
    paths: pd.DataFrame
    """By date: the cycle, its sd, the target's one-step log score, and the effective particles."""
    fits: pd.DataFrame
    """By origin: the fit's convergence."""

    @property
    def log_score(self) -> float:
        return float(self.paths["log_score"].sum()) if self.paths["cycle"].notna().all() else float("nan")


def quiet_fit(model: CycleOptions, table: pd.DataFrame, **settings: Any) -> Fit:
    """A fit whose caller reports its convergence."""
    return run_in_memory(open_case(model, table), Settings(**settings))


def convergence(fit: Fit) -> dict[str, Any]:
    cycle = fit.summary("cycle")
    return {
        "cycle_r_hat": cycle["r_hat"].max(),
        "cycle_ess": cycle["ess_bulk"].min(),
        "converged": fit.converged,
    }


def origins(options: CycleOptions, dates: pd.Index) -> pd.Index:
    plan = options.real_time or RealTime()
    earliest = dates[0] + options.training - 1 + (0 if options.keep_training else options.lags + _FIRST_WAIT)
    first = earliest + _FIRST_WAIT if plan.first is None else plan.first
    return refit_origins(first, plan.every, earliest, dates[-1] - 1, "Set real_time.first.")


def run_real_time(model: CycleOptions, table: pd.DataFrame, **settings: Any) -> RealTimeRun:
    """Refit at each origin, priors and means included, and update by the particle filter until the next.

    Args:
        model: A `FinancialCycle`, whose option `real_time` sets the origins.
        table: The data, with a quarterly `PeriodIndex`.
        **settings: Fields of `zoo.Settings`.

    Returns:
        `paths`, a frame by date of the cycle, its sd and the log score; `fits`, each origin's convergence; and
        the total `log_score`.

    Example:
        >>> from zoo.models.financial_cycle import FinancialCycle, run_real_time
        >>> table = FinancialCycle().dataset("example").tables["data"]
        >>> run_real_time(FinancialCycle(), table).paths["cycle"]  # doctest: +SKIP
    """
    rows = sample.usable_rows(model, table)
    starts, every = origins(model, rows.index), (model.real_time or RealTime()).every
    plain = model.updated({"real_time": None, "basel_column": None})
    names = ["cycle", "sd", "log_score", "effective_particles"]
    paths = pd.DataFrame(np.nan, rows.loc[starts[0] :].index, names)
    fits: dict[pd.Period, dict[str, Any]] = {}
    refits = Refits(open_case(plain, rows), starts, "Or set a later real_time.first.")
    for origin, fit in refits.fits(lambda origin: Settings(**settings)):
        fits[origin], last = convergence(fit), fit.bands("cycle").iloc[-1]
        # Every stretch is as long as the others, so that the filter compiles once.
        later = rows.reindex(pd.period_range(last.name + 1, origin + every))
        key = jax.random.fold_in(jax.random.key(fit.record["seed"]), len(fits))
        filtered = one_sided.filter_onward(key, fit, later, model.particles)
        ahead = filtered.paths.loc[origin + 1 : rows.index[-1]]
        paths.loc[ahead.index] = ahead[names]
        if last.name == origin:
            paths.loc[origin, ["cycle", "sd"]] = last["mean"], last["sd"]
    return RealTimeRun(paths, pd.DataFrame.from_dict(fits, orient="index").rename_axis("origin"))


def choose_tightness(
    model: CycleOptions, table: pd.DataFrame, grid: Sequence[float] = GRID, **settings: Any
) -> tuple[float, pd.DataFrame]:
    """The tightness with the best real-time log score for the target.

    Args:
        model: A `FinancialCycle`.
        table: The data, with a quarterly `PeriodIndex`.
        grid: The candidates. Each takes one fit at every origin.
        **settings: Fields of `zoo.Settings`.

    Returns:
        The best value, and the table of scores.

    Example:
        >>> from zoo.models.financial_cycle import FinancialCycle, choose_tightness
        >>> table = FinancialCycle().dataset("example").tables["data"]
        >>> best, scores = choose_tightness(FinancialCycle(), table, [0.1, 0.5])  # doctest: +SKIP
    """
    scores = _scores(_by_tightness(model, table, grid, settings))
    return float(scores["log_score"].idxmax()), scores


def _by_tightness(model: CycleOptions, table: pd.DataFrame, grid: Sequence[float], settings: dict) -> dict:
    models = {value: model.updated({"tightness": value}) for value in sorted(set(grid))}
    return {value: run_real_time(one, table, **settings) for value, one in models.items()}


def _scores(runs: dict[float, RealTimeRun]) -> pd.DataFrame:
    rows = {
        value: {
            "log_score": run.log_score,
            "quarters": run.paths["log_score"].count(),
            "unconverged_fits": (~run.fits["converged"]).sum(),
        }
        for value, run in runs.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("tightness")


def basel_gap_of(options: CycleOptions, table: pd.DataFrame) -> pd.Series:
    """The user's column, or the gap of the target, with any missing value carried forward."""
    if options.basel_column:
        return columns.numeric(table, [options.basel_column]).iloc[:, 0]
    target = columns.numeric(table, [options.target]).iloc[:, 0]
    return indicators.basel_gap(target.ffill(limit_area="inside"))


def study(model: CycleOptions, table: pd.DataFrame, **settings: Any) -> Analysis:
    """The real-time cycle, its log score, and the early-warning contest."""
    from zoo.models.financial_cycle.figures import lines_chart  # loads Matplotlib

    grid = [model.tightness, *(model.real_time or RealTime()).tightnesses]
    runs = _by_tightness(model, table, grid, settings)
    run, scores = runs[model.tightness], _scores(runs)
    rivals = run.paths["cycle"].to_frame("real-time cycle")
    rivals["Basel gap"] = basel_gap_of(model, table)
    note = f"Refitted at {', '.join(map(str, run.fits.index))}, and filtered in between. Grey marks crises."
    data = rivals.join(run.paths)
    chart = lines_chart("real_time_cycle", "The real-time cycle", {"": rivals}, model.crises, note, data=data)
    title = "Real-time log score of the target, one quarter ahead"
    tables = [
        Table("real_time_fits", "The fits behind the real-time cycle", run.fits),
        Table("log_scores", title, scores, "Higher is better."),
    ]
    results: dict[str, Any] = {"log_score": run.log_score}
    if len(runs) > 1:
        results["best_tightness"] = float(scores["log_score"].idxmax())
    if model.crises:
        ranking = indicators.contest(rivals, model.crisis_quarters)
        note = "Quarters 12 to 5 before a crisis against calm ones, on the same dates; 0.5 is a coin toss."
        tables.append(Table("early_warning", "Early-warning contest, in real time", ranking, note))
        results |= {"auroc_real_time": ranking["auroc"].iloc[0], "auroc_basel": ranking["auroc"].iloc[1]}
    cautions = []
    if failed := int(scores["unconverged_fits"].sum()):
        cautions.append(
            f"{failed} of {len(runs) * len(run.fits)} real-time fits have not converged, so the real-time cycle, "
            "its log score and its AUROC carry Monte Carlo error that more draws would reduce."
        )
    if model.crises and np.isnan(results["auroc_real_time"]):
        cautions.append(
            "The real-time dates hold no quarter before a crisis, or no calm one, so there is no AUROC."
        )
    numbers = {name: None if np.isnan(value) else float(value) for name, value in results.items()}
    return Analysis(tables, [chart], cautions, numbers)
