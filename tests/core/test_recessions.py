import pandas as pd
import pytest
from matplotlib.figure import Figure

from zoo.base.errors import InputError
from zoo.base.options import Options
from zoo.report.recessions import Recessions, shade_recessions


class Shaded(Options):
    recessions: Recessions = "nber"


@pytest.mark.parametrize(("choice", "count"), [("nber", 6), ("none", 0), ([["2011Q3", "2013Q1"]], 1)])
def test_only_recessions_in_the_sample_are_shaded(choice, count):
    axes = Figure().subplots()
    shade_recessions(
        axes, pd.period_range("1973Q1", "2018Q4", freq="Q"), Shaded(recessions=choice).recessions
    )
    assert len(axes.patches) == count


@pytest.mark.parametrize(
    ("pair", "cause"), [(["2009", "2008"], "ends before"), (["soon", ""], "cannot read")]
)
def test_bad_dates_are_named(pair, cause):
    with pytest.raises(InputError, match=cause):
        Shaded(recessions=[pair])
