"""`zoo.predictive`: from a model or a run to its replicates."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from zoo.base.errors import InputError
from zoo.contract.settings import Settings
from zoo.predictives import replicas
from zoo.predictives.result import Predictive
from zoo.runs import folder, registry
from zoo.runs.case import Data
from zoo.runs.fit import Fit
from zoo.runs.request import ModelSpec, build_request
from zoo.runs.running import run_in_memory
from zoo.runs.store import ModelClass, load

_FEWEST, _MOST_CELLS = 20, 10**8


def predictive(
    source: Fit | ModelSpec,
    data: Data | None = None,
    *,
    prior: bool = False,
    replicates: int = 1000,
    seed: int | None = None,
    out: str | Path | None = None,
    force: bool = False,
    model: ModelClass = None,
    options: Mapping[str, Any] | None = None,
    **arguments: Any,
) -> Predictive:
    """Compare the data with replicates from the posterior or, with `prior`, from the prior.

    `source` is a fit, a run folder, or a model. A model is fitted first, unless `prior`; other arguments are then
    those of `fit`. `model` names a stored run's model, if it is not installed.
    """
    if replicates < _FEWEST:
        raise InputError(f"A predictive check needs at least {_FEWEST} replicates, not {replicates}.")
    if out is not None:
        Predictive.require_free(out, force)
    if _is_run(source):
        source = load(source, model=model)  # type: ignore[arg-type]
    if isinstance(source, Fit):
        if data is not None or options or any(value is not None for value in arguments.values()):
            raise InputError("A run brings its own data, options and settings. Name a model to use others.")
        case, seed = source.case, Settings(seed=seed or 0).seed
    else:
        request = build_request(source, options, data=data, seed=seed, **arguments)
        case, seed = request.case(), request.settings.seed
    case.model.require_generative(case.problem)
    observed: dict[str, Any] = {
        name: np.asarray(values)[None] for name, values in case.problem.arrays.observed.items()
    }
    if not observed:
        raise InputError(f"{case.model.name} observes nothing, so there is nothing to replicate.")
    if replicates > (most := _MOST_CELLS // sum(values.size for values in observed.values())):
        raise InputError(
            f"{replicates:,} replicates of these data would not fit in memory. Ask for {most:,} at most."
        )

    warnings, sources = (source.folder_warnings, source.sources) if isinstance(source, Fit) else ([], [])
    if prior:
        drawn, notes = replicas.from_prior(case.model, case.problem, replicates, seed)
    else:
        fit = source if isinstance(source, Fit) else run_in_memory(case, request.settings)
        drawn, notes = replicas.from_posterior(fit, replicates, seed)
        warnings = fit.warnings
    seen = case.model.observed_series(case.problem, observed)
    series = {
        name: frame.iloc[0].rename(name) for name, frame in seen.items() if frame.notna().any(axis=None)
    }
    paths = case.model.observed_series(case.problem, drawn)
    masked = {name: paths[name] + 0 * values.to_numpy() for name, values in series.items()}
    result = Predictive(
        case.model.name,
        "prior" if prior else "posterior",
        case.about,
        series,
        masked,
        notes,
        warnings,
        sources,
    )
    if out is not None:
        result.save(out, force=force)
    return result


def _is_run(source: Any) -> bool:
    """A folder, unless it merely shares an installed model's name."""
    if not isinstance(source, str | Path) or not Path(source).is_dir():
        return False
    return (
        (Path(source) / folder.RUN).exists()
        or folder.is_unfinished(Path(source))
        or str(source) not in registry.summaries()
    )
