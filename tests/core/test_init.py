"""`zoo init` writes files that run as they are, and hold every option."""

import re
import tomllib
from pathlib import Path

import pytest

from support.commands import TOY, refusal, zoo_command, zoo_json
from zoo import examples
from zoo.data.us_macro import us_macro
from zoo.runs.registry import summaries
from zoo.runs.request import build_request

FUNCTION = """\
import numpyro
from numpyro import distributions as dist

def model(infl, width=2.0):
    share = numpyro.sample("share", dist.Beta(2, 2))
    numpyro.sample("infl", dist.Normal(share, numpyro.sample("sd", dist.HalfCauchy(width))), obs=infl)
"""


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written(model, *flags):
    file = Path(zoo_json("init", model, *flags)["out"])
    return file, file.read_text("utf-8")


def uncommented(text):
    """With every suggested prior switched on."""
    head, heading, priors = text.partition("[priors]\n")
    return head + heading + re.sub(r'^# (\w+ = "\w+\(.*\)")$', r"\1", priors, flags=re.MULTILINE)


@pytest.mark.parametrize("name", [*summaries(), TOY])
def test_the_file_means_the_default_model_and_names_every_option(name):
    file, text = written(name)
    default = build_request(name).case().model
    assert build_request(file).case().model.model_dump() == default.model_dump()
    for key in zoo_json("describe", name)["options"].keys() - {"parameters", "priors"}:
        assert re.search(rf"^(# )?{key.rpartition('.')[2]} = ", text, re.MULTILINE), key
    file.write_text(uncommented(text), "utf-8")
    assert build_request(file).model.name == default.name


def test_an_edited_prior_reaches_the_model():
    file, text = written("dsge-sv", "--set", "phi=10")
    assert tomllib.loads(text)["priors"]["phi"] == 10
    file.write_text(re.sub(r"(?m)^psi = .*", 'psi = "Gamma(mean=1.4, sd=0.1)"', text), "utf-8")
    assert build_request(file).model.economy.scope.priors["psi"].mean == pytest.approx(1.4)


def test_paths_and_odd_names_survive_another_folder():
    odd = 'real "c" \\ #é'
    us_macro().rename(columns={"realcons": odd}).to_csv("my data.csv")
    flags = [
        "--data",
        "my data.csv",
        "--end",
        "2000",
        "--set",
        f"target={odd}",
        "--set",
        "regressors=realdpi",
    ]
    case = build_request(written("cay", *flags, "--out", "deep/er/run.toml")[0]).case()
    assert (case.model.target, str(case.tables["data"].index[-1])) == (odd, "2000Q4")


def test_a_functions_sites_are_offered_priors_that_suit_them():
    Path("mine.py").write_text(FUNCTION)
    us_macro().to_csv("macro.csv")
    file, text = written("mine.py:model", "--data", "macro.csv", "--out", "runs/mine.toml")
    assert build_request(file).model.priors == {}
    offered = {"share": "Uniform(lower=0, upper=1)", "sd": "Normal(mean=0, sd=1, lower=0)"}
    assert tomllib.loads(uncommented(text))["priors"] == offered
    assert "comes with no data" in written("mine.py:model")[1]


def test_an_example_is_copied_and_a_model_file_gets_a_run_file():
    file, text = written("local-level")
    assert text == examples.text("local-level")
    run, text = written(file)
    assert tomllib.loads(text)["priors"] == tomllib.loads(examples.text("local-level"))["parameters"]
    assert build_request(run).case().data_hash == build_request(file).case().data_hash
    assert "is the model itself" in refusal("init", file, "--out", file, "--force")
    assert "is a run file already" in refusal("init", run)


def test_nothing_is_overwritten_and_bad_input_writes_nothing():
    Path("cay.toml").write_text("mine")
    assert "--force" in refusal("init", "cay")
    assert Path("cay.toml").read_text() == "mine"
    assert "Did you mean 'output-gap'" in refusal("init", "outputgap")
    assert "Did you mean 'lags'" in refusal("init", "cay", "--set", "lag=2", "--force")
    assert "ends in .toml" in refusal("init", "cay", "--out", "cay.txt")
    assert "absent.csv" in refusal("init", "level-sv", "--data", "absent.csv")
    assert [file.name for file in Path().iterdir()] == ["cay.toml"]
    assert zoo_command("init", "cay", "--out", "-").stdout == written("cay", "--force")[1]
