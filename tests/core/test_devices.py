import jax
import numpy as np
import pytest
import xarray as xr

import zoo
from support.commands import TOY, refusal
from support.devices import on_four_devices, python
from support.statespace import example
from support.toy import Toy
from zoo import examples
from zoo.kernels import time_parallel
from zoo.runs.registry import summaries
from zoo.sampling import devices
from zoo.sampling.spread import Spread

pytestmark = pytest.mark.filterwarnings("ignore::zoo.base.errors.ConvergenceWarning")
CHEAP = "predictive-regression"


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="this machine has a GPU")
def test_a_gpu_that_is_not_there_is_a_plain_error(tmp_path):
    for command in ("fit", "batch"):
        assert "finds no GPU" in refusal(command, TOY, "--device", "gpu", "--out", tmp_path / "run")
    assert not (tmp_path / "run").exists()
    assert "'cpu' or 'gpu'" in refusal("fit", TOY, "--device", "tpu")


def test_naming_the_cpu_changes_no_draw():
    fit = zoo.fit(Toy(), draws=20, device="cpu")
    assert fit.record["device"] == "cpu"
    xr.testing.assert_identical(fit.posterior, zoo.fit(Toy(), draws=20).posterior)


@pytest.mark.parametrize(
    ("chains", "used", "rows"), [(4, 4, [0, 1, 2, 3]), (2, 2, [0, 1]), (5, 3, [0, 1, 2, 3, 4, 4])]
)
def test_no_device_is_given_only_spare_rows(chains, used, rows, monkeypatch):
    monkeypatch.setattr("zoo.sampling.spread.current_device", lambda: jax.devices("cpu")[0])
    monkeypatch.setattr("zoo.sampling.spread.devices_of", lambda kind: list("abcd"))
    spread = Spread.of(zoo.Settings(chains=chains))
    assert (len(spread.devices), spread.rows.tolist()) == (used, rows)


def test_the_filter_is_parallel_on_request_and_not_by_default_on_a_cpu():
    for choice, expected in {"auto": False, "sequential": False, "parallel": True}.items():
        with devices.computing_on(zoo.Settings(device="cpu", filter=choice)):
            assert time_parallel.is_chosen(10_000) is expected


@pytest.mark.long
def test_a_fit_with_the_parallel_filter_has_the_same_draws_to_rounding():
    short = {"sampler": "gibbs", "end": "1963Q4", "chains": 2, "warmup": 4, "draws": 8}
    one, other = (
        zoo.fit(example("local-level"), filter=name, **short) for name in ("sequential", "parallel")
    )
    xr.testing.assert_allclose(one.posterior, other.posterior, rtol=1e-6)
    assert not one.posterior.equals(other.posterior)


@pytest.mark.slow
def test_a_run_resumes_on_another_number_of_devices(tmp_path):
    settings = {"chains": 7, "warmup": 20}
    zoo.fit(Toy(), draws=10, out=tmp_path, **settings)
    on_four = "import sys, zoo, support.toy; zoo.resume(sys.argv[1], draws=20, model=support.toy.Toy)"
    python("-c", on_four, tmp_path, devices=4)
    resumed = zoo.resume(tmp_path, draws=30, model=Toy)
    xr.testing.assert_allclose(resumed.posterior, zoo.fit(Toy(), draws=30, **settings).posterior, rtol=1e-6)


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=pytest.mark.slow if name == CHEAP else pytest.mark.long)
        for name in (*summaries(), *examples.names())
    ],
)
def test_every_sampler_lowers_for_four_gpus_and_draws_on_four_devices_as_on_one(name, tmp_path):
    runs = on_four_devices(name, tmp_path)
    assert set(runs) == {"gibbs", "nuts", "fast"}
    for sampler, (expected, draws, exported) in runs.items():
        assert exported == (("cuda",), 4)
        assert any(len(np.unique(values[:, -1], axis=0)) == 7 for values in draws.values())
        for result, values in expected.items():
            np.testing.assert_allclose(
                draws[result], values, 1e-6, 1e-9, equal_nan=False, err_msg=f"{sampler}: {result}"
            )
