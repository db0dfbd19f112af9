"""`zoo.forecast`: from a stored posterior to a forecast."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from zoo.base.errors import InputError
from zoo.forecasting import compiled
from zoo.forecasting.conditions import Conditions, read_conditions
from zoo.forecasting.new_data import read_update
from zoo.forecasting.predictor import Predictor, stored_draws
from zoo.forecasting.regressors import require_regressors, usual_horizon
from zoo.forecasting.remarks import explained
from zoo.forecasting.request import MOST_HORIZON, Request
from zoo.forecasting.result import Forecast
from zoo.forecasting.timeline import Timeline, fitted_dates, last_observed
from zoo.runs import store
from zoo.runs.case import Data, Date
from zoo.runs.fit import Fit

_MOST_CELLS = 10**8


def forecast(
    run: Fit | str | Path,
    horizon: int | None = None,
    *,
    conditions: Conditions | None = None,
    data: Data | None = None,
    end: Date | None = None,
    reweight: bool = False,
    draws: int = 1000,
    candidates: int = 64,
    seed: int = 0,
    out: str | Path | None = None,
    force: bool = False,
    model: store.ModelClass = None,
) -> Forecast:
    """Forecast from a fit or its folder, at up to `draws` of its draws. The run is only read.

    `conditions` are future paths to take as given. `data` are newer data, used through `end`, which are filtered
    without a refit. Both update the states, and each draw's later volatilities, for which one of `candidates`
    paths is picked by its likelihood. Only with `reweight` do they also reweight the stored draws.
    """
    request = Request(horizon=horizon, draws=draws, candidates=candidates, seed=seed, reweight=reweight)
    if not isinstance(run, Fit | str | Path):
        raise InputError(f"A forecast needs a fit or its folder, not {type(run).__name__}.")
    if end is not None and data is None:
        raise InputError("--end cuts the new data, so it needs --data.")
    if out is not None:
        Forecast.require_free(out, force)
    fit = run if isinstance(run, Fit) else store.load(Path(run).expanduser(), model=model)
    try:
        result = _forecast(fit, request, conditions, data, end)
    finally:
        if fit is not run:
            fit.tree.close()
    if out is not None:
        result.save(out, force=force)
    return result


def _forecast(fit: Fit, request: Request, conditions: Any, data: Data | None, end: Date | None) -> Forecast:
    forecaster = fit.model.forecaster(fit.problem)
    if forecaster.system is None and (data is not None or conditions is not None):
        raise InputError(
            f"{fit.model.name} forecasts by simulation, not as a state-space model, so it takes neither conditions "
            "nor new data. For newer data, fit it again."
        )
    stored = forecaster.read(fit.tables)
    update = None if data is None else read_update(fit.case, forecaster, data, end)
    rows = stored if update is None else update.rows
    origin, notes = last_observed(forecaster, rows), [*forecaster.notes]
    usual = 12 if origin.freqstr.startswith("M") else 8
    given = read_conditions(conditions, forecaster, rows, request.horizon or usual)
    targets = given.drop(columns=list(forecaster.given), errors="ignore").dropna(how="all")
    reach = max([0, *(date.ordinal - origin.ordinal for date in targets.index)])
    if reach > MOST_HORIZON:
        raise InputError(f"The conditions reach {reach} periods past {origin}; the limit is {MOST_HORIZON}.")
    regressors = rows.reindex(columns=list(forecaster.given)).combine_first(
        given.drop(columns=targets.columns)
    )
    horizon = request.horizon or usual_horizon(forecaster, regressors, origin, max(usual, reach), notes)
    last = origin + max(horizon, reach)
    require_regressors(forecaster, regressors, fitted_dates(fit.problem)[-1], last)

    def timeline(rows: pd.DataFrame) -> Timeline:
        return Timeline.of(forecaster, fit.problem, rows, last).filled(regressors)

    before, now = timeline(stored), timeline(rows)
    if request.reweight and update is not None and not now.fitted and len(update.revised):
        raise InputError(
            f"{fit.model.name} cannot reweight its draws for revised history. Leave out --reweight."
        )
    draws = stored_draws(fit, forecaster, request.draws)
    if (cells := compiled.draw_count(draws) * now.cells.present.size) > _MOST_CELLS:
        raise InputError(
            f"The forecast would hold {cells:,} values; the limit is {_MOST_CELLS:,}. Lower --draws."
        )
    predictor = Predictor(fit.model, draws, request, before, now.filled(targets).informed, origin + horizon)
    result = predictor.forecast(now, targets)
    facts = {
        "draws": compiled.draw_count(draws),
        "seed": request.seed,
        "converged": fit.converged,
        "sources": fit.sources,
        "sample_end": fitted_dates(fit.problem)[-1],
        "data": fit.case.about,
        "new_data": update and update.about,
        **result.facts,
    }
    result = replace(
        result,
        conditions=given,
        facts=facts,
        recessions=getattr(fit.model, "recessions", "none"),
        previous=update and predictor.forecast(before, targets),
        changes=None if update is None else update.changes,
        baseline=None if targets.empty else predictor.forecast(now, targets.iloc[:0]),
    )
    return explained(result, update, notes, fit.other_warnings)
