"""Starts do not depend on rounding or units, and a sample's start leaves the regressors their lags."""

from functools import reduce

import jax
import numpy as np
import pytest
from scipy import linalg, stats

import zoo
from support.statespace import HALF_LOG_2PI, log_likelihood, noise
from zoo.declare.statespace.model import StateSpace
from zoo.declare.statespace.roots import unit_roots
from zoo.declare.statespace.sample import revealed
from zoo.declare.statespace.structure import Point, StateSpaceDesign
from zoo.declare.statespace.survey import survey
from zoo.runs.case import open_case

UNITS = [1e-9, 1.0, 1e9]


def root(value):
    return [1, -value]


def season(periods):
    return [1, *[0] * (periods - 1), -1]


def cycle(frequency, damping=1.0):
    return [1, -2 * damping * np.cos(frequency), damping**2]


def product(factors):
    return reduce(np.convolve, factors, np.ones(1))


@pytest.mark.parametrize(
    ("factors", "count"),
    [
        ([root(1)] * 7, 7),
        ([root(-1)] * 5, 5),
        ([root(1)] * 5 + [root(0.9999)], 5),
        ([root(1)] * 5 + [root(1.0001)], 5),
        ([root(1)] + [root(0)] * 30, 1),
        ([season(4)] * 4 + [root(1)], 17),
        ([season(52)] * 2 + [root(0.7)], 104),
        ([cycle(1)] * 5 + [cycle(1, 0.99)], 10),
        ([cycle(0.0004)], 2),
        ([root(1.0005), root(0.9995)], 0),
        ([root(0.999)] * 4, 0),
        ([root(1.001)] * 4, 0),
        ([cycle(0.5, 0.999)] * 3, 0),
    ],
)
def test_unit_roots_are_counted_in_any_units(factors, count):
    matrix = linalg.companion(product(factors))
    units = 10 ** np.random.default_rng(0).uniform(-9, 9, len(matrix))
    assert len(unit_roots(matrix)) == len(unit_roots(matrix * units / units[:, None])) == count


@pytest.mark.parametrize(
    ("flat", "stable"),
    [
        ([root(1)] * 5, 0.0),
        pytest.param([root(1)] * 6, 0.6, marks=pytest.mark.slow),
        pytest.param([season(4)] * 3 + [root(1)] * 2, 0.5, marks=pytest.mark.slow),
        pytest.param([cycle(0.7)] * 4, 0.0, marks=pytest.mark.slow),
    ],
)
def test_repeated_unit_roots_have_the_likelihood_of_the_differences(flat, stable):
    difference, periods, sd = product(flat), 80, 0.002
    order, table = len(difference) - 1, noise(periods)
    lags = [f"({-one:.17g}) * z(-{lag})" for lag, one in enumerate(product([*flat, root(stable)])) if lag]
    model = StateSpace(
        variables=["z"],
        shocks={"e": sd},
        equations=[f"z = {' + '.join(lags)} + e"],
        observables={"y": "z"},
        measurement_errors={"y": 1},
    )
    assert len(model.structure.starts.diffuse) == order
    # The differences' covariance is too ill-conditioned to form, so QR gives its root.
    differences = linalg.convolution_matrix(difference, periods, "valid")
    own = linalg.cholesky(linalg.toeplitz(stable ** np.arange(periods - order))) * sd / (1 - stable**2) ** 0.5
    triangle = np.linalg.qr(np.vstack([differences.T, own]), "r")
    white = linalg.solve_triangular(triangle.T, differences @ table["y"], lower=True)
    expected = -periods * HALF_LOG_2PI - np.log(np.abs(np.diag(triangle))).sum() - white @ white / 2
    assert log_likelihood(model, table) == pytest.approx(expected, abs=1e-4)


@pytest.mark.slow
def test_the_units_of_a_cointegrated_variable_decide_nothing():
    def at(unit):
        model = StateSpace(
            variables=["trend", "follower"],
            shocks={"e": 1.1, "u": 0.8 * unit},
            equations=["trend = trend(-1) + e", f"follower = a * follower(-1) + {unit} * trend + u"],
            parameters={"a": "Beta(mean=0.6, sd=0.2)"},
            observables={"x": "trend", "y": "follower"},
        )
        return log_likelihood(model, noise(40, "xy") * [1, unit]) + 40 * np.log(unit)

    assert [at(1e-9), at(1e9)] == pytest.approx([at(1)] * 2, abs=1e-8)


def test_a_fixed_share_of_a_walk_adds_no_density_to_the_start():
    model = StateSpace(
        variables=["a", "b"],
        shocks={"e": 1},
        equations=["a = a(-1) + e", "b = 0.3 * b(-1) + 0.7 * (a - 0.3 * a(-1))"],
        observables={"y": "b"},
    )
    point = Point(model.structure, {}, StateSpaceDesign(np.ones((2, 1), bool), np.ones((2, 0)), np.ones(1)))
    density = jax.jit(lambda states: model.structure.starts.log_density(point.first(None), states))
    assert density(np.array([800, 560.0])) == pytest.approx(-HALF_LOG_2PI)


