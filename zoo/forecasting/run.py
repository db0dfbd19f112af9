"""`zoo.forecast`: from a stored posterior to a forecast."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field
from scipy.special import softmax

from zoo.contract import Model
from zoo.errors import InputError, listed
from zoo.forecasting import compiled
from zoo.forecasting.conditions import Conditions, read_conditions
from zoo.forecasting.hook import Forecaster
from zoo.forecasting.mixture import Mixture, effective_size
from zoo.forecasting.new_data import Update, read_update
from zoo.forecasting.output import require_free
from zoo.forecasting.result import Forecast
from zoo.forecasting.timeline import Timeline, fitted_dates, last_observed
from zoo.options import Options
from zoo.runs import store
from zoo.runs.case import Data, Date
from zoo.runs.fit import Fit

MOST_HORIZON = 400
FEWEST_EFFECTIVE_DRAWS = 100
_FEWEST_EFFECTIVE_CANDIDATES = 8
_MOST_CELLS = 10**8
_SURPRISE_SDS = 6


class _Request(Options):
    horizon: int | None = Field(ge=1, le=MOST_HORIZON)
    draws: int = Field(ge=1, le=10**6)
    candidates: int = Field(ge=1, le=10**4)
    seed: int = Field(ge=0, lt=2**63)
    reweight: bool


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
    request = _Request(horizon=horizon, draws=draws, candidates=candidates, seed=seed, reweight=reweight)
    if not isinstance(run, Fit | str | Path):
        raise InputError(f"A forecast needs a fit or its folder, not {type(run).__name__}.")
    if end is not None and data is None:
        raise InputError("--end cuts the new data, so it needs --data.")
    if out is not None:
        require_free(Path(out).expanduser(), Forecast.record_name, force)
    fit = run if isinstance(run, Fit) else store.load(Path(run).expanduser(), model=model)
    try:
        result = _forecast(fit, request, conditions, data, end)
    finally:
        if fit is not run:
            fit.tree.close()
    if out is not None:
        result.save(out, force=force)
    return result


def stored_draws(fit: Fit, forecaster: Forecaster, most: int) -> compiled.Draws:
    """A model whose parameters are all fixed still gets `most` draws of its future."""
    return {name: fit.draws(name, most) for name in forecaster.needs} or {"": np.zeros(most)}


def _forecast(fit: Fit, request: _Request, conditions: Any, data: Data | None, end: Date | None) -> Forecast:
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
    horizon = request.horizon or _usual_horizon(forecaster, regressors, origin, max(usual, reach), notes)
    last = origin + max(horizon, reach)
    _require_regressors(forecaster, regressors, fitted_dates(fit.problem)[-1], last)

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
    work = _Work(fit.model, draws, request, before, now.filled(targets).informed, origin + horizon)
    result = work.forecast(now, targets)
    facts = {
        "draws": compiled.draw_count(draws),
        "seed": request.seed,
        "converged": fit.converged,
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
        previous=update and work.forecast(before, targets),
        changes=None if update is None else update.changes,
        baseline=None if targets.empty else work.forecast(now, targets.iloc[:0]),
    )
    return _explained(result, update, notes)


def _usual_horizon(
    forecaster: Forecaster, regressors: pd.DataFrame, origin: pd.Period, usual: int, notes: list[str]
) -> int:
    for name, shift in forecaster.given.items():
        if 1 <= (known := regressors[name].last_valid_index().ordinal - shift - origin.ordinal) < usual:
            usual = known
            notes.append(
                f"The path of {name} allows a horizon of {known}. For more, give it with --conditions."
            )
    return usual


def _require_regressors(
    forecaster: Forecaster, regressors: pd.DataFrame, fitted: pd.Period, last: pd.Period
) -> None:
    for name, shift in forecaster.given.items():
        needed = regressors[name].reindex(pd.period_range(fitted + 1 + min(shift, 0), last + shift))
        if needed.isna().any():
            raise InputError(
                f"A forecast to {last} needs the regressor {name!r} at {listed(needed.index[needed.isna()])}, "
                f"and the model does not forecast it. Give its path with --conditions FILE or {name}=VALUE,VALUE,..."
            )


@dataclass(frozen=True)
class _Work:
    """What the forecasts that are compared have in common, random numbers included."""

    model: Model
    draws: compiled.Draws
    request: _Request
    stored: Timeline
    steps: int
    """The periods after the fitted ones that hold any data or conditions."""
    last: pd.Period

    def forecast(self, data: Timeline, targets: pd.DataFrame) -> Forecast:
        timeline = data.filled(targets)
        future, weights, facts = self._weights(timeline)
        found = compiled.infer(self.model, timeline, self.draws, self.request.seed, future)
        _require_density(found, timeline)
        forecaster, kept = timeline.forecaster, timeline.dates <= self.last
        values, present = timeline.cells
        means, sds, paths = (
            np.where(present, known, part)[:, kept]
            for known, part in ((values, found.mean), (0.0, found.sd), (values, found.path))
        )
        dates, observed = timeline.dates[kept], data.rows[list(forecaster.series)]
        ahead = dates > last_observed(forecaster, observed)
        if not (np.isfinite(means[:, ahead]).all() and np.isfinite(weights).all()):
            raise InputError(
                "The forecast is not finite at some draws: the model explodes over this horizon, a regressor is "
                "missing, or the data do not pin down its states."
            )
        laws = {
            name: Mixture(dates, means[..., row], sds[..., row], weights)
            for row, name in enumerate(forecaster.names)
        }
        by_name = {name: paths[:, ahead, row] for row, name in enumerate(forecaster.names)}
        if forecaster.derive is not None:
            later = np.arange(len(dates)) >= timeline.fitted
            simulated = {name: paths[:, later, row] for row, name in enumerate(forecaster.names)}
            for name, path in forecaster.derive(simulated).items():
                laws[name] = Mixture(dates[later], path, np.zeros_like(path), weights)
                by_name[name] = path[:, ahead[later]]
        chosen = _resampled(weights)
        joint = {name: path[chosen] for name, path in by_name.items()}
        return Forecast(
            self.model.name, dates[ahead], observed.dropna(how="all"), targets, laws, joint, facts
        )

    def _weights(self, timeline: Timeline) -> tuple[np.ndarray, np.ndarray, dict[str, Any]]:
        """Each draw's pick among its futures, its weight, and how well both are determined."""
        count, request = compiled.draw_count(self.draws), self.request
        future, log_weights = np.zeros(count, int), np.zeros(count)
        facts: dict[str, Any] = {"reweighted": request.reweight, "effective_candidates": None}

        def weighed(timeline: Timeline) -> compiled.Weighed:
            steps = max(self.steps, 1)
            return compiled.weigh(self.model, timeline, self.draws, request.seed, request.candidates, steps)

        if timeline.forecaster.system is not None and (timeline.informed or request.reweight):
            found = weighed(timeline)
            future = np.asarray(found.future, int)
            if not np.isnan(found.effective_candidates).all():
                facts["effective_candidates"] = float(np.nanmedian(found.effective_candidates))
            if request.reweight:
                fitted = self.stored.rows.copy()
                fitted.loc[self.stored.dates[self.stored.fitted] :, list(timeline.forecaster.series)] = np.nan
                log_weights = found.log_likelihood - weighed(replace(self.stored, rows=fitted)).log_likelihood
        weights = softmax(log_weights)
        return future, weights, facts | {"effective_draws": float(effective_size(weights))}


