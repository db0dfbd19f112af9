"""What a state-space file's author is told, and what the zoo reads off the equations."""

import numpy as np
import pytest

import zoo
from support.commands import refusal, zoo_json
from support.statespace import everything, example, example_data, noise
from zoo import examples
from zoo.declare.statespace.conditionals import Conjugacy
from zoo.declare.statespace.model import StateSpace

WALK = {"variables": ["z"], "shocks": {"e": 1}, "equations": ["z = z(-1) + e"], "observables": {"y": "z"}}
PAIR = {"variables": ["z", "w"], "shocks": {"e": 1, "u": 1}}


def walk(**changes):
    return StateSpace(**WALK | changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"equations": ["z = z(-1) * e"]}, r"equation 1, at character 13: e is multiplied by z\(-1\)"),
        (
            {"equations": {"law": "z = log(z(-1)) + e"}},
            r"equation 'law', at character 9: z\(-1\) stands inside log",
        ),
        ({"equations": ["z = z(-1)^2 + e"]}, "stands in a power"),
        ({"equations": ["z = 1 / z(-1) + e"]}, "is a divisor"),
        ({"equations": ["z = z(+1) + e"]}, r"at character 5: z\(\+1\) is a lead"),
        ({"equations": ["z = zz(-1) + e"]}, "at character 5: Unknown name 'zz'. Did you mean 'z'"),
        ({"equations": ["z(-1) = e"]}, "no variable of the current period"),
        ({"equations": ["z = z(-1) + e", "z = e"]}, "2 equations for 1 variables"),
        ({"equations": ["z = z(-1) / 0 + e"]}, "equation 1: a coefficient is not finite"),
        ({"equations": ["z = z + e"]}, "no variable of the current period"),
        ({"equations": ["z = z(-300) + e"]}, "300 states"),
        ({"variables": ["z", "w"]}, "No equation determines the current value of w"),
        (PAIR | {"equations": ["z + w = e", "2 * z + 2 * w = u"]}, "cannot be solved for the current values"),
        ({"observables": {"y": "exp(z)"}}, "observable y, at character 5"),
        ({"exogenous": ["x"], "equations": ["z = x * z(-1) + e"]}, r"regressor x multiplies z\(-1\)"),
        ({"exogenous": ["y"]}, "both exogenous and observed"),
        ({"shocks": {"e": 0}}, "at least one shock"),
        ({"shocks": {"e": -1}}, "standard deviation of e: the value is -1"),
        ({"shocks": {"e": "HalfNormal(scale=1)"}}, "a prior needs a name"),
        ({"shocks": ["e"]}, "give each its standard deviation"),
        ({"observables": ["z"]}, "say what each data column measures"),
        ({"shocks": {"e": "z"}}, "only parameters"),
        ({"measurement_errors": {"x": 1}}, "Unknown observable 'x'"),
        ({"volatility": {"u": {"sd": 1}}}, "Unknown shock or measurement error 'u'"),
        ({"volatility": {"sd": 1, "persistence": 0.9}}, "each shock has a law of its own"),
        ({"volatility": {"e": {"sd": 1, "persistence": 1.2}}}, "volatility.e.persistence: the value is 1.2"),
        ({"initial": {"w": 0}}, "Unknown state 'w'"),
        ({"initial": {"z": "stationary"}}, "it has a unit root"),
        ({"initial": {"z": "Gamma(mean=1, sd=1)"}}, "only distribution allowed is Normal"),
        ({"initial": {"z": "difuse"}}, "Did you mean 'diffuse'"),
        (
            PAIR | {"equations": ["z = z(-1) + w + e", "w = 0.5 * w(-1) + u"], "initial": {"w": 0}},
            "which drives z",
        ),
        ({"reported": {"z": "2 * z"}}, "needs a name of its own"),
        ({"reported": {"volatility": "2 * z"}}, "use the name volatility"),
        ({"sigma": 2}, "Unknown key or parameter 'sigma'"),
    ],
)
def test_a_fault_in_the_file_is_named(changes, message):
    with pytest.raises(zoo.InputError, match=message):
        walk(**changes)


