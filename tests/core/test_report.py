import csv
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import zoo
from zoo.models.cay import Cay
from zoo.report.tables import cell_text, latex, write_csv

NAMES = ["<script>", "=1+1", "$x_{", "a/b"]


@pytest.mark.filterwarnings("ignore::zoo.errors.ConvergenceWarning")
def test_users_names_stay_text_in_every_file(tmp_path):
    walks = np.random.default_rng(0).normal(size=(40, 5)).cumsum(0)
    table = pd.DataFrame(walks, pd.period_range("2000Q1", periods=40, freq="Q"), ["$\\nope$", *NAMES])
    zoo.fit(
        Cay(target="$\\nope$", regressors=NAMES, dols=False), table, sampler="gibbs", draws=20, out=tmp_path
    )

    html = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<script" not in html
    assert "slope[&lt;script&gt;]" in html
    assert not re.search(r'(src|href)="(https?:)?//', html)
    assert r"slope{[}\$x\_\{]" in (tmp_path / "tables/parameters.tex").read_text(encoding="utf-8")
    cells = {
        cell
        for file in tmp_path.rglob("*.csv")
        for row in csv.reader(file.read_text(encoding="utf-8").splitlines())
        for cell in row
    }
    assert "'=1+1" in cells
    assert not [cell for cell in cells if cell.startswith("=")]
    with xr.open_dataset(tmp_path / "posterior.nc", group="posterior") as posterior:
        assert posterior["regressor"].values.tolist() == NAMES
    loaded = zoo.load(tmp_path)
    assert loaded.bands("slope").index.tolist() == NAMES
    assert "slope[&lt;script&gt;]" in loaded._repr_html_()
    assert loaded.plot("effects")._repr_png_().startswith(b"\x89PNG")


def test_csv_keeps_numbers_and_disarms_formulas(tmp_path):
    write_csv(
        pd.DataFrame({"@a": [-1.5, 0.1], "b": ["-0.5 [-1, 2]", "-cmd()"]}, ["+x", "y"]), tmp_path / "t.csv"
    )
    assert (tmp_path / "t.csv").read_text().splitlines() == [
        ",'@a,b",
        '\'+x,-1.5,"-0.5 [-1, 2]"',
        "y,0.1,'-cmd()",
    ]


def test_latex_escapes_commands_and_spells_greek():
    assert r"\textbackslash{}input\{x\} & $\sigma$ 5\% \\" in latex(
        pd.DataFrame({"a": ["σ 5%"]}, [r"\input{x}"])
    )


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0.0022614, "0.002261"),
        (1.0, "1.000"),
        (12345.6, "12,346"),
        (999.99, "1,000"),
        (np.nan, ""),
        (True, "yes"),
    ],
)
def test_cells_are_readable(value, text):
    assert cell_text(value) == text