def unseen(equations, observable, **keys):
    names = [equation.split()[0] for equation in equations]
    model = StateSpace(
        variables=names, shocks={"e": 1}, equations=equations, observables={"y": observable}, **keys
    )
    design = StateSpaceDesign(np.ones((300, 1), bool), np.arange(300.0)[:, None], np.ones(1))
    return revealed(model.structure, model.structure.scope.centre(), design).unseen


@pytest.mark.parametrize("unit", UNITS)
def test_a_state_is_unseen_whatever_the_units(unit):
    turning = [f"g = c * g(-1) + s * {unit} * h(-1) + e", f"h = c * h(-1) - s / {unit} * g(-1)"]
    for angle, expected in ((np.pi, ["h"]), (2 * np.pi, ["h"]), (np.pi / 2, []), (3.1, [])):
        assert unseen(turning, "g", definitions={"c": f"cos({angle})", "s": f"sin({angle})"}) == expected
    walks = ["a = a(-1) + e", "b = b(-1)"]
    assert unseen(walks, f"a + {unit} * (0.1 + 0.2 - 0.3) * b * x", exogenous=["x"]) == ["b"]
    assert unseen(walks, f"a + {unit} * sin({np.pi} * x) * b", exogenous=["x"]) == ["b"]
    assert unseen(walks, f"a + {unit} * b * x", exogenous=["x"]) == []
    assert unseen(walks, f"a / 3 + {unit} * b") == ["a", "b"]
    assert unseen([f"a = a(-1) + {unit} * b(-1) + e", "b = b(-1)"], "a") == []
    follower = ["a = a(-1) + e", f"b = r * b(-1) + (1 - r) * {unit} * a / 7"]
    prior = {"r": "Beta(mean=0.6, sd=0.1)"}
    assert unseen(follower, f"b - {unit} * a / 7", parameters=prior) == ["a"]
    assert unseen(follower, f"b - {unit} * a / 7.001", parameters=prior) == []


@pytest.mark.slow
def test_an_unseen_state_is_refused_by_name_unless_it_has_a_start_or_the_run_is_stored():
    options = {
        "variables": ["g", "h"],
        "shocks": {"e": 1, "u": 1},
        "equations": ["g = -g(-1) + sin(w) * h(-1) + e", "h = -h(-1) - sin(w) * g(-1) + u"],
        "parameters": {"w": np.pi},
        "observables": {"y": "g"},
    }
    table = noise()
    with pytest.raises(zoo.InputError, match="No observation depends on h"):
        StateSpace(**options).prepare({"data": table})
    assert StateSpace(**StateSpace.migrated(options)).prepare({"data": table}).context.equals(table)
    expected = stats.norm.logpdf((table["y"] + table["y"].shift())[1:]).sum() - HALF_LOG_2PI
    assert log_likelihood(StateSpace(**options, initial={"h": 0}), table) == pytest.approx(expected)


def test_a_lag_follows_the_law_of_motion_from_a_given_start():
    model = StateSpace(
        variables=["z"],
        shocks={"e": 2},
        equations=["z = z(-1) + e"],
        observables={"y": "z - z(-1)"},
        initial={"z": "Normal(mean=30, sd=9)"},
    )
    table = noise()
    assert log_likelihood(model, table) == pytest.approx(stats.norm(0, 2).logpdf(table["y"]).sum())


LAGGED = {
    "variables": ["z"],
    "exogenous": ["x"],
    "shocks": {"e": 1},
    "equations": ["z = x(-1) + e"],
    "observables": {"y": "z + 2 * x(-3)"},
}


def test_a_start_takes_the_lags_that_the_file_holds():
    model, table = StateSpace(**LAGGED), noise(16, "yx")
    case = open_case(model, table, start="1991Q2")
    errors = (table["y"] - table["x"].shift() - 2 * table["x"].shift(3)).loc["1991Q2":]
    assert log_likelihood(model, case.tables["data"]) == pytest.approx(stats.norm.logpdf(errors).sum())
    assert str(open_case(model, table, start="1990Q2").problem.context.index[0]) == "1990Q4"
    newer = model.forecaster(case.problem).read({"data": table})
    assert str(newer["y"].first_valid_index()) == "1991Q2"


def test_a_stored_run_keeps_the_sample_that_it_began_with():
    table = noise(16, "yx")
    case = open_case(StateSpace(**StateSpace.migrated(LAGGED)), table, start="1991Q2")
    assert case.tables["data"].equals(table.loc["1991Q2":])
    assert str(case.problem.context.index[0]) == "1992Q1"


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"equations": ["z = sqrt(1 - r^2) * e"]}, "equations that are undefined"),
        ({"shocks": {"e": "sqrt(1 - r^2)"}}, "equations that are undefined"),
        ({"equations": ["z = r * z(-1) + e"]}, "an explosive root"),
        ({"volatility": {"e": {"sd": 1, "persistence": "r"}}}, "a volatility's persistence outside (-1, 1)"),
    ],
)
def test_the_part_of_a_prior_without_a_start_is_given_its_cause(changes, cause):
    keys = {"variables": ["z"], "shocks": {"e": 1}, "equations": ["z = e"], "observables": {"y": "z"}}
    model = StateSpace(**keys | changes, parameters={"r": "Uniform(lower=0, upper=2)"})
    assert survey(model.structure).faults == {cause: pytest.approx(250, abs=4 * 125**0.5)}