def test_a_lone_equation_pasted_from_a_paper_reads_the_same():
    pasted = walk(equations="z\u00a0= \u20130.5 * z(\u22121) \u2212 e")
    assert pasted.solve()["policy"] == {"z": {"z(-1)": -0.5, "e": -1.0}}


def test_an_idle_name_and_a_signed_standard_deviation_are_noted():
    model = walk(shocks={"e": "sd", "u": 1}, exogenous=["x"], parameters={"sd": "Normal(mean=0.5, sd=1)"})
    notes = " ".join(model.prepare({"data": noise()}).notes)
    assert "No equation or observable holds u, x" in notes
    assert "lets the standard deviation of e be negative" in notes
    assert walk().prepare({"data": noise()}).notes == ["The start is diffuse for z."]


def with_gap(table, column, row):
    table.loc[table.index[row], column] = np.nan
    return table


@pytest.mark.parametrize(
    ("changes", "table", "message"),
    [
        ({"equations": ["z = 1.1 * z(-1) + e"]}, noise(), r"explosive .*modulus 1\.1.*\[initial\]"),
        ({"observables": {}}, noise(), r"no \[observables\]"),
        ({"observables": {"gdp": "z"}}, noise(), "gdp"),
        ({"observables": {"y": "z", "x": "z"}}, noise().eval("x = y"), "'y' and 'x' hold the same values"),
        (
            {"exogenous": ["x"], "equations": ["z = x + e"]},
            with_gap(noise(9, "yx"), "x", 4),
            "x has no value at 1991Q1",
        ),
        (
            {"exogenous": ["x"], "observables": {"y": "z + log(x)"}},
            noise(9, "yx"),
            "observable y: .*not finite at 1990Q1",
        ),
        ({"shocks": {"e": "sqrt(-1)"}}, noise(), "standard deviation of e: the value is not finite"),
        ({"exclude": ["2030Q1"]}, noise(), "Cannot exclude 2030Q1"),
        (
            PAIR | {"equations": ["z = z(-1) + e", "w = w(-1) + u"], "observables": {"y": "z + w"}},
            noise(),
            "diffuse start",
        ),
    ],
)
def test_data_that_do_not_fit_the_model_are_refused(changes, table, message):
    with pytest.raises(zoo.InputError, match=message):
        walk(**changes).prepare({"data": table})


def test_three_observables_on_two_shocks_must_never_meet():
    model = walk(**PAIR, equations=["z = e", "w = u"], observables={"a": "z", "b": "w", "c": "z + w"})
    table = noise(12, "abc")
    with pytest.raises(zoo.InputError, match=r"3 observables .* 2 shocks"):
        model.prepare({"data": table})
    assert (
        model.prepare(
            {"data": table.mask(np.arange(12)[:, None] % 3 == np.arange(3))}
        ).arrays.design.seen.sum()
        == 24
    )
    assert model.check_setup().arrays.design.seen.sum(axis=1).max() == 1


@pytest.mark.slow
def test_a_yearly_mean_of_observed_quarters_is_redundant():
    table = noise()
    table["yearly"] = table["y"].rolling(4).mean().where(table.index.quarter == 4)
    model = walk(observables={"y": "z", "yearly": "(z + z(-1) + z(-2) + z(-3)) / 4"})
    with pytest.raises(zoo.InputError, match=r"'yearly' is determined exactly .* at 1990Q4"):
        model.prepare({"data": table})


def test_excluded_dates_keep_their_regressors_and_a_missing_regressor_blanks_its_observable():
    model = walk(
        exogenous=["x", "v"], equations=["z = x(-1) + e"], observables={"y": "z + v"}, exclude=["1991Q1"]
    )
    problem = model.prepare({"data": with_gap(noise(9, "yxv"), "v", 6)})
    assert problem.context["y"].isna().tolist() == [False] * 3 + [True, False, True, False, False]
    assert np.isfinite(problem.arrays.design.regressors).all()


