"""A change of units or origin changes the results only by that change."""

from functools import partial

import jax
import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from zoo.models.level_sv import LevelSv
from zoo.program import log_joint
from zoo.runs.case import open_case

FACTORS = st.builds(lambda sign, power: sign * 10.0**power, st.sampled_from([1, -1]), st.integers(-9, 9))
MODEL = LevelSv()
density = jax.jit(partial(log_joint, MODEL.program))


@settings(max_examples=25)
@given(FACTORS, st.floats(-1e5, 1e5), st.integers(0, 99))
def test_the_posterior_follows_units_and_origins(factor, origin, seed):
    """Any results, and those results in the new units, have the same density."""
    random, dates = np.random.default_rng(seed), pd.period_range("2000Q1", periods=20, freq="Q")
    table = pd.DataFrame({"y": random.standard_t(4, 20)}, dates)
    table.iloc[7] = np.nan
    results = dict(zip(("mean", "sigma", "rho_sigma", "phi_sigma"), random.uniform(0.2, 0.9, 4), strict=True))
    results["volatility"] = random.uniform(0.5, 2, 20)
    changed = results | {name: abs(factor) * results[name] for name in ("sigma", "volatility")}
    changed |= {"mean": factor * (results["mean"] + origin), "phi_sigma": factor**2 * results["phi_sigma"]}

    before, after = (open_case(MODEL, one).problem.arrays for one in (table, (table + origin) * factor))
    sites = MODEL.held_sites(changed, after)
    assert_allclose(density(after, sites), density(before, MODEL.held_sites(results, before)), rtol=1e-8)
    for name, value in MODEL.results(sites, after).items():
        assert_allclose(value, changed[name])
