"""The package of docs/add-a-model.md: built, installed offline, and used."""

import subprocess
import sys

import numpy as np
import pytest

import zoo
from support.commands import zoo_command, zoo_json
from support.manual import blocks, saved_file
from zoo.data.us_macro import us_macro

pytestmark = pytest.mark.slow

PAGE = "docs/add-a-model.md"


@pytest.fixture(scope="module", autouse=True)
def installed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plugin")
    (folder / "phillips").mkdir()
    for block in blocks(PAGE):
        if block.file:
            (folder / block.file).write_text(block.text, encoding="utf-8")
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--disable-pip-version-check"]
    pip = [sys.executable, "-m", "pip", "install", "--quiet", *offline, "--target", "site", "./phillips"]
    subprocess.run(pip, cwd=folder, check=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder / "site")
        yield
    sys.modules.pop("phillips", None)


def exact_means():
    """By quadrature over the variance, given which the regression is conjugate."""
    table = us_macro()[["unemp", "infl"]].dropna()
    x, y = np.column_stack([np.ones(len(table)), table["unemp"]]), table["infl"].to_numpy()
    variance = np.linspace(4, 25, 2000)
    precision = x.T @ x / variance[:, None, None] + np.eye(2) / 25
    beta = np.linalg.solve(precision, (y @ x / variance[:, None])[..., None])[..., 0]
    squares = 20 + (y @ y - beta @ (y @ x)) / 2
    log_weight = (
        -(4 + len(y) / 2) * np.log(variance) - squares / variance - np.linalg.slogdet(precision)[1] / 2
    )
    return np.average(np.column_stack([beta, variance]), 0, np.exp(log_weight - log_weight.max()))


def test_it_is_listed_fits_and_resumes(tmp_path):
    assert zoo_json("list")["phillips"] == "A Phillips curve: inflation on unemployment."
    record = zoo_json("fit", "phillips", "--out", tmp_path)
    assert (record["model"], record["converged"]) == ("phillips", True)
    rows = zoo.resume(tmp_path, draws=record["draws"] + 100).summary("beta", "variance")
    assert (abs(rows["mean"] - exact_means()) < 4 * rows["mcse_mean"]).all()


def test_its_sweep_agrees_with_nuts(tmp_path):
    record = zoo_json("compare", "phillips", "--out", tmp_path)
    assert (list(record["samplers"]), record["agree"]) == (["gibbs", "nuts"], True)


def test_it_passes_the_check():
    assert zoo_json("check", "phillips")["passed"]


def test_the_check_names_the_slip_that_the_page_suggests(tmp_path):
    file = tmp_path / "slip.py"
    file.write_text(saved_file(PAGE, "phillips/phillips.py").replace("len(errors) / 2", "len(errors)"))
    printed = zoo_command(
        "check", f"{file}:Phillips", "--sampler", "gibbs", "--replicates", 300, code=1
    ).stdout
    assert "block 'variance' disagrees with the program" in printed
    assert "block 'beta'" not in printed


def test_a_new_prior_retires_the_block_that_it_breaks():
    options = {"priors": {"variance": "LogNormal(mean=2, sd=1)"}}
    assert zoo.check("phillips", samplers=["gibbs"], options=options).passed
