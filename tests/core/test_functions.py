"""Ordinary NumPyro functions, written as NumPyro's users write them."""

import sys

import jax.numpy as jnp
import numpy as np
import numpyro
import pandas as pd
import pytest
import xarray as xr
from numpyro import distributions as dist
from numpyro.contrib.control_flow import scan
from scipy import stats

import zoo
from support.commands import refusal, zoo_command, zoo_json
from zoo import blocks
from zoo.program import log_joint
from zoo.runs.request import build_request
from zoo.sampling.engine import engine_for, on_device

pytestmark = pytest.mark.filterwarnings("ignore::zoo.base.errors.ConvergenceWarning")

ROWS = 30
RANDOM = np.random.default_rng(0)
X = RANDOM.normal(size=ROWS)
Y = 1 + 2 * X + RANDOM.normal(size=ROWS)
TABLE = pd.DataFrame({"x": X, "y": Y}, pd.period_range("2000Q1", periods=ROWS, freq="Q", name="date"))
UNDATED = TABLE.reset_index(drop=True)


def line(x, y=None, prior_sd=3.0):
    beta = numpyro.sample("beta", dist.Normal(0, prior_sd).expand([2]).to_event(1))
    with numpyro.plate("rows", len(x)):
        mean = numpyro.deterministic("mean", beta[0] + beta[1] * x)
        numpyro.sample("obs", dist.Normal(mean, 1.0), obs=y)


def on_frame(df):
    line(df.x.values, df["y"].to_numpy())


def on_dict(data):
    line(data["x"], data["y"])


def on_matrix(design, y, n):
    beta = numpyro.sample("beta", dist.Normal(0, 3.0), sample_shape=(2,))
    with numpyro.plate("rows", n):
        numpyro.sample("obs", dist.Normal(design @ beta), obs=y)


def scanned(x, y=None):
    beta = numpyro.sample("beta", dist.Normal(0, 3.0).expand([2]))

    def step(carry, row):
        return carry, numpyro.sample("obs", dist.Normal(beta[0] + beta[1] * row[0]), obs=row[1])

    scan(step, 0.0, (x, y))


def lagged(y):
    rho = numpyro.sample("rho", dist.Uniform(-1, 1))
    numpyro.sample("obs", dist.Normal(rho * y[:-1], 0.01), obs=y[1:])


def carried(y):
    rho = numpyro.sample("rho", dist.Uniform(-1, 1))

    def step(last, _):
        return numpyro.sample("obs", dist.Normal(rho * last, 0.01)), None

    with numpyro.handlers.condition(data={"obs": y[1:]}):
        scan(step, y[0], None, length=len(y) - 1)


def problem_of(function, data, **options):
    return build_request(function, options, data=data).case()


def density(function, data, sites, **options):
    case = problem_of(function, data, **options)
    return float(log_joint(case.model.program, on_device(case.problem.arrays), sites))


def line_density(rows=slice(None), prior_sd=3):
    return stats.norm(0, prior_sd).logpdf([0.5, 1.5]).sum() + stats.norm(0.5 + 1.5 * X).logpdf(Y)[rows].sum()


BETA = {"beta": jnp.array([0.5, 1.5])}


@pytest.mark.parametrize(
    ("function", "data", "options"),
    [
        (line, TABLE, {}),
        (line, UNDATED.rename(columns={"x": "X", "y": "infl"}), {"y": "infl"}),
        (line, {"x": jnp.asarray(X), "y": list(Y)}, {}),
        (on_frame, TABLE, {}),
        (on_dict, {"x": X, "y": Y}, {}),
        (on_matrix, {"design": np.column_stack([np.ones(ROWS), X]), "y": Y, "n": ROWS}, {}),
        (on_matrix, TABLE.assign(one=1), {"design": "one,x", "n": ROWS}),
        (scanned, TABLE, {}),
    ],
)
def test_every_way_to_pass_data_gives_the_same_density(function, data, options):
    assert density(function, data, BETA, **options) == pytest.approx(line_density())


def test_defaults_and_priors_are_options():
    expected = pytest.approx(line_density(prior_sd=0.5))
    assert density(line, TABLE, BETA, prior_sd=0.5) == expected
    assert density(line, TABLE, BETA, priors={"beta": "Normal(mean=0, sd=0.5)"}) == expected


