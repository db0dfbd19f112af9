import datetime

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from zoo.base.errors import InputError
from zoo.data import parse_date, read_table


def serial(period):
    return (period.start_time.date() - datetime.date(1899, 12, 30)).days


ANY_FREQUENCY = {
    "first day": lambda p: f"{p.start_time:%Y-%m-%d}",
    "last day": lambda p: f"{p.end_time:%Y-%m-%d}",
    "mid-month": lambda p: f"{p.end_time:%Y/%m}/15",
    "time stamp": lambda p: f"{p.start_time:%Y-%m-%dT00:00:00+01:00}",
    "American": lambda p: f"{p.start_time.month}/1/{p.year}",
    "British": lambda p: f"{p.start_time:%d/%m/%Y}",
    "German": lambda p: f"{p.end_time:%d.%m.%Y}",
    "Stata": lambda p: f"{p.start_time:%d%b%Y}".lower(),
    "in words": lambda p: f"{p.end_time:%B %d, %Y}",
    "packed day": lambda p: f"{p.end_time:%Y%m%d}",
    "Excel": lambda p: str(serial(p)),
    "MATLAB": lambda p: str(serial(p) + 693960),
    "SAS": lambda p: f"{p.end_time:%b%Y}".upper(),
}
QUARTERS = [
    *("{y}Q{q}", "{y}q{q}", "{y}-Q{q}", "{y} Q{q}", "{y}:Q{q}", "Q{q} {y}", "Q{q}-{y}", "{q}Q{y}", "{y}T{q}"),
    *("{y}:{q}", "{y}:0{q}", "{y}0{q}", "{y}{q}", "{y}.{q}", "{y}-{q}", "{y}:{roman}", "{point}", "{middle}"),
]
MONTHS = [
    *(
        "{y}M{m}",
        "{y}m{m:02}",
        "{y}-M{m:02}",
        "{y}-{m:02}",
        "{y}:{m}",
        "{y}{m:02}",
        "{m:02}/{y}",
        "{y}.{m:02}",
    ),
    *(
        "{y}.{m}",
        "{m:02}.{y}",
        "{shiller}",
        "{point:.3f}",
        "{point:.2f}",
        "{point}",
        "{y} {name}",
        "{name}-{y}",
    ),
]


def dates_of(texts, **settings):
    return read_table(pd.DataFrame({"date": texts, "x": 1.5}), **settings).index


def shown(texts, **settings):
    return [str(date) for date in dates_of(texts, **settings)]


@pytest.mark.parametrize("spelling", ANY_FREQUENCY)
@pytest.mark.parametrize("frequency", "YQM")
def test_days_show_their_frequency(spelling, frequency):
    periods = pd.period_range("1966-07", periods=15, freq=frequency)
    assert dates_of([ANY_FREQUENCY[spelling](period) for period in periods]).equals(periods)


@given(st.sampled_from(QUARTERS), st.integers(1800, 2030), st.integers(0, 3), st.integers(5, 30))
def test_quarters_in_any_spelling(form, year, offset, count):
    periods = pd.period_range(pd.Period(f"{year}Q1") + offset, periods=count)
    assert dates_of([quarter_text(form, period) for period in periods]).equals(periods)


def quarter_text(form, p):
    point, roman = p.year + (p.quarter - 1) / 4, ["I", "II", "III", "IV"][p.quarter - 1]
    return form.format(y=p.year, q=p.quarter, roman=roman, point=f"{point:g}", middle=point + 0.125)


@pytest.mark.parametrize("form", QUARTERS)
def test_each_spelling_of_quarters(form):
    periods = pd.period_range(pd.Period("1966Q3"), periods=6)
    assert dates_of([quarter_text(form, period) for period in periods]).equals(periods)


@pytest.mark.parametrize("form", MONTHS)
def test_each_spelling_of_months(form):
    periods = pd.period_range("1966-03", periods=14, freq="M")
    texts = [
        form.format(
            y=p.year,
            m=p.month,
            point=p.year + (p.month - 1) / 12,
            shiller=f"{p.year + p.month / 100:g}",
            name=p.strftime("%b"),
        )
        for p in periods
    ]
    assert dates_of(texts).equals(periods)


@pytest.mark.parametrize(
    ("columns", "first"),
    [
        ({"Year": [1966, 1966, 1967], "Quarter": [3, 4, 1]}, "1966Q3"),
        ({"year": [1966, 1966, 1966], "qtr": ["Q1", "Q2", "Q3"]}, "1966Q1"),
        ({"year": [1966, 1966, 1966], "month": [1, 2, 3]}, "1966-01"),
        ({"year": ["1966", "", "1967"], "quarter": ["III", "IV", "I"]}, "1966Q3"),
        ({"Year": [1966, 1966, 1967], "Period": ["M11", "M12", "M01"]}, "1966-11"),
        ({"Jahr": [1966, 1966, 1967], "Monat": ["November", "Dezember", "Januar"]}, "1966-11"),
        ({"year": [1966] * 3, "month": [1] * 3, "day": [3, 4, 5]}, "1966-01-03"),
    ],
)
def test_dates_in_several_columns(columns, first):
    frame = read_table(pd.DataFrame({**columns, "x": [1.0, 2.0, 3.0]}))
    assert frame.index.equals(pd.period_range(pd.Period(first), periods=3))
    assert list(frame) == ["x"]


