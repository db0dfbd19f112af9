"""From files to dated tables. Names load on first use, so that importing the package needs no pandas."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from zoo.data.dates import parse_date
    from zoo.data.read import read_table
    from zoo.data.sources import SOURCE_KEYS, load_source
    from zoo.data.toml import read_toml

__all__ = ["SOURCE_KEYS", "load_source", "parse_date", "read_table", "read_toml"]

_HOMES = {
    "SOURCE_KEYS": "sources",
    "load_source": "sources",
    "parse_date": "dates",
    "read_table": "read",
    "read_toml": "toml",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