@pytest.mark.parametrize("function", [line, scanned])
def test_a_missing_observation_and_a_ragged_start_are_left_out(function):
    table = TABLE.copy()
    table.iloc[0, 0] = table.iloc[5, 1] = np.nan
    assert density(function, table, BETA) == pytest.approx(line_density(np.r_[1:5, 6:ROWS]))


def test_our_filter_skips_missing_cells_inside_a_function():
    from statsmodels.datasets import nile

    def local_level(volume):
        one = np.ones((1, 1))
        system = zoo.distributions.System(one, one, one, numpyro.sample("q", dist.Uniform(0, 1e4)), 15099.0)
        law = zoo.LinearGaussian(system, zoo.distributions.known(0.0, 1e7), len(volume))
        numpyro.sample("volume", zoo.one_series(law), obs=volume)

    table = nile.load_pandas().data
    table.loc[np.r_[20:40, 60:80], "volume"] = np.nan
    assert density(local_level, table, {"q": 1469.1}) + np.log(1e4) == pytest.approx(-389.626978)


def test_labels_become_codes_that_name_a_plate():
    def grouped(country, y):
        with numpyro.plate("countries", len(np.unique(country))), numpyro.handlers.scope(prefix="by"):
            effect = numpyro.sample("effect", dist.Normal())
        numpyro.sample("y", dist.Normal(effect[country]), obs=y)

    problem = problem_of(grouped, UNDATED.assign(country=["US", "DE", "FR"] * 10)).problem
    assert problem.coords[problem.dims["by.effect"][0]] == ["DE", "FR", "US"]
    assert problem_of(grouped, UNDATED.assign(country=[2, 0, 1] * 10)).problem.monitored == ["by.effect"]


def test_new_data_of_the_same_shape_compile_nothing():
    model = zoo.as_model(line)
    cases = [problem_of(model, table) for table in (TABLE, TABLE + 1)]
    first, second = (
        engine_for(case.model, "nuts", on_device(case.problem.arrays)).compile() for case in cases
    )
    assert [a is b for a, b in zip(first, second, strict=True)] == [True, True]


@pytest.mark.parametrize("function", [lagged, carried])
def test_a_simulation_feeds_its_own_lags_back(function):
    simulated = zoo.simulate(function, TABLE, fix={"rho": 0.9}).data["y"].to_numpy()
    assert simulated[0] == Y[0]
    assert 0.005 < np.std(simulated[1:] - 0.9 * simulated[:-1]) < 0.02


def test_a_prior_centred_on_the_data_stays_frozen():
    def centred(y):
        numpyro.sample("y", dist.Normal(numpyro.sample("mean", dist.Normal(y.mean(), 1e-6)), 5.0), obs=y)

    assert zoo.simulate(centred, TABLE).truth["mean"] == pytest.approx(Y.mean(), abs=1e-4)


SEEN = np.arange(ROWS) % 5 > 0


def imputed(y):
    numpyro.sample("y", dist.Normal(numpyro.sample("b", dist.Normal())).expand([ROWS]), obs=y, obs_mask=SEEN)


def imputed_in_a_scan(y):
    b = numpyro.sample("b", dist.Normal())

    def step(_, row):
        return None, numpyro.sample("y", dist.Normal(b), obs=row[0], obs_mask=row[1])

    scan(step, None, (y, SEEN))


@pytest.mark.parametrize("function", [imputed, imputed_in_a_scan])
def test_the_cells_that_obs_mask_leaves_over_follow_their_own_distribution(function):
    sites, law = {"b": 0.5, "y_unobserved": jnp.asarray(X)}, stats.norm(0.5)
    flat = stats.norm.logpdf(0.5) + law.logpdf(np.where(SEEN, Y, X)).sum()
    assert density(function, TABLE, sites) == pytest.approx(flat + law.logpdf(X[SEEN]).sum())


def padded(y):
    """The last two effects are masked. The data inform the first of them, under its flat prior."""
    with numpyro.plate("groups", 4), numpyro.handlers.mask(mask=np.arange(4) < 2):
        effect = numpyro.sample("effect", dist.LogNormal().expand([2]).to_event(1))
        count = numpyro.sample("count", dist.Poisson(2.0))
    numpyro.sample("y", dist.Normal(effect[:3].sum() * count[0]), obs=y)


