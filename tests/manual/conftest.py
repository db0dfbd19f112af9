import pytest

from support import REFERENCE, lacking
from support.shortening import shorten


@pytest.fixture
def offline(monkeypatch):
    """The catalogue's files come from the reference folder, or the test skips. Nothing is downloaded."""
    monkeypatch.setenv("ZOO_DATA", str(REFERENCE / "raw"))
    if not (REFERENCE / "raw").is_dir():
        monkeypatch.delenv("ZOO_DATA")
    monkeypatch.setattr(
        "zoo.data.catalogue._download",
        lambda entry: lacking(
            f"the paper's file {entry.name} is not at hand (set ZOO_REFERENCE to its folder)"
        ),
    )


@pytest.fixture
def few_draws(monkeypatch):
    shorten(monkeypatch.setattr)
