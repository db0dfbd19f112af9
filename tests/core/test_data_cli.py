import json

import pytest
from typer.testing import CliRunner

from zoo.base.errors import InputError
from zoo.cli.data import app


def run(*arguments):
    return CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False).stdout


@pytest.fixture
def file(tmp_path):
    rows = "1990Q1,1,\n1990Q2,,5\n1990Q3,,6\n1990Q4,4,7\n"
    (tmp_path / "data.csv").write_text("Accounts\ndate,[bold]<script>,b\n" + rows)
    return tmp_path / "data.csv"


def test_show_prints_frequency_span_series_and_gaps(file):
    found = json.loads(run("show", file, "--json"))
    assert (found["frequency"], found["first"], found["last"]) == ("quarterly", "1990Q1", "1990Q4")
    assert [
        (series["name"], series["first"], series["values"], series["gaps"]) for series in found["series"]
    ] == [
        ("[bold]<script>", "1990Q1", 2, ["1990Q2 to 1990Q3"]),
        ("b", "1990Q2", 3, []),
    ]
    text = run("show", file)
    assert all(part in text for part in ("Quarterly, 1990Q1 to 1990Q4", "[bold]<script>", "1990Q2 to 1990Q3"))


def test_show_takes_settings_and_run_files(file):
    found = json.loads(run("show", file, "--set", "series.y=2*b", "--set", 'keep=["y"]', "--json"))
    assert [series["last_value"] for series in found["series"]] == [14]
    runs = file.with_name("run.toml")
    runs.write_text('[data.macro]\nfile = "data.csv"\ncolumns = ["b"]\n[data.micro]\nfile = "absent.csv"\n')
    assert json.loads(run("show", runs, "--table", "macro", "--json"))["series"][0]["max"] == 7
    with pytest.raises(InputError, match="--table: macro, micro"):
        run("show", runs)


def test_show_records(tmp_path):
    (tmp_path / "panel.csv").write_text("country,year,c\nA,1990,1\nB,1990,2\nA,1993,3\n")
    found = json.loads(run("show", tmp_path / "panel.csv", "--records", "--json"))
    assert (found["rows"], found["dates"], found["gaps"]) == (3, 2, ["1991 to 1992"])
    assert found["series"][0]["examples"] == ["A", "B"]
    assert "text: A, B" in run("show", tmp_path / "panel.csv", "--records")


def test_list_and_fetch(paper_data):
    files = json.loads(run("list", "disasters", "--json"))["files"]
    assert [(file["model"], file["status"]) for file in files] == [("disasters", "at hand")] * 2
    assert run("fetch", "disasters").splitlines() == [file["path"] for file in files]
    assert "CC BY-NC-SA 4.0" in run("list")
    with pytest.raises(InputError, match="Did you mean 'disasters'"):
        run("fetch", "disaster")
