"""`zoo.log_scores`: out-of-sample log predictive densities, from recursive refits."""

import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from pydantic import Field
from scipy.special import logsumexp, softmax

from zoo.base.errors import ConvergenceWarning, InputError, Interrupted, counted, listed
from zoo.base.options import Options
from zoo.contract.settings import Settings
from zoo.forecasting import compiled
from zoo.forecasting.mixture import effective_size
from zoo.forecasting.predictor import MOST_HORIZON, stored_draws
from zoo.forecasting.refits import Refits, refit_origins
from zoo.forecasting.score_result import JOINT, Scores
from zoo.forecasting.timeline import Timeline, fitted_dates, last_observed
from zoo.runs import folder
from zoo.runs.case import Case, Data, Date
from zoo.runs.checkpoint import Checkpoint
from zoo.runs.fit import Fit
from zoo.runs.record import request_of
from zoo.runs.request import ModelSpec, build_request
from zoo.runs.running import require_few_enough_draws, require_plausible
from zoo.sampling.devices import using_device

_SCORED_SHARE = 0.25
_MOST_SCORED_DRAWS = 4000
_CANDIDATES = 16


class _Plan(Options):
    every: int = Field(ge=1, le=10**4)
    horizon: int = Field(ge=1, le=MOST_HORIZON)
    first: str | None = None


def log_scores(
    model: ModelSpec,
    data: Data | None = None,
    *,
    first: Date | None = None,
    every: int = 4,
    horizon: int = 1,
    force: bool = False,
    options: Mapping[str, Any] | None = None,
    **arguments: Any,
) -> Scores:
    """Score each date by its predictive density, given only the data until `horizon` periods before it.

    The model is refitted recursively, priors and means included. Between refits, newer data reweight the draws.

    Args:
        model, data, options, force, **arguments: As for `fit`. With `out`, an interrupted call keeps its refits.
        first: The last date of the first fit. By default three quarters through the sample.
        every: Periods between refits.
        horizon: How far ahead each date is predicted.

    Returns:
        The log scores by date and series, with their Monte Carlo errors.

    Example:
        >>> zoo.log_scores("level-sv", every=8).total  # doctest: +SKIP
    """
    plan = _Plan(every=every, horizon=horizon, first=None if first is None else str(first))
    request = build_request(model, options, data=data, **arguments)
    require_few_enough_draws(request.model, request.settings)
    if request.out is None:
        scores = _scores(request.case(), request.settings, plan)
    else:
        scores = _in_folder(request.case(), request.settings, plan, request.out, force)
    if not scores.converged:
        warnings.warn(scores.warnings[0], ConvergenceWarning, stacklevel=2)
    return scores


def _in_folder(case: Case, settings: Settings, plan: _Plan, path: Path, force: bool) -> Scores:
    with folder.claimed(path):
        checkpoint = Checkpoint(path)
        if not checkpoint.header():  # before the work of making a request
            Scores.require_free(path, force)
        request = request_of(case, settings) | {"scores": plan.model_dump()}
        if force or not checkpoint.holds(request):
            Scores.require_free(path, force)
            checkpoint.begin(request, case.tables)
        return finish(case, settings, path)


def finish(case: Case, settings: Settings, path: Path) -> Scores:
    """Run the refits that are left of the scoring that was begun in a claimed folder."""
    checkpoint = Checkpoint(path)
    try:
        scores = _scores(case, settings, _Plan(**checkpoint.header()["scores"]), checkpoint)
        scores.publish(path)
    except KeyboardInterrupt:
        done = counted(len(checkpoint.kept()), "refit")
        raise Interrupted(f"Stopped after {done}. Go on with: zoo resume {path}") from None
    except InputError:
        if not checkpoint.kept():  # there is nothing to resume
            checkpoint.remove()
        raise
    checkpoint.remove()
    return scores


