"""Which processes start a card, and what happens if it fails. A mock plugin of JAX's stands in for the card."""

import json
import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import zoo
from support import ROOT
from support.commands import TOY, refusal
from support.executors import InThisThread
from support.statespace import example
from support.toy import Toy
from zoo.batches import job
from zoo.kernels import fuse, gibbs, kalman, statespace
from zoo.sampling.by_row import by_row

pytestmark = pytest.mark.filterwarnings("ignore::zoo.base.errors.ConvergenceWarning")

PLUGIN = """
import json, os
from jax.extend.backend import register_backend_factory

def start():
    with open(os.environ["CARD_LOG"], "a") as log:
        print(json.dumps([os.getpid(), os.environ.get("XLA_PYTHON_CLIENT_PREALLOCATE")]), file=log)
    raise RuntimeError("CUDA_ERROR_SYSTEM_DRIVER_MISMATCH")

def initialize():
    if os.environ.get("NO_CARD"):
        raise RuntimeError("CUDA_ERROR_NO_DEVICE")
    register_backend_factory("mock", start, priority=500, fail_quietly=False)
"""


@pytest.fixture
def with_card(tmp_path):
    """Runs Python beside a card that fails. Gives the process, its output, and who tried to start the card."""
    (tmp_path / "jax_plugins").mkdir()
    (tmp_path / "jax_plugins" / "mock_card.py").write_text(PLUGIN)
    log = tmp_path / "card.log"
    paths = [tmp_path, ROOT / "tests", *filter(None, [os.environ.get("PYTHONPATH")])]
    ours = ("JAX_PLATFORMS", "XLA_PYTHON_CLIENT_PREALLOCATE")
    environment = {name: value for name, value in os.environ.items() if name not in ours}
    environment |= {"PYTHONPATH": os.pathsep.join(map(str, paths)), "CARD_LOG": str(log)}

    def run(*arguments, **variables):
        log.write_text("")
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        command = [sys.executable, *map(str, arguments)]
        with subprocess.Popen(command, env=environment | variables, cwd=tmp_path, **pipes) as process:
            output = process.communicate()[0]
        return process, output, dict(map(json.loads, log.read_text().splitlines()))

    return run


@pytest.mark.slow
def test_the_command_leaves_the_card_alone_if_the_cpu_is_asked_for(with_card):
    arguments = "predictive", TOY, "--prior", "--replicates", 20, "--device", "cpu"
    process, output, starts = with_card("-m", "zoo", *arguments)
    assert (process.returncode, starts) == (0, {}), output


@pytest.mark.slow
def test_a_batch_s_parent_leaves_the_card_alone_and_reports_its_failure_in_one_line(with_card):
    process, output, starts = with_card("-m", "zoo", "batch", TOY, "--grid", "seed=1,2")
    (message,) = output.splitlines()
    assert process.returncode == 2
    assert "DRIVER_MISMATCH" in message
    assert "--device cpu" in message
    assert process.pid not in starts
    assert list(starts.values()) == ["false"]


@pytest.mark.slow
def test_python_works_on_the_cpu_beside_a_card_that_fails(with_card):
    script = """if True:
        from support.toy import Toy
        import pytest, zoo
        for device in (None, "gpu"):
            with pytest.raises(zoo.InputError, match="DRIVER_MISMATCH.*--device cpu"):
                zoo.fit(Toy, device=device)
        zoo.predictive(Toy, prior=True, replicates=20, device="cpu")
    """
    process, output, starts = with_card("-c", script)
    assert (process.returncode, output, starts) == (0, "", {process.pid: "false"})


def test_a_worker_chooses_its_platform_after_it_has_unpickled_its_task(with_card):
    script = """if True:
        from zoo.batches.worker import run_on_worker
        import jax, sys, types
        sys.modules["zoo.batches.job"] = types.SimpleNamespace(run_job=jax.default_backend)
        print(run_on_worker(True))
    """
    assert with_card("-c", script)[1:] == ("cpu\n", {})


