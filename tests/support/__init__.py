"""What several test modules need."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
REFERENCE = Path(os.environ.get("ZOO_REFERENCE", ROOT.parent / "shared"))


def lacking(reason):
    """Skip a test for want of something that CI must have: there it fails."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def reference(*parts):
    """A third party's file, read in place. Without it the test skips, except in CI, where it fails."""
    path = REFERENCE.joinpath(*parts)
    if not path.exists():
        lacking(f"reference file {'/'.join(parts)} is not at hand (set ZOO_REFERENCE to its folder)")
    return path