def test_a_variable_named_m_is_not_a_month():
    frame = read_table(pd.DataFrame({"year": [1990, 1991, 1992], "m": [3.0, 5.0, 2.0]}))
    assert (frame.index.freqstr, list(frame)) == ("Y-DEC", ["m"])


@pytest.mark.parametrize(
    ("texts", "setting", "value", "first"),
    [
        (["1966:1", "1966:2", "1966:3"], "frequency", "Q", "1966Q1"),
        (["196601", "196602", "196603"], "frequency", "monthly", "1966-01"),
        (["01/02/2024", "01/03/2024", "01/04/2024"], "day_first", True, "2024-02"),
        (["01/02/2024", "01/03/2024", "01/04/2024"], "day_first", False, "2024-01-02"),
        (["10-01-01", "10-04-01", "10-07-01", "10-10-01", "11-01-01"], "date_format", "%y-%m-%d", "2010Q1"),
    ],
)
def test_ambiguous_dates_name_the_setting_that_resolves_them(texts, setting, value, first):
    with pytest.raises(InputError, match=setting):
        dates_of(texts)
    assert shown(texts, **{setting: value})[0] == first


def test_two_digit_years_stay_together():
    assert shown(["Nov-99", "Dec-99", "Jan-00"]) == ["1999-11", "1999-12", "2000-01"]
    assert shown(["12/1/59", "3/1/60", "6/1/60"]) == ["1959Q4", "1960Q1", "1960Q2"]


def test_weeks_business_days_and_distant_years():
    assert dates_of(["2024-01-05", "2024-01-12", "2024-01-19"]).freqstr == "W-FRI"
    assert shown(["2020-W53", "2021-W01"]) == ["2020-12-28/2021-01-03", "2021-01-04/2021-01-10"]
    assert shown(["2024-01-04", "2024-01-05", "2024-01-08"])[-1] == "2024-01-08"
    assert shown(["1270-01-01", "1271-01-01"]) == ["1270", "1271"]


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (["1990Q1", "1990Q2", "1990Q4"], "row 3: the quarterly dates skip 1990Q3"),
        (["1990Q1", "1990Q2", "1990Q2", "1990Q3"], "row 3: the date 1990Q2 is repeated from row 2"),
        (["1990-01-01", "1990-04-01", "1990-10-01"], "skip 1990Q3"),
        (["1990-01-01", "1990-04-01", "1990-04-02", "1990-07-01", "1990-10-01"], "1990Q2 is repeated"),
        (["1990Q1", "1990Q5", "1990Q3"], "row 2: '1990Q5' is not a date"),
        (["1990Q1", "", "1990Q3"], "row 2: no date"),
        (["1990-01-31", "1990-02-30"], "row 2: '1990-02-30' is not in the calendar"),
        (["1990Q3", "1990Q4", "1990"], "row 3: '1990' is not written like the other dates"),
        (["19901", "19902", "19903", "19904", "19905"], "row 5: '19905' names no quarter"),
        (["1990", "1991", "19920"], "row 3: '19920' is not a date like the others"),
        (["1", "2", "3"], "first_date"),
        (["1989-12-31T23:00:00Z", "1990-03-31T22:00:00Z"], "saved in UTC"),
    ],
)
def test_faulty_dates_are_named(texts, message):
    with pytest.raises(InputError, match=message):
        dates_of(texts)


def test_gaps_are_filled_on_request_and_allowed_in_records():
    assert shown(["1990Q1", "1990Q3"], fill_gaps=True) == ["1990Q1", "1990Q2", "1990Q3"]
    assert shown(["1990Q3", "1990Q1", "1990Q1"], records=True) == ["1990Q1", "1990Q1", "1990Q3"]


@pytest.mark.parametrize(
    ("text", "frequency", "first", "last"),
    [
        (1990, "Q", "1990Q1", "1990Q4"),
        ("1990q2", "M", "1990-04", "1990-06"),
        ("1990:3", "Q-DEC", "1990Q3", "1990Q3"),
        ("1990:3", "M", "1990-03", "1990-03"),
        (1990.5, "Q", "1990Q3", "1990Q3"),
        ("1990.0", "Q", "1990Q1", "1990Q1"),
        ("1990-07", "Q", "1990Q3", "1990Q3"),
        ("Q2 2020", pd.offsets.QuarterEnd(startingMonth=12), "2020Q2", "2020Q2"),
        (datetime.date(1990, 5, 17), "Y", "1990", "1990"),
        ("FEB1992", "D", "1992-02-01", "1992-02-29"),
        ("4/30/1990", "Q", "1990Q2", "1990Q2"),
        (pd.Period("1990Q2"), "Q-MAR", "1990Q2", "1990Q2"),
    ],
)
def test_one_date(text, frequency, first, last):
    assert str(parse_date(text, frequency)) == first
    assert str(parse_date(text, frequency, edge="last")) == last


@pytest.mark.parametrize("text", ["soon", "", "1990Q5", "90", "9999", "1990-03", "4/1/1990", "1990-02-30"])
def test_one_unclear_date_is_refused(text):
    with pytest.raises(InputError):
        parse_date(text, "Q")
