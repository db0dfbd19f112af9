"""Prior and posterior predictive checks."""

from importlib.resources import files

import jax
import numpy as np
import numpyro
import pandas as pd
import pytest
from numpyro import distributions as dist
from scipy import stats

import zoo
from support.commands import TOY, refusal, zoo_json
from support.toy import Toy, table
from zoo import program
from zoo.distributions import System, diffuse
from zoo.predictives.result import compared
from zoo.runs.registry import summaries
from zoo.runs.request import build_request
from zoo.sampling.engine import on_device

pytestmark = pytest.mark.filterwarnings("ignore::zoo.base.errors.ConvergenceWarning")

QUICK = ("cay", "predictive-regression", "level-sv")
EXAMPLES = [str(files("zoo.examples") / f"{name}.toml") for name in ("output-gap", "trend-inflation")]


def known_noise(y):
    numpyro.sample("y", dist.Normal(numpyro.sample("mean", dist.Normal(1, 3)), 2.0), obs=y)


def test_prior_replicates_have_the_closed_form_and_the_datas_gaps():
    data = table()
    data.iloc[4] = np.nan
    result = zoo.predictive(known_noise, data, prior=True, replicates=4000)
    paths = result.replicates["y"]
    assert paths.isna().all().tolist() == data["y"].isna().tolist()
    law = stats.norm(1, np.sqrt(9 + 4 / 19))
    assert stats.kstest(paths.mean(axis=1), law.cdf).pvalue > 0.001
    share = result.statistics.loc[("y", "mean"), "p"]
    assert share == pytest.approx(law.sf(data["y"].mean()), abs=4 * 0.5 / np.sqrt(4000))


def test_p_values_are_uniform_for_a_true_model_and_see_a_false_one():
    random, dates = np.random.default_rng(0), pd.period_range("2000-01", periods=90, freq="M")
    noise = pd.DataFrame(random.normal(size=(400, 90)), columns=dates)
    shares = pd.concat([compared(noise.iloc[row], noise.iloc[100:])["p"] for row in range(100)], axis=1)
    assert stats.ks_1samp(shares, stats.uniform.cdf, axis=1).pvalue.min() > 0.001 / len(shares)
    noise.loc[:, dates.month % 3 != 0] = np.nan
    assert compared(noise.iloc[0].cumsum(), noise.iloc[1:]).loc["autocorrelation", "p"] < 0.005


def test_bad_input_is_named(tmp_path):
    assert "at least 20" in refusal("predictive", TOY, "--replicates", 5)
    assert "would not fit in memory" in refusal("predictive", TOY, "--replicates", 10**9)
    (tmp_path / "run.json").write_text("{}")
    assert "even --force leaves alone" in refusal("predictive", TOY, "--out", tmp_path, "--force")


@pytest.mark.slow
def test_posterior_replicates_have_the_closed_form(tmp_path):
    data = table()
    fit = zoo.fit(known_noise, data, sampler="gibbs", draws=5000)
    precision = 1 / 9 + 20 / 4
    law = stats.norm((1 / 9 + data["y"].sum() / 4) / precision, np.sqrt(1 / precision + 4 / 20))
    assert stats.kstest(fit.predictive().replicates["y"].mean(axis=1), law.cdf).pvalue > 0.001
    with pytest.raises(zoo.InputError, match="Add --model"):
        zoo.predictive(fit.save(tmp_path))


@pytest.mark.slow
def test_a_stored_run_is_checked_and_a_misfit_is_named(tmp_path):
    table(rows=80).cumsum().to_csv(tmp_path / "walk.csv")
    zoo_json("fit", TOY, "--data", tmp_path / "walk.csv", "--out", tmp_path / "run")
    record = zoo_json("predictive", tmp_path / "run", "--model", TOY, "--out", tmp_path / "check")
    assert ["y", "autocorrelation"] in record["outlying"]
    assert len(pd.read_csv(tmp_path / "check" / "predictive.csv")) == 80
    assert "its own data" in refusal("predictive", tmp_path / "run", "--model", TOY, "--end", "2010")


class Reticent(Toy):
    def results(self, sites, arrays):
        return {"mean": 100 * sites["mean"], "sd": sites["sd"]}


@pytest.mark.slow
def test_results_that_are_not_sites_are_not_taken_for_them():
    result = zoo.predictive(Reticent(), replicates=200)
    assert "repeated" in result.notes[0]
    assert 0.05 < result.statistics.loc[("y", "mean"), "p"] < 0.95


@pytest.mark.slow
def test_a_diffuse_start_begins_at_the_data():
    def local_level(y):
        one = np.ones((1, 1))
        system = System(one, one, one, numpyro.sample("q", dist.Uniform(0.5, 1)), 4.0)
        numpyro.sample("y", zoo.one_series(zoo.LinearGaussian(system, diffuse(1), len(y))), obs=y)

    result = zoo.predictive(local_level, table() + 1000, prior=True, replicates=100)
    assert "diffuse" in result.notes[0]
    assert abs(result.bands("y")["q50"] - 1001).max() < 4


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=pytest.mark.slow if name in QUICK else pytest.mark.long)
        for name in [*summaries(), *EXAMPLES]
    ],
)
def test_a_models_results_give_back_the_sites_that_made_them(name):
    """So its replicates from a draw are the program's at that draw."""
    setup = build_request(name).model.check_setup()
    model, key = setup.model, jax.random.key(0)
    if name == "cay":
        model = model.updated({"trend": "on"})

    @jax.jit
    def round_trip(arrays):
        sites = program.simulate(key, model.program, arrays.design)[0]
        arrays = arrays._replace(observed={site: sites.pop(site) for site in arrays.observed})
        return sites, model.held_sites(model.results(sites, arrays), arrays)

    sites, held = jax.device_get(round_trip(on_device(setup.arrays)))
    if name == "cay":
        sites["trend_scale"] = abs(sites["trend_scale"])
    if name == "disasters":
        sites["short_shock"] = sites["short_shock"] * sites["in_disaster"]
    states = {"walk", "states", "log_variance", "cycle", "gaps", "initial_level"}
    for site in sites.keys() - states - {"long_shock", "trend_shock", "gap_shock"}:
        np.testing.assert_allclose(held[site], sites[site], rtol=1e-7, atol=1e-10, err_msg=site)


@pytest.mark.long
@pytest.mark.parametrize("name", [*summaries(), *EXAMPLES])
def test_every_model_is_checked_on_its_example(name):
    """From a short run, so this shows units and dates, and not fit."""
    fit = zoo.fit(name, sampler="gibbs", chains=1, warmup=300, draws=100, thin=1)
    assert zoo.predictive(fit, prior=True, replicates=50).count == 50
    result = fit.predictive(replicates=100)
    print(name, result, result.notes)
    for series in result.data:
        bands = result.bands(series)
        assert isinstance(bands.index, pd.PeriodIndex)
        assert bands["data"].between(bands["q05"], bands["q95"]).mean() > 0.4, series
    assert result.plot().axes