def test_a_plugin_without_a_card_prints_no_traceback(with_card):
    script = "from zoo.base import backends; print(*backends.start())"
    assert with_card("-c", script, NO_CARD="1")[1] == "CUDA_ERROR_NO_DEVICE False\n"


@pytest.mark.parametrize(("granted", "cores"), [(None, 8), ("4", 4), ("64", 8)])
def test_a_fit_on_a_worker_with_one_thread_uses_the_cores_of_its_task(granted, cores, monkeypatch):
    def report_cores(case, settings):
        raise zoo.InputError(str(settings.cores))

    worker = type("Worker", (), {"state": type("State", (), {"nthreads": 1})})
    monkeypatch.setattr("distributed.get_worker", worker)
    monkeypatch.setattr("zoo.base.parallel.available_cores", lambda: 8)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", granted or "")
    monkeypatch.setattr(job, "run_in_memory", report_cores)
    with pytest.warns(UserWarning, match=f"The first: {cores}$"):
        zoo.batch(Toy, grid={"seed": [1]}, executor=InThisThread())


def test_a_gpu_gets_none_of_the_cpu_s_loops_and_the_same_numbers():
    one, series = np.ones((1, 1)), np.random.default_rng(0).normal(size=(40, 1))
    level = statespace.System(one, one, one, shock_variance=0.1, noise_variance=1.0)
    sweep = gibbs.compose(gibbs.apart(gibbs.exact(["x"], lambda key, at: {"x": jax.random.normal(key)})))

    @jax.jit
    def work(series):
        drawn = sweep.step(jax.random.key(0), sweep.init({"x": 0.0}))[0].position["x"]
        slope = jax.grad(fuse.as_one_kernel(jnp.sin))(drawn)
        return drawn, slope, kalman.log_likelihood(level, statespace.diffuse(1), series)

    found = {}
    for platform in ("cpu", "gpu"):
        with fuse.target(platform):
            text, found[platform] = str(work.trace(series).jaxpr), work(series)
        assert ("while[" in text, " sort[" in text) == (platform == "cpu",) * 2
    np.testing.assert_allclose(found["gpu"], found["cpu"], rtol=1e-10)


@pytest.mark.parametrize("count", [3, 1100])
def test_a_gpu_vectorises_over_draws(count):
    rows = np.arange(float(count))
    with fuse.target("gpu"):
        np.testing.assert_allclose(by_row(jnp.multiply)(rows, 2.0), 2 * rows)
        np.testing.assert_allclose(fuse.map_draws(jnp.negative, rows), -rows)
        traced = jax.make_jaxpr(lambda rows: fuse.map_draws(jnp.negative, rows))(rows)
    assert f"f64[{min(count, 1024)}] = neg" in str(traced)


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="this machine has a GPU")
def test_what_is_made_of_a_run_takes_a_device(tmp_path):
    for command, source in {
        "forecast": tmp_path,
        "evidence": tmp_path,
        "predictive": TOY,
        "score": "level-sv",
    }.items():
        assert "finds no GPU" in refusal(command, source, "--device", "gpu", "--out", tmp_path / "result")
    assert "'cpu' or 'gpu'" in refusal("forecast", tmp_path, "--device", "tpu")


@pytest.mark.long
def test_the_programs_for_a_gpu_give_the_cpu_s_forecasts_scores_replicates_and_evidence():
    model, short = example("local-level"), {"warmup": 100, "draws": 200}
    fit, found = zoo.fit(model, **short), {}
    for platform in ("cpu", "gpu"):
        with fuse.target(platform):
            found[platform] = [
                zoo.forecast(fit, 4, draws=100).table.select_dtypes(float),
                zoo.predictive(fit, replicates=50).statistics.select_dtypes(float),
                zoo.marginal_likelihood(fit, prior_draws=500).log_marginal_likelihood,
                zoo.log_scores(model, every=50, **short).total,
            ]
    for vectorised, expected in zip(found["gpu"], found["cpu"], strict=True):
        np.testing.assert_allclose(vectorised, expected, rtol=1e-6)
