"""`zoo.predictive`: from a model or a run to its replicates."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.primitives import Messenger

from zoo.base.errors import InputError
from zoo.contract import Arrays, Model, Problem, Sites, Tables
from zoo.contract.settings import Settings
from zoo.distributions import LinearGaussian, with_filtered
from zoo.kernels.fuse import map_draws
from zoo.predictives.result import Predictive
from zoo.program import MOST_REJECTIONS, simulate
from zoo.runs import folder, registry
from zoo.runs.case import Data
from zoo.runs.fit import Fit
from zoo.runs.request import ModelSpec, build_request
from zoo.runs.running import run_in_memory
from zoo.runs.store import ModelClass, load
from zoo.sampling.compilation import use_persistent_cache
from zoo.sampling.devices import using_device
from zoo.sampling.engine import on_device
from zoo.sampling.traces import forget_traces

_FEWEST, _MOST_CELLS = 20, 10**8


def predictive(
    source: Fit | ModelSpec,
    data: Data | None = None,
    *,
    prior: bool = False,
    replicates: int = 1000,
    seed: int | None = None,
    device: str | None = None,
    out: str | Path | None = None,
    force: bool = False,
    model: ModelClass = None,
    options: Mapping[str, Any] | None = None,
    **arguments: Any,
) -> Predictive:
    """Compare the data with replicates from the posterior or, with `prior`, from the prior.

    Args:
        source: A fit, a run folder, or a model, which is fitted first unless `prior`.
        data, options, seed, device, **arguments: As for `fit`. A run takes only `seed` and `device`.
        prior: Replicate from the prior.
        replicates: Data sets to simulate.
        out, force: A folder for the report, and whether to replace an earlier one there.
        model: A stored run's model, if it is not installed.

    Returns:
        The replicates, and where the data's statistics lie among theirs.

    Example:
        >>> zoo.predictive("level-sv", prior=True).statistics  # doctest: +SKIP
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
        request = build_request(source, options, data=data, seed=seed, device=device, **arguments)
        case, seed, device = request.case(), request.settings.seed, request.settings.device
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
    with using_device(device):
        if prior:
            drawn, notes = _replicates(case.model, case.problem, None, replicates, seed)
        else:
            fit = source if isinstance(source, Fit) else run_in_memory(case, request.settings)
            drawn, notes = _from_posterior(fit, replicates, seed)
            warnings = fit.warnings
    seen = case.model.observed_series(case.problem, observed)
    series = {
        name: frame.iloc[0].rename(name) for name, frame in seen.items() if frame.notna().any(axis=None)
    }
    paths = case.model.observed_series(case.problem, drawn)
    masked = {name: paths[name] + 0 * values.to_numpy() for name, values in series.items()}
    kind = "prior" if prior else "posterior"
    result = Predictive(case.model.name, kind, case.about, series, masked, notes, warnings, sources)
    if out is not None:
        result.save(out, force=force)
    return result


def _is_run(source: Any) -> bool:
    """A folder, unless it merely shares an installed model's name."""
    if not isinstance(source, str | Path) or not Path(source).is_dir():
        return False
    holds_run = (Path(source) / folder.RUN).exists() or folder.is_unfinished(Path(source))
    return holds_run or str(source) not in registry.summaries()


def _from_posterior(fit: Fit, count: int, seed: int) -> tuple[Sites, list[str]]:
    """One replicate for each of at most `count` evenly spaced draws."""
    model, notes, draws = fit.model, [], _draws(fit, count)
    one = {name: values[0] for name, values in draws.items()}
    if jax.eval_shape(model.held_sites, one, on_device(fit.problem.arrays)) is None:
        fit = _with_all_sites(fit)
        notes.append("The run does not store every site, so it was repeated to find them.")
        draws = _draws(fit, count)
    observed, more = _replicates(fit.model, fit.problem, draws, len(next(iter(draws.values()))), seed)
    return observed, notes + more


def _draws(fit: Fit, count: int) -> dict[str, np.ndarray]:
    pooled = {str(name): fit.draws(str(name), 2 * count) for name in fit.posterior.data_vars}
    stored = len(next(iter(pooled.values())))
    rows = np.linspace(0, stored - 1, min(count, stored)).round().astype(int)
    return {name: values[rows] for name, values in pooled.items()}


def _with_all_sites(fit: Fit) -> Fit:
    problem = Problem(fit.problem.arrays)

    def prepare(self: Model, tables: Tables) -> Problem:
        return problem

    methods = {"prepare": prepare, "results": Model.results, "monitored": Model.monitored}
    storing = type(type(fit.model).__name__, (type(fit.model),), {"__module__": __name__, **methods})
    again = {"draws": fit.record["draws"], "budget": None, "device": None}
    settings = Settings(**fit.record["settings"]).updated(again)
    return run_in_memory(replace(fit.case, model=storing(**dict(fit.model))), settings, is_refit=True)


def _replicates(
    model: Model, problem: Problem, draws: dict[str, np.ndarray] | None, count: int, seed: int
) -> tuple[Sites, list[str]]:
    """The observed sites with the replicates on their first axis, and notes. Without `draws`, from the prior."""
    use_persistent_cache()
    forget_traces(model)
    diffuse: set[str] = set()

    @jax.jit
    def run(keys: Array, draws: Sites | None, arrays: Arrays) -> tuple[Sites, Array]:
        def one(row: tuple[Array, Sites | None]) -> tuple[Sites, Array]:
            key, start_key = jax.random.split(row[0])
            held = None if row[1] is None else model.held_sites(row[1], arrays)
            program = _StartAtData(model.predictive_program, start_key, arrays.observed, diffuse)
            sites, allowed = simulate(key, program, arrays.design, held)
            return {name: sites[name] for name in arrays.observed}, allowed

        return map_draws(one, (keys, draws))

    keys = jax.random.split(jax.random.key(seed), count)
    observed, allowed = jax.device_get(run(keys, draws, on_device(problem.arrays)))
    if not allowed.any():
        raise InputError(f"None of {MOST_REJECTIONS:,} simulations met the model's restrictions.")
    notes = []
    if diffuse:
        notes.append("A diffuse start cannot be simulated, so those states begin where the data put them.")
    if refused := int((~allowed).sum()):
        notes.append(f"{refused} replicates never met the model's restrictions, and are left out.")
    return {name: values[allowed] for name, values in observed.items()}, notes


class _StartAtData(Messenger):
    """Starts each diffuse state at a draw given the data, and notes the sites that have one."""

    def __init__(self, program: Any, key: Array, observed: Sites, sites: set[str]) -> None:
        self.key, self.observed, self.sites = key, observed, sites
        super().__init__(program)

    def process_message(self, msg: dict[str, Any]) -> None:
        def started(law: LinearGaussian) -> LinearGaussian:
            mean, covariance, flat = law.start
            if not flat.shape[1]:
                return law
            self.sites.add(msg["name"])
            first = law.sample_states(self.key, self.observed[msg["name"]].reshape(law.event_shape))[0]
            along = flat @ jnp.linalg.pinv(flat)
            across = jnp.eye(len(mean)) - along
            start = law.start._replace(
                mean=mean + along @ (first - mean), covariance=across @ covariance @ across.T
            )
            return LinearGaussian(law.system, start, law.event_shape[0], law.present)

        if msg["type"] == "sample" and msg["name"] in self.observed:
            msg["fn"] = with_filtered(msg["fn"], started) or msg["fn"]
