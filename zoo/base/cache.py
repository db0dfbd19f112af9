"""Where downloads and compiled code are kept."""

import os
from pathlib import Path


def folder_from(variable: str) -> Path | None:
    """The folder that an environment variable names."""
    value = os.environ.get(variable)
    return Path(value).expanduser() if value else None


def cache_home() -> Path:
    """`ZOO_CACHE`, or the user's cache folder."""
    from platformdirs import user_cache_path

    return folder_from("ZOO_CACHE") or user_cache_path("macrozoo", appauthor=False)
