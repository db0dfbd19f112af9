"""How runs scale: with a warm cache, with cores and with chains; and how soon the command line answers.

A cache and a set of cores must be chosen before JAX starts, so those runs have processes of their own, and this
module imports JAX only inside its functions.
"""

import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from statistics import mean, median
from typing import Any

import zoo
from zoo.base.parallel import available_cores, collect_garbage_rarely, one_blas_thread
from zoo.runs.registry import summaries

Rows = Iterator[dict[str, Any]]


def start_up(repeats: int = 9) -> Rows:
    """Median seconds until a command has answered, beside a Python that does nothing."""
    commands = {"zoo --help": "-m zoo --help", "zoo list": "-m zoo list", "python": "-c pass"}

    def seconds(words: str) -> float:
        began = time.perf_counter()
        subprocess.run([sys.executable, *words.split()], capture_output=True, check=True)
        return time.perf_counter() - began

    turns = [{name: seconds(words) for name, words in commands.items()} for _ in range(repeats)]
    return ({"command": name, "seconds": median(turn[name] for turn in turns)} for name in commands)


def warm_cache(device: str = "cpu", models: Sequence[str] | None = None) -> Rows:
    """The compile seconds of `fast` with an empty cache, and in a second process that finds it filled."""
    for model in models or summaries():
        runs = []
        with tempfile.TemporaryDirectory() as cache:
            for _ in range(2):
                with _process(cache=cache) as process:
                    runs.append(process.submit(_fit, model, device, chains=2, warmup=4, draws=4).result())
        assert runs[0]["means"].equals(runs[1]["means"]), "The cache changed the draws."
        cold, warm = (run["compile"] for run in runs)
        yield {"model": model, "cold": cold, "warm": warm, "share": warm / cold}


def two_cores(
    device: str = "cpu", models: Sequence[str] | None = None, seconds: float = 1, repeats: int = 7
) -> Rows:
    """Seconds for the same sweeps of 4 warmed-up chains of `fast`, on one core and on two: medians over turns.

    `limit` is what the second core gives to two one-core processes that share nothing.
    """
    if device != "cpu" or available_cores() < 2 or not hasattr(os, "sched_setaffinity"):
        return
    with _process(slice(1)) as first, _process(slice(1, 2)) as second, _process(slice(2)) as both:
        for model in models or summaries():
            job = model, *both.submit(_warmed_up, model, seconds).result()
            for process in (first, second):
                process.submit(_sampling_seconds, *job[:2], 4).result()
            turns = [
                [
                    mean(run.result() for run in [one.submit(_sampling_seconds, *job) for one in together])
                    for together in ([first], [both], [first, second])
                ]
                for _ in range(repeats)
            ]
            figures = [(one, two, one / two, 2 * one / apart) for one, two, apart in turns]
            names, medians = (
                ("one_core", "two_cores", "speed_up", "limit"),
                map(median, zip(*figures, strict=True)),
            )
            yield {"model": model, **dict(zip(names, medians, strict=True))}


def many_chains(
    device: str = "cpu",
    models: Sequence[str] | None = None,
    pairs: Sequence[tuple[int, int]] = ((4, 40), (26, 256)),
    draws: int = 200,
) -> Rows:
    """Seconds of the chains, and of the whole fit with its diagnostics; `growth` is for 10 times the chains."""
    for model in models or ("cay", "predictive-regression"):
        _fit(model, device, warmup=4, draws=4)
        for few, many in pairs:
            # The short run stands on both sides of the long one, in case the machine's speed drifts.
            runs = [
                _fit(model, device, chains=count, warmup=draws, draws=draws) for count in (few, many, few)
            ]
            for part in ("chains", "whole"):
                short, long = (runs[0][part] + runs[2][part]) / 2, runs[1][part]
                row = {"model": model, "chains": f"{few} to {many}", "part": part}
                yield row | {"few": short, "many": long, "growth": 10 * long / many / (short / few)}


def _process(cores: slice | None = None, cache: str | None = None) -> ProcessPoolExecutor:
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _set_up, (cores, cache))


def _set_up(cores: slice | None, cache: str | None) -> None:
    collect_garbage_rarely()
    if cores:
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[cores])
    if cache:
        os.environ["ZOO_CACHE"] = cache
        os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)


def _fit(model: str, device: str, **settings: Any) -> dict[str, Any]:
    began = time.perf_counter()
    with warnings.catch_warnings(action="ignore", category=zoo.ConvergenceWarning):
        fit = zoo.fit(model, device=device, progress=False, **settings)
    whole, seconds = time.perf_counter() - began, fit.record["seconds"]
    return {
        "compile": seconds["compile"],
        "chains": seconds["warmup"] + seconds["sampling"],
        "whole": whole - seconds["compile"],
        "means": fit.summary()["mean"],
    }


def _run(model: str, state: Any, sweeps: int) -> Any:
    """The state after `sweeps` more, or after a pilot and a warm-up too if there is none yet."""
    from zoo.base.draws import MemoryDraws
    from zoo.diagnostics.convergence import Monitor
    from zoo.runs.request import build_request
    from zoo.sampling.devices import computing_on
    from zoo.sampling.runner import Runner

    request = build_request(model, draws=sweeps, device="cpu", progress=False)
    case = request.case()
    with computing_on(request.settings), one_blas_thread():
        runner = Runner(case.model, case.problem.arrays, request.settings)
        state = state or runner.start()
        state.judge_at, state.seconds["sampling"] = runner.plan.first_draws, 0.0
        runner.run(state, MemoryDraws(), Monitor(case.problem, case.model.monitored()), lambda: None)
    return state


def _warmed_up(model: str, seconds: float) -> tuple[Any, int]:
    """The chains, and the sweeps that take them about `seconds`."""
    state = _run(model, None, sweeps := 20)
    while True:
        sweeps = max(20, int(sweeps * min(20, seconds / state.seconds["sampling"])))
        if (state := _run(model, state, sweeps)).seconds["sampling"] > seconds / 2:
            return state, sweeps


def _sampling_seconds(model: str, state: Any, sweeps: int) -> float:
    return _run(model, state, sweeps).seconds["sampling"]