def _scores(case: Case, settings: Settings, plan: _Plan, checkpoint: Checkpoint | None = None) -> Scores:
    forecaster, dates = case.model.forecaster(case.problem), fitted_dates(case.problem)
    if forecaster.system is None:
        raise InputError(
            f"{case.model.name} forecasts by simulation, and has no predictive density to score."
        )
    require_plausible(case)
    rows = forecaster.read(case.tables)
    latest = min(last_observed(forecaster, rows), dates[-1]) - plan.horizon
    if latest < dates[0]:
        raise InputError(
            f"The sample, {dates[0]} to {dates[-1]}, is too short for a horizon of {plan.horizon}."
        )
    usual = min(dates[int(len(dates) * (1 - _SCORED_SHARE))] - 1, latest)
    origins = refit_origins(plan.first or usual, plan.every, dates[0], latest, "Set --first.")
    refits = Refits(case, origins, "Or set a later --first.")
    ends = refits.ends
    stretches = {origin: pd.period_range(origin, min(origin + plan.every - 1, latest)) for origin in origins}
    # One length for every stretch, so that the scoring compiles once too.
    steps = max(stretches[origin][-1].ordinal - ends[origin].ordinal + 1 for origin in origins)
    longest = max(ends.values())

    def settings_at(origin: pd.Period) -> Settings:
        """Independent streams, so that the refits' errors add in squares; and the same whatever `first` is."""
        entropy = np.random.SeedSequence([settings.seed, origin.ordinal % 2**32])
        return settings.updated({"seed": int(entropy.generate_state(1)[0])})

    done = checkpoint.kept() if checkpoint else {}
    for origin, fit in refits.fits(settings_at, skip=done):
        one, seed = refits.known[origin], fit.record["seed"]
        own = fit.model.forecaster(fit.problem)
        timeline = Timeline.of(own, one.problem, rows, longest + steps + plan.horizon - 1)
        draws = stored_draws(fit, own, _MOST_SCORED_DRAWS)
        with using_device(settings.device):
            found = compiled.score(fit.model, timeline, draws, seed, _CANDIDATES, steps, plan.horizon)
        wanted = stretches[origin].asi8 - ends[origin].ordinal
        columns, error = _estimates(found, wanted, fit.record["chains"] if own.needs else 1)
        done[str(origin)] = {
            "series": own.series,
            "columns": columns,
            "errors": error,
            "fit": _convergence(fit),
            "warnings": _warnings_of(refits.unpadded(origin, fit)),
        }
        if checkpoint:
            checkpoint.keep(done)
    parts, tables = {origin: done[str(origin)] for origin in origins}, []
    for origin, part in parts.items():
        levels = [stretches[origin] + plan.horizon, [JOINT, *part["series"]]]
        index = pd.MultiIndex.from_product(levels, names=["date", "series"])
        tables.append(pd.DataFrame(part["columns"], index, dtype=float).assign(refit=origin).dropna())
    errors = np.array([part["errors"] for part in parts.values()], float)
    facts = plan.model_dump(exclude={"first"}) | settings.model_dump(include={"sampler", "seed"})
    notes = [*forecaster.notes]
    if ahead := [name for name, shift in forecaster.given.items() if shift + plan.horizon > 0]:
        notes.append(f"The scores take the realised later values of {listed(ahead)} as given.")
    return Scores(
        case.model.name,
        pd.concat(tables),
        pd.DataFrame([part["fit"] for part in parts.values()], origins),
        pd.Series(np.linalg.norm(errors, axis=0), [JOINT, *forecaster.series]),
        facts | {"data": case.about},
        notes,
        _gathered({origin: part["warnings"] for origin, part in parts.items()}),
    )


def _warnings_of(fit: Fit) -> list[str]:
    try:
        return fit.other_warnings
    except Exception as error:
        # An analysis may name dates that an early sample lacks. The scores need none of it.
        sampler = fit.record["sampler_warnings"][0 if fit.converged else 1 :]
        return [*sampler, f"The model's own checks could not run ({type(error).__name__}: {error})."]


def _gathered(by_origin: Mapping[pd.Period, list[str]]) -> list[str]:
    """The refits' warnings. Of those that differ only in their numbers, the last refit's stand for all."""
    alike: dict[str, dict[pd.Period, list[str]]] = {}
    for origin, texts in by_origin.items():
        for text in texts:
            alike.setdefault(re.sub(r"-?\d[\d.,]*", "", text), {}).setdefault(origin, []).append(text)
    found = []
    for *earlier, (last, texts) in (origins.items() for origins in alike.values()):
        likewise = f" (and likewise {listed(origin for origin, _ in earlier)})" * bool(earlier)
        found += [f"The refit through {last}{likewise}: {text}" for text in texts]
    return found


def _estimates(
    found: compiled.Scored, steps: np.ndarray, chains: int
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The scores' columns by date and series, and the error of each series' sum.

    A score is the log of a ratio of two means over the draws. Its error follows by the delta method.
    """
    past, with_target = np.asarray(found.past)[:, steps, None], np.asarray(found.with_target)[:, steps]
    if not (np.isfinite(past).all() and np.isfinite(with_target).all()):
        raise InputError(
            "A predictive density is not finite: the first sample may be too short to pin down the model's states, "
            "or a regressor may be missing. Try a later --first."
        )
    seen = np.asarray(found.present)[0, steps]
    seen = np.column_stack([seen.any(axis=1), seen])
    shares = softmax(with_target, axis=0)
    influence = len(past) * (shares - softmax(past, axis=0))
    columns = {
        "log_score": logsumexp(with_target, axis=0) - logsumexp(past, axis=0),
        "mcse": _errors(influence, chains),
        "effective_draws": effective_size(shares),
    }
    table = {name: np.where(seen, values, np.nan).ravel() for name, values in columns.items()}
    return table, _errors(influence.sum(axis=1), chains)


def _errors(influence: np.ndarray, chains: int) -> np.ndarray:
    """The Monte Carlo error of each mean over the first axis, on which the chains follow one another."""

    def error(values: np.ndarray) -> float:
        if np.ptp(values) < 1e-12:
            return 0.0
        return float(values.std() / np.sqrt(array_stats.ess(values.reshape(chains, -1), method="mean")))

    return np.apply_along_axis(error, 0, influence)


def _convergence(fit: Fit) -> dict[str, Any]:
    kept = {name: fit.record[name] for name in ("converged", "max_r_hat", "min_ess", "draws")}
    return kept | {"compile_seconds": fit.record["seconds"]["compile"]}