def test_only_masked_cells_that_nothing_uses_are_unmasked_and_not_in_runs_that_began_without():
    case = problem_of(padded, TABLE)
    assert {name: cells.tolist() for name, cells in case.problem.arrays.design.unused.items()} == {
        "effect": [[False, False]] * 3 + [[True, True]],
        "count": [False, False, True, True],
    }
    earlier = problem_of(padded, TABLE, **case.model.migrated({}))
    assert earlier.problem.arrays.design.unused == {}
    assert earlier.problem.context.log_density == case.problem.context.log_density


@pytest.mark.long
def test_obs_mask_converges_to_the_closed_form_and_a_param_is_announced():
    def scaled(y):
        mean = numpyro.sample("b", dist.Normal()) * numpyro.param("scale", 1.0)
        numpyro.sample("y", dist.Normal(mean).expand([ROWS]), obs=y, obs_mask=SEEN)

    fit = zoo.fit(scaled, TABLE)
    row = fit.summary().loc["b"]
    assert fit.converged
    assert abs(row["mean"] - Y[SEEN].sum() / (SEEN.sum() + 1)) < 4 * row["mcse_mean"]
    assert "'scale' is NOT estimated" in fit.warnings[0]


def unreached(y):
    effect = numpyro.sample("effect", dist.ImproperUniform(dist.constraints.real, (3,), ()))
    numpyro.sample("y", dist.Normal(effect[0] + effect[2]), obs=y)


def subsampled(y):
    with numpyro.handlers.seed(rng_seed=0), numpyro.plate("rows", len(y), subsample_size=5) as rows:
        numpyro.sample("y", dist.Normal(numpyro.sample("b", dist.Normal())), obs=y[rows])


def broadcast(x, y):
    numpyro.sample("y", dist.Normal(numpyro.sample("b", dist.Normal()) * x[:, None]), obs=y)


def positive(y):
    numpyro.sample("y", dist.LogNormal(numpyro.sample("b", dist.Normal())), obs=y)


def weighted(y):
    numpyro.factor("fit", -((y - numpyro.sample("b", dist.Normal())) ** 2).sum())


@pytest.mark.parametrize(
    ("function", "data", "message"),
    [
        (line, TABLE[["y"]], "argument 'x' matches no column among: y"),
        (line, TABLE[["x"]], "argument 'y' matches no column"),
        (line, TABLE.assign(x=TABLE["x"].mask(TABLE.index == "2001Q2")), "'x' at 2001Q2"),
        (lagged, UNDATED.assign(y=UNDATED["y"].mask(UNDATED.index == 5)), "'y' at row 6"),
        (line, TABLE.drop(TABLE.index[3]), "skip 2000Q4"),
        (line, {"x": X, "y": ["a"] * ROWS}, "'y' must be a number"),
        (broadcast, TABLE, r"test_functions.py, line \d+: .* observes shape \(30,\)"),
        (positive, TABLE, r"'y' at 200\dQ\d\), which its distribution cannot produce"),
        (unreached, TABLE, r"Nothing in the density depends on effect\[1\]"),
        (subsampled, TABLE, "Plate 'rows' takes a subsample"),
        (weighted, TABLE, "cannot be simulated, because 'fit'"),
    ],
)
def test_bad_input_is_named(function, data, message):
    with pytest.raises(zoo.InputError, match=message):
        zoo.simulate(function, data)


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        ([blocks.metropolis("bta")], "Did you mean 'beta'"),
        ([blocks.exact("beta", lambda z: z)], "Unknown argument 'z' in block 'beta'"),
        ([blocks.exact("beta", lambda beta: beta)], "Use blocks.move"),
        ([blocks.exact("beta", lambda y: y)], r"line \d+: .* with shape \(30,\), not \(2,\)"),
    ],
)
def test_a_bad_block_is_named(steps, message):
    with pytest.raises(zoo.InputError, match=message):
        zoo.fit(line, TABLE, blocks=steps)


USER_FILE = """\
import numpyro
import numpyro.distributions as dist
from helpers import PRIOR_SD

def model(x, y=None):
    beta = numpyro.sample("beta", dist.Normal(0, PRIOR_SD).expand([2]))
    mean = numpyro.deterministic("mean", beta[0] + beta[1] * x)
    numpyro.sample("y", dist.Normal(mean), obs=y)

def broken(x, y=None):
    numpyro.sample("y", dist.Normal(x + missing_name), obs=y)
"""


