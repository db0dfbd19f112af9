"""Currencies, index bases and logarithms change nothing but the level."""

import jax
import numpy as np
import pandas as pd
import pytest

from support import reference
from support.forecasting import fit_at
from zoo.base.errors import InputError
from zoo.base.options import merged
from zoo.models.disasters import Disasters, program, starts
from zoo.models.disasters.data import simulated_panel
from zoo.models.disasters.options import PARAMETERS
from zoo.program import log_densities
from zoo.runs.case import open_case

LEVELS = simulated_panel(5, 80, first_year=1925, seed=3)
LEVELS.iloc[:9, 1] = LEVELS.iloc[30:33, 2] = np.nan
LOGS = np.log(LEVELS)


def prepared(table, **options):
    return Disasters(**options).prepare({"data": table})


def assert_same_changes(problem, logs=LOGS):
    np.testing.assert_allclose(problem.context.diff(), logs.diff(), atol=1e-10)


def with_first(table, other):
    return table.assign(**{table.columns[0]: other.iloc[:, 0]})


def test_the_posterior_and_the_starts_do_not_depend_on_any_country_s_units():
    """The density is the same at every point, so the posterior moves by rounding error alone."""
    model, random = Disasters(), np.random.default_rng(0)

    @jax.jit
    def evaluate(key, arrays):
        sites = starts.dispersed_start(model.priors, key, 1, arrays)
        sites |= program.draw_prior_shocks(key, arrays.design, sites)[0]
        collapsed = log_densities(lambda design: program.program(model.priors, design, True), arrays, sites)
        return log_densities(model.program, arrays, sites), collapsed, model.results(sites, arrays)

    arrays = prepared(LEVELS).arrays
    for seed in range(8):
        factors = 10 ** random.uniform(-9, 9, LEVELS.shape[1])
        expected = evaluate(jax.random.key(seed), arrays)
        found = evaluate(jax.random.key(seed), prepared(LEVELS * factors).arrays)
        found[2]["potential"] -= np.log(factors)
        jax.tree.map(lambda *pair: np.testing.assert_allclose(*pair, rtol=1e-8, atol=1e-9), found, expected)
        assert np.isfinite(sum(found[1].values()))


@pytest.mark.parametrize("factor", [1e-4, 1 / 500, 1 / 100, 1 / 30, 0.3, 2, 1e7])
def test_levels_are_levels_at_sizes_that_logs_have_too(factor):
    assert_same_changes(prepared(factor * LEVELS))


@pytest.mark.parametrize(("countries", "years"), [(1, 30), (4, 40)])
def test_small_panels_of_indices_are_not_refused(countries, years):
    for seed in range(12):
        table = simulated_panel(countries, years, seed=seed)
        assert_same_changes(prepared(table), np.log(table))


@pytest.mark.parametrize("multiple", [1, 100])
@pytest.mark.parametrize("origin", [0, 5, -5.3, -12, [0, 4, -5.3, -9, 2]])
def test_natural_logs_and_a_hundred_times_them_are_recognised(multiple, origin):
    problem = prepared(multiple * (LOGS + origin))
    np.testing.assert_allclose(problem.context, LOGS + origin, atol=1e-12)
    assert "read as logs" in " ".join(problem.notes)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (np.log10(LEVELS), "as log10.*option 'logged'"),
        (np.log10(LEVELS) - 4, "as log10.*option 'logged'"),
        (100 * np.log10(LEVELS), "option 'logged'"),
        (LOGS.iloc[:40, :2], "option 'logged'"),
        (LOGS - LOGS.min() + 0.4, "option 'logged'"),
        (LOGS.diff(), "growth rates"),
        (100 * LOGS.diff(), "growth rates"),
        (LEVELS / LEVELS.shift(), "growth rates"),
        (100 * LEVELS / LEVELS.shift(), "growth rates"),
        (with_first(LEVELS, LEVELS / LEVELS.shift()), "of Country A look like growth rates"),
        (with_first(LEVELS, LOGS), "of Country A move like logs"),
        (with_first(LEVELS, 100 * LOGS), "of Country A move like logs"),
        (with_first(LOGS, LEVELS), "of Country A are of another size"),
        (with_first(LOGS, 100 * LOGS), "of Country A are of another size"),
        (with_first(LOGS, np.log10(LEVELS)), "of Country A are of another size"),
        (LEVELS.fillna(-99), "must be positive.*Country B in 1925"),
        (LEVELS.fillna(0), "must be positive.*Country B in 1925"),
    ],
)
def test_data_in_doubt_are_refused(table, message):
    with pytest.raises(InputError, match=message):
        prepared(table)


