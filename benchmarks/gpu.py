"""A card's posteriors against the CPU's, and its speed with few and with many chains. It needs no data files.

The peer is NumPyro's vectorised NUTS, at its defaults, on the program that our `nuts` samples. So it has our filter,
but neither our pilot nor the work of drawing the states. ESS is the smallest bulk ESS over the parameters. Seconds are
those of warm-up and sampling, without compilation. Each case has a share of the time limit, which may cut it short.
"""

import multiprocessing
import time
import tomllib
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from numpyro.infer import NUTS, init_to_median

import zoo
from zoo import examples
from zoo.base.parallel import collect_garbage_rarely
from zoo.contract.settings import FEWEST_DRAWS
from zoo.declare.statespace.model import StateSpace
from zoo.diagnostics.agreement import z_scores
from zoo.program import conditioned
from zoo.sampling.compilation import use_persistent_cache
from zoo.sampling.devices import computing_on
from zoo.sampling.engine import on_device

PEER = "NumPyro's NUTS"
SAMPLERS = "fast", "nuts", "chees", PEER
MOST_Z = 5.0
"""In Monte Carlo errors: room for a hundred means whose errors are estimates too."""
_SECONDS = 450  # which leaves time for the imports within 8 minutes
_WARMUP = 200
_DRAWS_BY_CHAINS = {4: 1000, 256: 100, 4096: 32}
_SMALL = [("chees", 16, 50), (PEER, 16, 50)]
_FEWEST_CHAINS = {"chees": 16}
_SAMPLING_SHARE = 0.5  # of a case's time. The rest is for compiling and diagnostics.
_PATIENCE = 3  # shares, after which a case is given up


class Case(NamedTuple):
    sampler: str
    chains: int
    draws: int
    device: str
    budget: float


def _model() -> StateSpace:
    keys = tomllib.loads(examples.text("local-level"))
    return StateSpace(**{key: value for key, value in keys.items() if key != "kind"})


def _figures(draws: Mapping[str, np.ndarray], seconds: Mapping[str, float], warmup: int) -> dict[str, Any]:
    cells = np.stack(list(draws.values()))
    ess = float(array_stats.ess(cells, method="bulk").min())
    return {
        "warmup": warmup,
        "draws": cells.shape[2],
        **{name: float(values.mean()) for name, values in draws.items()},
        "min_ess": ess,
        **{f"{phase}_seconds": seconds[phase] for phase in ("compile", "warmup", "sampling")},
        "ess_per_second": ess / (seconds["warmup"] + seconds["sampling"]),
        "after_warmup": ess / seconds["sampling"],
    }


def _ours(case: Case, vectorise: bool = True) -> tuple[dict[str, Any], pd.DataFrame]:
    """The figures, and the summary."""
    model = _model()
    with warnings.catch_warnings(action="ignore", category=zoo.ConvergenceWarning):
        fit = zoo.fit(model, **case._asdict(), warmup=_WARMUP, thin=1, vectorise=vectorise, progress=False)
    draws = {name: fit.posterior[name].to_numpy() for name in model.structure.priors}
    return _figures(draws, fit.record["seconds"], fit.record["warmup"]), fit.summary()


def _peer(case: Case) -> tuple[dict[str, Any], None]:
    """The kernel vectorises itself, as in `MCMC(chain_method="vectorized")`. This loop adds the budget."""
    use_persistent_cache()
    model = _model()
    with computing_on(zoo.Settings(device=case.device)):  # type: ignore[arg-type]
        arrays = on_device(model.prepare(model.dataset("example").tables).arrays)
        kernel = NUTS(conditioned(model.predictive_program, arrays), init_strategy=init_to_median)
        began = time.perf_counter()
        keys = jax.random.split(jax.random.PRNGKey(0), case.chains)
        state = jax.block_until_ready(jax.jit(lambda keys: kernel.init(keys, _WARMUP, None, (), {}))(keys))
        sweep = jax.jit(lambda state: kernel.sample(state, (), {})).lower(state).compile()
        compiled = time.perf_counter()
        for _ in range(_WARMUP):
            state = sweep(state)
        jax.block_until_ready(state)
        warm, free = time.perf_counter(), []
        while len(free) < case.draws and (
            len(free) < FEWEST_DRAWS or time.perf_counter() < compiled + case.budget
        ):
            state = sweep(state)
            free.append(jax.device_get(state.z))
        seconds = {
            "compile": compiled - began,
            "warmup": warm - compiled,
            "sampling": time.perf_counter() - warm,
        }
        stacked = jax.tree.map(lambda *values: np.stack(values, axis=1), *free)
        sites = jax.jit(jax.vmap(jax.vmap(kernel.postprocess_fn((), {}))))(stacked)
    return _figures(
        {name: np.asarray(sites[name]) for name in model.structure.priors}, seconds, _WARMUP
    ), None


def _set_up(small: bool) -> None:
    collect_garbage_rarely()
    jax.config.update("jax_disable_most_optimizations", small)


def _rows(device: str, cases: Sequence[tuple[str, int, int]], small: bool) -> Iterator[dict[str, Any]]:
    """A process of its own does the work, so that a case that overruns or crashes costs only its row."""
    end = time.monotonic() + _SECONDS
    spawn = multiprocessing.get_context("spawn")
    pool = spawn.Pool(1, _set_up, (small,))
    try:
        on_threads = Case("fast", 4, 1000, "cpu", _SECONDS / 10), False
        reference = pool.apply_async(_ours, on_threads).get(_SECONDS)[1]
        for done, (sampler, chains, draws) in enumerate(cases):
            left = max(end - time.monotonic(), 1e-3)
            share = left / (len(cases) - done)
            case = Case(sampler, chains, draws, device, _SAMPLING_SHARE * share)
            row: dict[str, Any] = {"sampler": sampler, "chains": chains}
            try:
                running = pool.apply_async(_peer if sampler == PEER else _ours, (case,))
                figures, summary = running.get(min(left, _PATIENCE * share))
            except multiprocessing.TimeoutError:
                pool.terminate()
                pool = spawn.Pool(1, _set_up, (small,))
                yield row | {"note": "out of time"}
            except Exception as error:  # such as a card's memory running out
                yield row | {"note": f"{type(error).__name__}: {error}".splitlines()[0], "passed": False}
            else:
                yield row | ({} if summary is None else _against(reference, summary)) | figures
    finally:
        pool.terminate()


def _against(reference: pd.DataFrame, summary: pd.DataFrame) -> dict[str, Any]:
    largest = float(z_scores(reference, summary).abs().max(skipna=False))
    return {"passed": largest < MOST_Z, "largest_z": largest}


def beside_the_cpu(device: str = "gpu", small: bool = False) -> list[dict[str, Any]]:
    """local-level: `passed` if the means are those of `fast` on the CPU, and ESS per second beside NumPyro's."""
    cases = [
        (sampler, max(chains, _FEWEST_CHAINS.get(sampler, 1)), draws)
        for chains, draws in _DRAWS_BY_CHAINS.items()
        for sampler in SAMPLERS
    ]
    rows = list(_rows(device, _SMALL if small else cases, small))
    peers = {row["chains"]: row.get("ess_per_second", np.nan) for row in rows if row["sampler"] == PEER}
    return [
        row | {"to_peer": row.get("ess_per_second", np.nan) / peers.get(row["chains"], np.nan)}
        for row in rows
    ]