@pytest.fixture
def user_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "models.py").write_text(USER_FILE)
    (tmp_path / "helpers.py").write_text("PRIOR_SD = 3.0\n")
    TABLE.to_csv(tmp_path / "dated.csv")
    UNDATED.to_csv(tmp_path / "undated.csv", index=False)
    return tmp_path


def test_errors_in_a_file_show_their_line(user_folder):
    file, data = user_folder / "models.py", ("--data", user_folder / "undated.csv")
    assert "models.py, line 11: NameError" in refusal(
        "fit", f"{file}:broken", *data, "--out", user_folder / "run"
    )
    assert "Did you mean 'model'" in refusal("fit", f"{file}:modle", *data)
    assert "no dates" in refusal("fit", f"{file}:model", *data, "--start", "2001")
    (user_folder / "helpers.py").write_text("PRIOR_SD = (3.0 +\n")
    assert "helpers.py, line 1: SyntaxError" in refusal("fit", f"{file}:model", *data)


@pytest.mark.parametrize(
    "data",
    [
        pytest.param("dated.csv", marks=[pytest.mark.smoke, pytest.mark.slow]),
        pytest.param("undated.csv", marks=pytest.mark.long),
    ],
)
def test_a_file_fits_to_the_closed_form_and_its_run_outlives_it(user_folder, data):
    spec, run = f"{user_folder / 'models.py'}:model", user_folder / "run"
    assert zoo_json("fit", spec, "--data", user_folder / data, "--out", run, "--warmup", 300)["converged"]
    fit, regressors = zoo.load(run), np.column_stack([np.ones(ROWS), X])
    exact, rows = (
        np.linalg.solve(regressors.T @ regressors + np.eye(2) / 9, regressors.T @ Y),
        fit.summary("beta"),
    )
    assert (abs(rows["mean"] - exact) < 4 * rows["mcse_mean"]).all()

    (user_folder / "models.py").write_text("raise SystemExit('imported')")
    zoo_command("report", run)
    assert fit.bands("mean").index.tolist() == (TABLE if data == "dated.csv" else UNDATED).index.tolist()
    assert f"--model {spec}" in refusal("resume", run, "--draws", 1100)
    (user_folder / "models.py").write_text(USER_FILE.replace("Normal(mean)", "Normal(mean, 2.0)"))
    assert "the density of 'y' has changed" in refusal("resume", run, "--draws", 1100, "--model", spec)


@pytest.mark.slow
def test_a_run_on_arrays_resumes_to_the_unbroken_draws(tmp_path):
    data, model = {"design": np.column_stack([np.ones(ROWS), X]), "y": Y, "n": ROWS}, zoo.as_model(on_matrix)
    zoo.fit(model, data, warmup=50, draws=10, out=tmp_path)
    longer = zoo.resume(tmp_path, draws=20, model=model)
    xr.testing.assert_equal(longer.tree, zoo.fit(model, data, warmup=50, draws=20).tree)


def mixture(y):
    """Too many indicators to sum out, a count without a bound, and a support that depends on another site."""
    top = numpyro.sample("top", dist.Uniform(2, 4))
    shift = numpyro.sample("shift", dist.Uniform(1, top))
    count = numpyro.sample("count", dist.Poisson(2.0))
    with numpyro.plate("rows", len(y)):
        high = numpyro.sample("high", dist.Bernoulli(0.4))
        numpyro.sample("y", dist.Normal(shift * high, 1 + 0.2 * count), obs=y)


def random_walk(y):
    sd = numpyro.sample("sd", dist.LogNormal(-1, 0.3))

    def step(level, value):
        level += sd * numpyro.sample("shock", dist.Normal())
        numpyro.sample("y", dist.Normal(level), obs=value)
        return level, level

    numpyro.deterministic("level", scan(step, 0.0, y)[1])


@pytest.mark.slow
@pytest.mark.parametrize("function", [mixture, pytest.param(random_walk, marks=pytest.mark.long)])
def test_the_generic_samplers_are_exact_and_agree(function):
    model = zoo.as_model(function)
    assert zoo.check(model, TABLE[:10], samplers=["gibbs", "fast"], replicates=1000).passed
    comparison = zoo.compare(model, TABLE[:10], samplers=["gibbs", "fast"])
    assert comparison.agree is True
