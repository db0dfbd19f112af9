"""Names, arguments, flags and options that users rely on. They may grow, and none may go."""

from support.surface import missing, pinned, surface


def test_nothing_public_has_gone():
    assert missing(pinned(), surface()) == []


def test_nothing_is_public_by_accident():
    assert missing(surface(), pinned()) == [], "if these are meant, run in tests: python -m support.surface"


def test_a_lost_command_flag_or_position_is_noticed():
    before = {"zoo fit": ["--data", "--seed"], "zoo list": [], "zoo.fit()": ["model@0", "data@1"]}
    after = {"zoo fit": ["--data", "--new"], "zoo.fit()": ["model@0", "new@1", "data@2"]}
    assert missing(before, after) == ["zoo list", "zoo fit: --seed", "zoo.fit(): data@1"]
