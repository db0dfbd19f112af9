import jax
import numpy as np
import pandas as pd
import pytest

from support import reference
from zoo.base.errors import InputError
from zoo.models.disasters import Disasters
from zoo.models.disasters.data import simulated_panel
from zoo.runs.case import open_case


@pytest.fixture
def wide():
    table = simulated_panel(3, 50, first_year=1935).set_axis(["Chad", "Mali", "Peru"], axis=1)
    table.iloc[:12, 0] = table.iloc[20:23, 1] = table.iloc[-2:, 2] = np.nan
    return table


@pytest.fixture
def long(wide):
    return wide.melt(var_name="country", value_name="consumption", ignore_index=False).dropna()


def prepared(table, **options):
    return Disasters(**options).prepare({"data": table})


def assert_same(one, other):
    jax.tree.map(np.testing.assert_allclose, one.arrays, other.arrays)
    assert one.coords["date"].equals(other.coords["date"])


@pytest.mark.smoke
def test_long_and_wide_tables_and_files_give_one_panel(wide, long, tmp_path):
    expected = prepared(wide)
    assert_same(prepared(long), expected)
    assert_same(prepared(np.log(wide), logged=True), expected)
    assert_same(prepared(long.set_axis(["land", "spending"], axis=1)), expected)
    assert_same(prepared(long.assign(gdp=1.0, iso="x")), expected)
    assert_same(prepared(long.assign(country=pd.factorize(long["country"])[0] + 1.0)), expected)
    for name, table in {"wide": wide, "long": long.sort_index(ascending=False)}.items():
        table.rename_axis("year").to_csv(tmp_path / f"{name}.csv")
        problem = open_case(Disasters(countries=list(wide)), tmp_path / f"{name}.csv").problem
        assert_same(problem, expected)


def test_spans_gaps_and_eras(wide):
    problem = prepared(wide.drop(pd.Period("1970", "Y")))
    design = problem.arrays.design
    assert design.active.sum(0).tolist() == [38, 50, 48]
    assert design.seen.sum(0).tolist() == [37, 46, 47]
    np.testing.assert_allclose(design.first_level, np.log([wide.iloc[12, 0], *wide.iloc[0, 1:]]))
    assert problem.coords["growth_era"] == ["1935-1945", "1946-1972", "1973-1984"]
    assert design.noise_era.sum(0).tolist() == [11, 39]
    notes = " ".join(problem.notes)
    assert all(words in notes for words in ["Chad (1947-1984)", "Mali (4)", "keep their priors: Chad"])


def test_breaks_are_options(wide):
    assert Disasters(breaks=[1946, 1973]).breaks == Disasters().breaks
    assert prepared(wide, breaks=[]).coords["noise_era"] == ["1935-1984"]
    problem = prepared(wide, breaks={"growth": [1900, 1960], "noise": [1950, 1980]})
    assert problem.coords["growth_era"] == ["1935-1959", "1960-1984"]
    assert len(problem.coords["noise_era"]) == 3
    assert "left out: 1900" in " ".join(problem.notes)


def test_countries_are_chosen_before_the_checks(wide, long):
    wide.iloc[30, 1] = -1.0
    assert prepared(wide, countries=["Peru", "Chad"]).coords["country"] == ["Peru", "Chad"]
    assert prepared(long[long["country"] == "Mali"]).coords["country"] == ["Mali"]
    assert str(prepared(long, countries="Chad").coords["date"][0]) == "1947"


@pytest.mark.parametrize("value", [0.0, -3.0, np.inf, "war"])
@pytest.mark.parametrize("form", ["wide", "long"])
def test_an_impossible_value_is_named(wide, form, value):
    wide = wide.astype({"Mali": type(value) if isinstance(value, float) else object})
    wide.iloc[5, 1] = value
    table = wide if form == "wide" else wide.melt(var_name="country", ignore_index=False)
    with pytest.raises(InputError, match="Mali in 1940"):
        prepared(table)


def test_a_repeated_country_year_is_named(wide, long):
    with pytest.raises(InputError, match=r"more than one row for Chad in 1950\.$"):
        prepared(pd.concat([long, long.iloc[[3]]]))
    with pytest.raises(InputError, match="more than one row for Chad in 1950, Mali in 1950"):
        prepared(pd.concat([wide, wide.iloc[[15]]]))


def test_a_country_with_too_few_years_is_named(wide):
    wide.iloc[4:, 2] = np.nan
    with pytest.raises(InputError, match=r"at least 10 years.*Peru has 4, Togo has 0"):
        prepared(wide.assign(Togo=np.nan))
    assert prepared(wide, min_years=4).arrays.design.seen[:, 2].sum() == 4


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda table: table.asfreq("Q"), {}, "annual data"),
        (lambda table: table, {"countries": ["Mally"]}, "Did you mean 'Mali'"),
        (lambda table: table, {"target": "consumptoin"}, "Did you mean 'consumption'"),
        (lambda table: table, {"country_column": "nation"}, "Unknown column 'nation'"),
        (lambda table: table.set_axis(["country", "c"], axis=1).assign(y=1.0), {}, "'target', from: c, y"),
        (lambda table: table.set_axis(["land", "c"], axis=1).assign(region="x"), {}, "Which of land, region"),
        (lambda table: table.replace("Peru", None), {}, "names no country in a row of 1935"),
    ],
)
def test_other_faults_of_a_long_table(long, change, options, message):
    with pytest.raises(InputError, match=message):
        prepared(change(long), **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": {"p_stay": [0, 1.5]}}, "priors.p_stay.*upper <= 1"),
        ({"priors": {"sigma_nu": [0.1, 0.1]}}, "priors.sigma_nu"),
        ({"priors": {"theta": [0, -1]}}, "priors.theta.*positive sd"),
        ({"priors": {"sigma_eta": [0, float("inf")]}}, "priors.sigma_eta"),
        ({"breaks": [1973, 1946]}, "rising order"),
        ({"countries": ["Chad", "Chad"]}, "Chad more than once"),
        ({"pricing": {"discount": 1}}, "pricing.discount"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        Disasters(**options)


@pytest.mark.usefixtures("paper_data")
def test_paper_panels_match_the_tidy_files():
    def tidy(name):
        table = pd.read_csv(reference("papers", "disasters", "data", name))
        return np.log(table.pivot(index="year", columns="country", values=table.columns[-1]).loc[1890:2006])

    case = open_case(Disasters(gdp_stand_ins=True), "paper")
    logs = case.problem.context
    expected = tidy("consumption.csv").join(tidy("barro_ursua_gdp.csv").add_suffix(" (GDP)"))
    np.testing.assert_allclose(logs, expected[logs.columns], rtol=1e-8)
    assert (logs.shape, logs.count().sum()) == ((117, 24), 2722)
    assert "GDP per head stands in" in case.about
    consumption = open_case(Disasters(), "paper")
    assert (consumption.problem.context.shape, consumption.problem.context.count().sum()) == ((117, 17), 1946)
    assert "non-commercial" in consumption.about
