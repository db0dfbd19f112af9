"""Runs that commit ce9d094 wrote open, report, and go on with their own posterior."""

import json
import zipfile
from functools import partial
from pathlib import Path

import jax
import numpy as np
import pytest

import zoo
from support.commands import zoo_json
from zoo.base.errors import InputError
from zoo.models.disasters.program import program as disasters
from zoo.models.financial_cycle.program import to_sites
from zoo.program import log_densities, log_joint

pytestmark = pytest.mark.filterwarnings("ignore::zoo.base.errors.ConvergenceWarning")

DEAR = ["dsge-sv", "financial-cycle", "disasters"]
RUNS = [*DEAR, "cay", "functional-var", "level-sv", "predictive-regression", "output-gap"]
# By commit ce9d094's program.
CYCLE_DENSITIES = {
    "coefficients": 64.12721245,
    "contemporaneous": -6.47917353,
    "cycle": 266.91984658,
    "first_log_variance": -10.53621364,
    "series": -398.65733683,
    "stationary": 0.0,
    "step_variance": 17.59491876,
    "volatility_steps": -1548.75735617,
}
DISASTERS_DENSITY = 511.48141427


@pytest.fixture
def folder(tmp_path):
    with zipfile.ZipFile(Path(__file__).with_name("format-1.zip")) as archive:
        archive.extractall(tmp_path)
    return tmp_path


def assert_ends_like(fit, file):
    """With the same random numbers, any other posterior gives other draws."""
    with np.load(file) as last:
        for name, values in last.items():
            expected = values.astype(float)
            size = np.nanmax(np.abs(expected))
            np.testing.assert_allclose(fit.posterior[name][:, -1], expected, atol=1e-6 * size, err_msg=name)


@pytest.mark.parametrize("name", RUNS)
def test_a_run_opens_with_all_its_options(folder, name):
    record = json.loads((folder / name / "run.json").read_text(encoding="utf-8"))
    fit = zoo.load(folder / name)
    assert (record["format"], fit.posterior.sizes["draw"]) == (1, 8)
    assert fit.summary()["mean"].notna().any()
    assert set(record["options"]) <= set(fit.model.model_dump())


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=pytest.mark.long if name in DEAR else pytest.mark.slow) for name in RUNS],
)
def test_a_run_reports_and_resumes_on_its_own_posterior(folder, name, monkeypatch):
    zoo_json("report", folder / name)
    assert (folder / name / "report.html").stat().st_size > 10_000
    monkeypatch.setattr("zoo.report.page.write_page", lambda page, folder: None)
    if name not in ("financial-cycle", "disasters"):
        assert_ends_like(zoo.resume(folder / name, draws=12), folder / f"{name}.npz")
        return
    # Their samplers have other moves now, so the posterior is told by its density where the first chain stood.
    fit, prefix = zoo.load(folder / name), "chains.position."
    position = {key.removeprefix(prefix): rows[0] for key, rows in fit.state.arrays.items() if prefix in key}
    path = "gap" if name == "disasters" else "cycle"
    before = fit.posterior[path].to_numpy()
    fit.tree.close()
    fit = zoo.resume(folder / name, draws=12)
    if name == "disasters":
        density = partial(log_joint, partial(disasters, fit.model.priors, collapsed=True), fit.problem.arrays)
        assert jax.jit(density)(position) == pytest.approx(DISASTERS_DENSITY, abs=1e-6)
    else:
        densities = jax.jit(
            lambda at: log_densities(fit.model.program, fit.problem.arrays, to_sites(fit.model.variant, at))
        )
        assert jax.device_get(densities(position)) == pytest.approx(CYCLE_DENSITIES, abs=1e-6)
    np.testing.assert_array_equal(fit.posterior[path][:, :8], before)
    # A country has no gap before its first year.
    cells = np.count_nonzero(before[:, 0]) if name == "disasters" else before[:, 0].size
    assert (np.abs(np.diff(fit.posterior[path][:, 7:], axis=1)) > 0).sum() == 4 * cells


@pytest.mark.slow
def test_a_killed_run_resumes_on_its_own_posterior(folder):
    with pytest.raises(InputError, match="zoo resume"):
        zoo.load(folder / "killed")
    assert_ends_like(zoo.resume(folder / "killed"), folder / "killed.npz")
    assert zoo.load(folder / "killed").model.priors.preset == "paper"
