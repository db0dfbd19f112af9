"""Data sets drawn from a program: all anew, or with some sites held at posterior draws."""

from dataclasses import replace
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
from zoo.program import MOST_REJECTIONS, simulate
from zoo.runs.fit import Fit
from zoo.runs.running import run_in_memory
from zoo.sampling.compilation import use_persistent_cache
from zoo.sampling.engine import on_device
from zoo.sampling.traces import forget_traces


def from_prior(model: Model, problem: Problem, count: int, seed: int) -> tuple[Sites, list[str]]:
    """The observed sites, with the replicates on their first axis, and notes on them."""
    return _replicas(model, problem, None, count, seed)


def from_posterior(fit: Fit, count: int, seed: int) -> tuple[Sites, list[str]]:
    """One replicate for each of at most `count` evenly spaced draws."""
    model, notes, draws = fit.model, [], _draws(fit, count)
    one = {name: values[0] for name, values in draws.items()}
    if jax.eval_shape(model.held_sites, one, on_device(fit.problem.arrays)) is None:
        fit, notes = (
            _with_all_sites(fit),
            ["The run does not store every site, so it was repeated to find them."],
        )
        draws = _draws(fit, count)
    observed, more = _replicas(fit.model, fit.problem, draws, len(next(iter(draws.values()))), seed)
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
    settings = Settings(**fit.record["settings"]).updated({"draws": fit.record["draws"], "budget": None})
    return run_in_memory(replace(fit.case, model=storing(**dict(fit.model))), settings, is_refit=True)


def _replicas(
    model: Model, problem: Problem, draws: dict[str, np.ndarray] | None, count: int, seed: int
) -> tuple[Sites, list[str]]:
    use_persistent_cache()
    forget_traces(model)
    model.require_generative(problem)
    anchored: set[str] = set()

    @jax.jit
    def run(keys: Array, draws: Sites | None, arrays: Arrays) -> tuple[Sites, Array]:
        def one(row: tuple[Array, Sites | None]) -> tuple[Sites, Array]:
            key, anchor_key = jax.random.split(row[0])
            held = None if row[1] is None else model.held_sites(row[1], arrays)
            program = _Anchored(model.predictive_program, anchor_key, arrays.observed, anchored)
            sites, allowed = simulate(key, program, arrays.design, held)
            return {name: sites[name] for name in arrays.observed}, allowed

        return jax.lax.map(one, (keys, draws))

    keys = jax.random.split(jax.random.key(seed), count)
    observed, allowed = jax.device_get(run(keys, draws, on_device(problem.arrays)))
    if not allowed.any():
        raise InputError(f"None of {MOST_REJECTIONS:,} simulations met the model's restrictions.")
    notes = ["A diffuse start cannot be simulated, so those states begin where the data put them."] * bool(
        anchored
    )
    if refused := int((~allowed).sum()):
        notes.append(f"{refused} replicates never met the model's restrictions, and are left out.")
    return {name: values[allowed] for name, values in observed.items()}, notes


class _Anchored(Messenger):
    """Starts each diffuse state at a draw given the data, and notes the sites that have one."""

    def __init__(self, program: Any, key: Array, observed: Sites, sites: set[str]) -> None:
        self.key, self.observed, self.sites = key, observed, sites
        super().__init__(program)

    def process_message(self, msg: dict[str, Any]) -> None:
        def anchored(law: LinearGaussian) -> LinearGaussian:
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
            msg["fn"] = with_filtered(msg["fn"], anchored) or msg["fn"]
