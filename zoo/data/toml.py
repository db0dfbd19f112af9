"""Run files and model files."""

import tomllib
from pathlib import Path
from typing import Any

from zoo.errors import InputError


def read_toml(path: str | Path) -> dict[str, Any]:
    """The contents of a TOML file."""
    try:
        return tomllib.loads(Path(path).read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {error}") from None
