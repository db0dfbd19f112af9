"""Declared state-space models for tests."""

import tomllib

import numpy as np
import pandas as pd

from zoo import examples
from zoo.base.options import merged
from zoo.declare.statespace.model import StateSpace

HALF_LOG_2PI = 0.5 * np.log(2 * np.pi)
NILE = {"sd_level": 1469.1**0.5, "sd_noise": 15099**0.5}
GAP = {"sd_trend": 0.55, "sd_growth": 0.03, "sd_cycle": 0.5, "damping": 0.82, "frequency": 0.21}


def example(name, **changes):
    keys = tomllib.loads(examples.text(name))
    del keys["kind"]
    return StateSpace(**merged(keys, changes))


def example_data(model):
    return model.dataset("example").tables["data"]


def quarterly(**columns):
    frame = pd.DataFrame(columns)
    return frame.set_axis(pd.period_range("1990Q1", periods=len(frame), freq="Q", name="date"))


def noise(periods=40, columns="y", seed=0):
    random = np.random.default_rng(seed)
    return quarterly(**{name: random.normal(size=periods) for name in columns})


def log_likelihood(model, table):
    return model.solve({"data": table})["loglik"]


def output_gap_peer(gdp):
    """statsmodels' form of the output-gap example, at `GAP`."""
    from statsmodels.tsa.statespace.structural import UnobservedComponents

    peer = UnobservedComponents(
        gdp.to_numpy(), level=True, trend=True, stochastic_level=True, stochastic_trend=True,
        autoregressive=2, use_exact_diffuse=True,
    )  # fmt: skip
    variances = [GAP[name] ** 2 for name in ("sd_trend", "sd_growth", "sd_cycle")]
    return peer.smooth([*variances, 2 * GAP["damping"] * np.cos(GAP["frequency"]), -(GAP["damping"] ** 2)])


def local_level_peer(volume):
    from statsmodels.tsa.statespace.structural import UnobservedComponents

    peer = UnobservedComponents(volume.to_numpy(), "llevel", use_exact_diffuse=True)
    return peer.smooth([NILE["sd_noise"] ** 2, NILE["sd_level"] ** 2])


def everything():
    """A model with every kind of block: regressions, scales, a moving average, cointegration and volatilities."""
    return StateSpace(
        variables=["level", "gap", "follower", "total"],
        exogenous=["x"],
        shocks={"e": "sd_level", "u": "sqrt(var_gap)", "w": 0.5, "n": "sd_noise"},
        equations=[
            "level = drift + level(-1) + e",
            "gap = mean + rho * (gap(-1) - mean) + slope * x(-1) + u",
            "follower = 0.5 * follower(-1) + pull * level + w + theta * w(-1)",
            "total = level + gap",
        ],
        parameters={
            "drift": "Normal(mean=0, sd=0.5)",
            "mean": "Normal(mean=1, sd=1)",
            "rho": "Normal(mean=0.6, sd=0.3)",
            "slope": "Normal(mean=0, sd=1)",
            "pull": "Gamma(mean=0.5, sd=0.2)",
            "theta": "Uniform(lower=-0.5, upper=0.5)",
            "loading": "Normal(mean=1, sd=0.5)",
            "sd_level": "LogNormal(mean=0.5, sd=0.2)",
            "var_gap": "InvGamma2(mean=0.5, sd=0.4)",
            "sd_noise": "LogNormal(mean=0.5, sd=0.2)",
            "sd_error": "InvGamma1(mean=0.5, sd=0.2)",
            "vol": "InvGamma1(mean=0.5, sd=0.2)",
            "persistence": "Beta(mean=0.7, sd=0.15)",
        },
        observables={"a": "total", "b": "follower + n", "c": "loading * x * (gap + gap(-1))"},
        measurement_errors={"c": "sd_error"},
        volatility={"e": {"sd": "vol", "persistence": "persistence"}, "n": {"sd": "vol"}},
    )