def _resampled(weights: np.ndarray) -> np.ndarray:
    """Systematic resampling, which keeps equally weighted draws as they are."""
    return np.searchsorted(np.cumsum(weights), (np.arange(len(weights)) + 0.5) / len(weights))


def _require_density(found: compiled.Inferred, timeline: Timeline) -> None:
    for period, row in np.argwhere(np.asarray(found.determined).any(axis=0))[:1]:
        raise InputError(
            f"The model cannot take {timeline.forecaster.names[row]!r} at {timeline.dates[period]} as given: in "
            f"{found.determined[:, period, row].mean():.0%} of the draws, the parameters and the other values fix it "
            "already, and no shock is left to move it. Leave it out."
        )


def _explained(result: Forecast, update: Update | None, notes: list[str]) -> Forecast:
    """The forecast with what the reader should know of it."""
    facts, warnings = result.facts, list[str]()
    if not facts["converged"]:
        warnings.append(
            "The run has NOT CONVERGED, so do not use this forecast. Extend it with `zoo resume`."
        )
    if update is not None:
        notes += [*update.notes, "Priors, means and scales that came from the data stay as the run had them."]
        warnings += [*update.warnings, *_surprises(result)]
    if ragged := [name for name in result.data if result.dates_of(name)[0] < result.dates[0]]:
        notes.append(
            f"The data end earlier for {listed(ragged)}; the dates until {result.dates[0] - 1} are nowcasts."
        )
    if result.baseline is not None:
        notes.append("Conditions count as observations, which any of the shocks may bring about.")
    if facts["reweighted"]:
        notes.append(
            "The stored draws (parameters and fitted volatilities) are reweighted by the likelihood of all that the "
            f"fit has not seen, which leaves {facts['effective_draws']:,.0f} effective draws of {facts['draws']:,}."
        )
        if facts["effective_draws"] < min(FEWEST_EFFECTIVE_DRAWS, facts["draws"] / 2):
            warnings.append(
                f"Reweighting leaves only {facts['effective_draws']:.0f} effective draws, so the bands are "
                "unreliable. Raise --draws, or fit the model again."
            )
    elif update is not None or result.baseline is not None:
        notes.append(
            "The stored draws (parameters and fitted volatilities) keep equal weights; see --reweight."
        )
    if (candidates := facts["effective_candidates"]) is not None:
        notes.append(
            "Later volatilities are updated: each draw picks one candidate path by its likelihood, "
            f"among {candidates:.0f} effective ones at the median."
        )
        if candidates < _FEWEST_EFFECTIVE_CANDIDATES:
            warnings.append(
                f"Only {candidates:.1f} candidate volatility paths a draw can explain the new values, so volatility "
                "responds too little. Raise --candidates, or fit the model again."
            )
    return replace(result, notes=notes, warnings=warnings)


def _surprises(result: Forecast) -> list[str]:
    assert result.revision is not None
    seen = result.revision.loc[list(result.data)].query("new_sd < 1e-9 * old_sd")
    distance = (seen["revision"] / seen["old_sd"]).abs()
    return [
        f"The new value of {name} at {date} lies {distance[name, date]:,.0f} standard deviations from its forecast. "
        "Check it and its units."
        for name, date in distance[distance > _SURPRISE_SDS].nlargest(3).index
    ]
