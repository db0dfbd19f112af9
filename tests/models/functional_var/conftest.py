import pandas as pd
import pytest

from support import reference
from zoo.models.functional_var.example import simulate_economy


@pytest.fixture(scope="session")
def stored():
    """Reads a reference table, dated by its first column of quarters or months."""

    def read(*parts):
        frame = pd.read_csv(reference("papers", "functional-var", *parts))
        for column, frequency in [("quarter", "Q"), ("month", "M")]:
            if column in frame:
                frame.index = pd.PeriodIndex(frame.pop(column), freq=frequency)
        return frame

    return read


@pytest.fixture(scope="session")
def small_economy():
    return simulate_economy(periods=40, records=400, seed=1)


@pytest.fixture
def economy(small_economy):
    """A copy that a test may change."""
    return {name: table.copy() for name, table in small_economy.items()}
