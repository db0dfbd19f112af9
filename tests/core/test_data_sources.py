"""What a run file can ask of its data: joins, frequency conversion and formulas."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from zoo.base.errors import InputError
from zoo.data import SOURCE_KEYS, load_source

NAN = np.nan


def table(first, **columns):
    length = len(next(iter(columns.values())))
    return pd.DataFrame(columns, pd.period_range(pd.Period(first), periods=length))


QUARTERS = table("1990Q1", GDP=[100.0, 110.0, 121.0, 120.0], POP=[2.0, 2.0, 2.2, 2.4])
MONTHS = table("1990-02", rate=[2, 3, 4, 5, 9, 7, NAN, 9, 10])


def formula(text, frame=QUARTERS, **spec):
    return load_source({"file": frame, "series": {"y": text}, **spec})["y"]


def test_formulas():
    gdp, pop = QUARTERS["GDP"], QUARTERS["POP"]
    assert_allclose(formula("100*log(gdp/POP)"), 100 * np.log(gdp / pop))
    assert_allclose(formula("400*diff(log(GDP/POP))"), 400 * np.log(gdp / pop).diff())
    assert_allclose(formula("GDP(+1) - GDP(-2)"), [NAN, NAN, 20, NAN])
    assert_allclose(formula("diff(diff(GDP))"), [NAN, NAN, 1, -12])
    assert_allclose(formula("2 * `a/b`", table("1990", **{"a/b": [1, 2]})), [2, 4])


def test_formulas_run_in_order_and_keep_picks_the_result():
    frame = load_source({"file": QUARTERS, "series": {"GDP": "GDP/10", "y": "GDP + 1"}, "keep": ["y", "pop"]})
    assert list(frame) == ["y", "POP"]
    assert_allclose(frame["y"], [11, 12, 13.1, 13])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("log(GDP - 110)", "undefined at 1990Q1, where GDP = 100"),
        ("1/diff(POP)", r"undefined at 1990Q2, where POP = 2, POP\(-1\) = 2"),
        ("GDPP", "Did you mean 'GDP'"),
        ("GDP(-9)", "no date at which"),
        ("fred(GDP)", "code from 1 to 7"),
        ("__import__('os')", "the series 'y'"),
        ("diff(" * 25 + "GDP" + ")" * 25, "nested too deeply"),
    ],
)
def test_faulty_formulas(text, message):
    with pytest.raises(InputError, match=message):
        formula(text)


def test_each_fred_code(tmp_path):
    x = pd.Series([100.0, 104.0, 103.0, 110.0])
    rows = [
        f"{month}/1/1990," + ",".join([str(value)] * 7) for month, value in zip((3, 6, 9, 12), x, strict=True)
    ]
    (tmp_path / "qd.csv").write_text("\n".join(["sasdate,a,b,c,d,e,f,g", "Transform:,1,2,3,4,5,6,7", *rows]))
    logs = np.log(x)
    expected = [
        x,
        x.diff(),
        x.diff().diff(),
        logs,
        logs.diff(),
        logs.diff().diff(),
        (x / x.shift() - 1).diff(),
    ]
    frame = load_source({"file": "qd.csv", "apply_codes": True}, folder=tmp_path)
    assert_allclose(frame, np.transpose(expected))
    assert_allclose(formula("100*fred(e)", tmp_path / "qd.csv"), 100 * logs.diff())


def test_lags_stay_within_a_panels_units():
    panel = pd.DataFrame(
        {"country": list("AAABBB"), "year": [1990, 1991, 1993, 1990, 1991, 1992], "c": [1, 3, 9, 10, 20, 50]}
    )
    frame = load_source({"file": panel, "series": {"g": "diff(c)"}}, records=True)
    assert_allclose(frame.sort_values("country", kind="stable")["g"], [NAN, 2, NAN, NAN, 10, 30])
    with pytest.raises(InputError, match="one row a date"):
        load_source({"file": panel[["year", "c"]], "series": {"g": "diff(c)"}}, records=True)


@pytest.mark.parametrize(
    ("rule", "expected"),
    [("mean", {"1990Q2": 6}), ("sum", {"1990Q2": 18}), ("last", {"1990Q1": 3, "1990Q2": 9, "1990Q3": 9})],
)
def test_a_quarter_needs_all_the_months_that_its_rule_uses(rule, expected):
    frame = load_source({"file": MONTHS, "convert_to": "Q", "aggregate": rule})
    assert frame["rate"].rename(str).to_dict() == expected
    assert "only in part" in frame.attrs["notes"][-1]


def test_business_days_to_months_drop_an_unfinished_month():
    days = pd.bdate_range("2024-01-02", "2024-03-12")
    daily = pd.DataFrame({"a": days.day, "b": days.day}, days)
    frame = load_source({"file": daily, "convert_to": "M", "aggregate": {"b": "last"}})
    assert frame["b"].rename(str).to_dict() == {"2024-01": 31, "2024-02": 29}
    assert frame["a"].iloc[1] == np.mean(days[days.month == 2].day)


def test_sources_join_on_date(tmp_path):
    (tmp_path / "in").mkdir()
    table("1990-02", rate=range(2, 13)).to_csv(tmp_path / "in" / "rate.csv", index_label="date")
    spec = {"sources": [QUARTERS, {"file": "in\\rate.csv", "columns": {"r": "rate"}}, table("1990", k=[7])]}
    with pytest.raises(InputError, match=r"rate\.csv is monthly.*convert_to"):
        load_source(spec, folder=tmp_path)
    frame = load_source({**spec, "convert_to": "Q", "series": {"y": "GDP + r"}}, folder=tmp_path)
    assert_allclose(frame[["y", "k"]].T, [[NAN, 115, 129, 131], [NAN, NAN, NAN, 7]])
    assert frame.index.name == "date"
    late = table("1990Q4", z=[1, 2])
    assert len(load_source([QUARTERS, late])) == 5
    assert len(load_source({"sources": [QUARTERS, late], "join": "inner"})) == 1


def test_records_take_series_by_date():
    micro = pd.DataFrame({"date": ["1990Q2", "1990Q1", "1990Q2"], "pay": [55, 50, 220]})
    spec = {"sources": [micro, QUARTERS, table("1990", k=[2])], "series": {"x": "k*pay/GDP"}, "keep": "x"}
    assert_allclose(load_source(spec, records=True)["x"], [1, 1, 4])


def test_a_stray_word_survives_conversion_and_joins_to_be_named_on_use():
    spoilt = MONTHS.assign(word=[*range(8), "oops"])
    spec = {"sources": [QUARTERS, spoilt], "convert_to": "Q"}
    assert "row 9: 'oops'" in load_source(spec).attrs["faults"]["word"]
    with pytest.raises(InputError, match="row 9: 'oops'"):
        load_source({**spec, "series": {"y": "word"}})


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({"sources": [QUARTERS, QUARTERS]}, "both have a column 'GDP'"),
        ({"sources": [QUARTERS, table("2000Q1", z=[1, 2])]}, "share no date"),
        ({"sources": [QUARTERS], "sheet": 1}, "move it into"),
        ({"columns": ["x"]}, "exactly one of"),
        ({"file": 3}, "a file's path or a DataFrame"),
        ({"file": MONTHS, "aggregate": "sum"}, "needs `convert_to`"),
        ({"file": MONTHS, "convert": "Q"}, "Did you mean 'convert_to'"),
        ({"file": MONTHS, "frequency": "Q"}, r"convert_to.*\nSettings go under \[data\]"),
        ({"file": QUARTERS, "apply_codes": True}, "no row of transformation codes"),
        ({"catalogue": "UNRATES.csv"}, "Did you mean 'UNRATE.csv'"),
    ],
)
def test_faulty_descriptions(spec, message):
    with pytest.raises(InputError, match=message):
        load_source(spec)


def test_keys_tell_one_table_from_several():
    assert {"file", "sources", "sheet", "series"} <= SOURCE_KEYS
    assert not {"data", "micro", "panel"} & SOURCE_KEYS


def test_reading_needs_no_jax_and_the_commands_start_without_pandas():
    program = (
        "import sys, zoo.cli.data; assert 'pandas' not in sys.modules\n"
        "import zoo.data.sources, zoo.files.workbook; assert 'jax' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