@pytest.mark.parametrize(
    ("equation", "starts"),
    [
        ("z = 0.9999 * z(-1) + e", {"z": "stationary"}),
        ("z = -z(-1) + e", {"z": "diffuse"}),
        ("z = 3 * z(-1) - 3 * z(-2) + z(-3) + e", dict.fromkeys(["z", "z(-1)", "z(-2)"], "diffuse")),
        ("z = 1.5 * z(-1) - 0.5 * z(-2) + e", {"z": "diffuse", "z(-1)": "stationary around z"}),
        ("z = (1 + r) * z(-1) - r * z(-2) + e", {"z": "diffuse", "z(-1)": "stationary around z"}),
        ("z = 2 * cos(r) * z(-1) - z(-2) + e", {"z": "diffuse", "z(-1)": "diffuse"}),
        ("z = 2 * r * z(-1) + e", {"z": "stationary"}),
    ],
)
def test_starts_are_derived(equation, starts):
    model = walk(equations=[equation], parameters={"r": "Beta(mean=0.5, sd=0.2)"})
    assert model.structure.starts.kinds() == starts


def test_conjugate_blocks_are_found_only_where_they_hold():
    found = Conjugacy(everything().structure)
    assert found.regressions == [["drift", "mean", "slope", "loading"], ["rho"]]
    assert found.scales == [("var_gap", ["u"], []), ("sd_error", ["c"], []), ("vol", [], ["e", "n"])]
    assert found.of_laws == ["sd_level", "sd_noise", "vol", "persistence"]
    normal, scale = "Normal(mean=0.5, sd=0.1)", "InvGamma1(mean=1, sd=1)"
    for changes in (
        {"observables": {"y": "p + z"}, "parameters": {"p": normal}},
        {"equations": ["p * z = z(-1) / 9 + e"], "parameters": {"p": normal}},
        {"equations": ["z = p^2 * z(-1) + e"], "parameters": {"p": normal}},
        {"equations": ["z = p * z(-1) + e + e(-1) / 2"], "parameters": {"p": normal}},
        {"equations": ["z = p * z(-1) + e"], "parameters": {"p": "Normal(mean=0.5, sd=0.1, lower=0)"}},
        {"shocks": {"e": "sqrt(p)"}, "parameters": {"p": scale}},
        {"shocks": {"e": "p + 1"}, "parameters": {"p": scale}},
        {"shocks": {"e": "p"}, "equations": ["z = p + e"], "parameters": {"p": scale}},
    ):
        assert Conjugacy(walk(**changes).structure).conjugate == [], changes


def test_paths_that_the_data_reveal_are_not_monitored():
    assert "g" not in example("log-volatility").monitored()
    assert {"level", "gap", "follower", "volatility"} <= set(everything().monitored())
    assert "total" not in everything().monitored()


def test_the_commands_read_a_file(tmp_path):
    file = tmp_path / "nile.toml"
    file.write_bytes(examples.text("local-level").replace("\n", "\r\n").encode("utf-8-sig"))
    assert "sd_level, sd_noise" in zoo_json("describe", file)["samplers"]["gibbs"]
    solved = zoo_json("solve", file, "--set", f"sd_level={1469.1**0.5}", "--set", f"sd_noise={15099**0.5}")
    assert solved["loglik"] == pytest.approx(-633.464564, abs=1e-6)
    assert solved["policy"] == {"level": {"level(-1)": 1.0, "e": 1.0}}
    assert "zoo init local-level" in refusal("fit", "local-level")
    assert "no paper data" in refusal("fit", file, "--data", "paper")


@pytest.mark.slow
def test_simulated_data_have_the_fixed_variances_and_can_be_read_back():
    model = example("local-level")
    simulation = zoo.simulate(
        model, noise(4000).rename(columns={"y": "volume"}), fix={"sd_level": 3, "sd_noise": 2}
    )
    volume, level = simulation.data["volume"], simulation.truth["level"]
    assert [np.diff(level).std() / 3, (volume - level).std() / 2] == pytest.approx([1, 1], abs=4 / 8000**0.5)
    assert len(zoo.simulate(model).data) == len(example_data(model))
    assert model.prepare(simulation.tables).context["volume"].equals(volume)
