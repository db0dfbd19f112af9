"""A refusal that --exclude, --start or --end brought about names the flag, and does not blame the data."""

import numpy as np
import pandas as pd
import pytest

from zoo.base.errors import InputError
from zoo.runs.request import build_request


@pytest.fixture
def table():
    dates = pd.period_range("1990Q1", periods=40, freq="Q", name="date")
    return pd.DataFrame(np.random.default_rng(0).standard_normal((40, 2)), dates, ["y", "x"])


def refusal(table, target="y", **sample):
    request = build_request(
        "predictive-regression", {"target": target, "predictor": "x"}, data=table, **sample
    )
    with pytest.raises(InputError) as caught:
        _ = request.case().problem
    return str(caught.value)


def test_a_gap_that_exclude_made_is_put_down_to_it(table):
    message = refusal(table, exclude=["1995Q2"])
    assert message.startswith("predictive-regression cannot do without what --exclude 1995Q2 leaves out")
    assert "Fill it" not in message


def test_a_gap_of_the_datas_own_is_told_from_it(table):
    table.loc["1993Q1", "y"] = np.nan
    assert "--exclude 1995Q2. Without it: Column 'y' has a gap at 1993Q1." in refusal(
        table, exclude=["1995Q2"]
    )


def test_a_sample_that_was_cut_too_short_names_the_cut(table):
    assert "--start 1995Q1 --end 1995Q2: the whole data, 1990Q1 to 1999Q4," in refusal(
        table, start="1995Q1", end="1995Q2"
    )


def test_other_refusals_stay_as_they_are(table):
    assert refusal(table, "z", start="1991", exclude=["1995Q2"]) == refusal(table, "z")
