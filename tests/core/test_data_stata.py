"""Stata's files, and its dates once they are exported as bare numbers."""

import numpy as np
import pandas as pd
import pytest

from zoo.base.errors import InputError
from zoo.data import read_table

STATA, R, EXCEL = (pd.Timestamp(day) for day in ("1960-01-01", "1970-01-01", "1899-12-30"))


@pytest.fixture
def read(tmp_path):
    def read(columns, shown=None, labels=None, **settings):
        """`shown` is the display format of the one column of doubles that is named "date"."""
        path = tmp_path / "data.dta"
        frame = pd.DataFrame(columns).astype("float32").astype({"date": float} if shown else {})
        frame.to_stata(path, write_index=False, value_labels=labels, version=118)
        if shown:
            path.write_bytes(
                path.read_bytes().replace(b"%10.0g".ljust(20, b"\0"), shown.encode().ljust(20, b"\0"))
            )
        return read_table(path, **settings)

    return read


@pytest.mark.parametrize(
    ("shown", "numbers", "first", "frequency"),
    [
        *((form, [14610, 14701, 14792], "2000Q1", "Q") for form in ("%td", "%-td", "%d", "%-tdCCYY-NN-DD")),
        ("%9.0g", [14610, 14701, 14792], "2000Q1", "Q"),
        ("%-tq", [-1, 0, 1], "1959Q4", "Q"),
        ("%-tmCCYY!mNN", [480, 481, 482], "2000-01", "M"),
        ("%ty", [1999, 2000, 2001], "1999", "Y"),
        ("%tC", 86_400_000 * np.arange(3), "1960-01-01", "D"),
        ("%tw", np.arange(3120, 3300), "2020-01-01", "W-TUE"),
    ],
)
def test_dates_follow_their_format(read, shown, numbers, first, frequency):
    frame = read({"date": numbers, "x": 1.5}, shown)
    assert frame.index.equals(pd.period_range(first, periods=len(numbers), freq=frequency))


def test_weeks_keep_their_dates_over_decades(read):
    weeks = np.arange(1560, 3120)
    frame = read({"date": weeks, "x": weeks}, "%tw")
    starts = pd.to_datetime([f"{1960 + week // 52}-01-01" for week in weeks]) + pd.to_timedelta(
        weeks % 52 * 7, "D"
    )
    assert frame["x"].dropna().index.equals(starts.to_period(frame.index.freq))
    with pytest.raises(InputError, match="skip"):
        read({"date": np.delete(weeks, 9), "x": 1.5}, "%tw")


def test_labelled_numbers_stay_numbers(read):
    columns = {"year": [1990, 1991, 1992], "slump": [0, 1, 0], "grade": [1, 2, 3], "pay": [5, -9, 99]}
    labels = {
        "slump": {0: "no", 1: "yes"},
        "grade": {1: "low", 2: "low", 3: "high"},
        "pay": {-9: "Refused", 99: "top code"},
    }
    for records in (False, True):
        frame = read(columns, labels=labels, records=records)
        np.testing.assert_array_equal(frame, [[0, 1, 5], [1, 2, np.nan], [0, 3, 99]])
    assert any("-9 ('Refused')" in note for note in frame.attrs["notes"])


def test_labels_name_a_panels_units(read):
    columns = {"slump": [0, 1, 1, 1], "land": [7, 7, 3, 3], "year": [1990, 1991] * 2, "c": [1, 2, 3, 4]}
    labels = {"slump": {0: "no", 1: "yes"}, "land": {7: "Chile", 3: "Peru"}}
    series = read(columns, labels=labels)
    assert (series["Peru:c"].tolist(), series["Chile:slump"].tolist()) == ([3, 4], [0, 1])
    records = read(columns, labels=labels, records=True)
    assert (records["land"].tolist(), records["slump"].tolist()) == (["Chile", "Peru"] * 2, [0, 1, 1, 1])
    for wanted in ("Peru", 3):
        assert read(columns, labels=labels, where={"land": wanted})["c"].tolist() == [3, 4]


@pytest.mark.parametrize("version", [114, 117, 119])
def test_formats_and_labels_in_each_version(tmp_path, version):
    frame = pd.DataFrame({"pay": [5, -9], "when": pd.to_datetime(["1990-10-01", "1991-01-01"])})
    options = {"convert_dates": {"when": "tq"}, "value_labels": {"pay": {-9: "Refused"}}}
    frame.to_stata(tmp_path / "data.dta", write_index=False, version=version, **options)
    assert read_table(tmp_path / "data.dta")["pay"].dropna().rename(str).to_dict() == {"1990Q4": 5}


def test_encoded_text_is_text_again(read):
    columns = {"date": [1, 1, 1, 2], "region": [2, 1, 1, 2], "pay": [1, 2, 3, 4]}
    labels = {"date": {1: "1990Q4", 2: "1991Q1"}, "region": {1: "east", 2: "west"}}
    frame = read(columns, labels=labels, records=True)
    assert (str(frame.index[-1]), frame["region"].tolist()) == ("1991Q1", ["west", "east", "east", "west"])


def day_numbers(periods, edge, epoch, **settings):
    numbers = (periods.to_timestamp(how=edge).normalize() - epoch).days
    return read_table(pd.DataFrame({"date": numbers, "x": 1.5}), **settings).index


@pytest.mark.parametrize(
    ("first", "last", "edge", "epoch"),
    [
        ("1960Q1", "2020Q1", "start", STATA),
        ("1990Q1", "2020Q1", "end", STATA),
        ("1990Q1", "2020Q1", "start", R),
        ("1950Q1", "1970Q1", "start", EXCEL),
        ("1950Q1", "2020Q1", "end", EXCEL),
    ],
)
def test_the_calendar_tells_whose_day_numbers_they_are(first, last, edge, epoch):
    quarters = pd.period_range(first, last, freq="Q")
    assert day_numbers(quarters, edge, epoch).equals(quarters)


@pytest.mark.parametrize("frequency", "QD")
def test_day_numbers_with_two_readings_name_both(frequency):
    periods = pd.period_range("2015-01-01", periods=30, freq=frequency)
    with pytest.raises(InputError, match=r"1954-12-31 \(as Excel.*2015-01-01 \(as Stata.*date_format"):
        day_numbers(periods, "start", STATA)
    assert day_numbers(periods, "start", STATA, date_format="Stata").equals(periods)


def test_counts_of_quarters(tmp_path):
    (path := tmp_path / "data.csv").write_text("qdate,x\n-1,1.5\n0,2.5\n1,3.5\n")
    assert str(read_table(path, date_format="%tq").index[0]) == "1959Q4"
    path.write_text("qdate,x\n160,1.5\n161,2.5\n")
    with pytest.raises(InputError, match="%tq"):
        read_table(path)