@pytest.mark.parametrize(
    ("logged", "table"), [(False, LEVELS), (True, LOGS), ("100ln", 100 * LOGS), ("log10", np.log10(LEVELS))]
)
def test_the_option_decides_and_simulations_and_forecasts_keep_the_form(logged, table):
    model, table, logs = Disasters(logged=logged), table.iloc[:20, :1], LOGS.iloc[:20, :1]
    problem = model.prepare({"data": table})
    assert_same_changes(problem, logs)
    assert problem.context.attrs["doubts"] == []
    simulated = model.simulated_tables({"data": table}, problem, problem.arrays.observed)
    np.testing.assert_allclose(simulated["data"], table)

    # Without shocks or growth, the future is the last year.
    draw = dict.fromkeys(PARAMETERS, 0.0) | {
        "sigma_star": 0.1,
        "mu": np.zeros((1, 1)),
        "sigma_epsilon": np.zeros((1, 1)),
        "world_disaster": np.zeros(20, bool),
        "in_disaster": np.zeros((20, 1), bool),
        "potential": logs.to_numpy(),
        "gap": np.zeros((20, 1)),
    }
    forecast = fit_at(model, table, {name: np.stack([value] * 8) for name, value in draw.items()}).forecast(1)
    np.testing.assert_allclose(forecast.draws("Country A"), table.iloc[-1, 0])


def test_a_setting_that_the_data_contradict_does_not_pass_in_silence():
    for table in (100 * LOGS, LEVELS):
        with pytest.raises(InputError, match=r'cannot be natural logs.*"100ln"'):
            prepared(table, logged=True)
    assert_same_changes(prepared(100 * LOGS, logged=True, priors={"sigma_eta": [0, 15]}), 100 * LOGS)
    assert "too little for levels" in prepared(LOGS, logged=False).context.attrs["doubts"][0]
    assert "growth rates" in prepared(LOGS.diff(), logged=True).context.attrs["doubts"][0]
    with pytest.raises(InputError, match="'logged': give true, false or one of"):
        Disasters(logged="log2")


@pytest.mark.parametrize(
    ("logged", "table", "expected"), [(False, LOGS, np.log(LOGS)), (True, 100 * LOGS, 100 * LOGS)]
)
def test_a_stored_run_keeps_its_reading_of_the_data(logged, table, expected):
    stored = merged(Disasters().model_dump(mode="json"), {"logged": logged})
    del stored["priors"]["preset"]
    np.testing.assert_allclose(
        open_case(Disasters(**Disasters.migrated(stored)), table).problem.context, expected
    )


@pytest.mark.parametrize("years", [(1890, 2005), (1950, 2005)])
def test_historical_consumption_is_recognised_in_each_form(years):
    records = pd.read_csv(reference("papers", "disasters", "data", "consumption.csv"))
    table = records.pivot(index="year", columns="country", values="consumption").loc[slice(*years)]
    table = table.set_axis(pd.PeriodIndex(table.index.astype(str), freq="Y"))
    logs = np.log(table).to_numpy()
    for form in (table, np.log(table), 100 * np.log(table)):
        np.testing.assert_allclose(prepared(form).context, logs)
    for factor in (0.01, 0.03, 3):
        np.testing.assert_allclose(prepared(factor * table).context, logs + np.log(factor), atol=1e-12)
