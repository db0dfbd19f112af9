"""From files to dated tables. Names load on first use, so that importing the package needs no pandas."""

from typing import TYPE_CHECKING

from zoo.base.lazy import lazy_names

if TYPE_CHECKING:
    from zoo.data.dates import parse_date
    from zoo.data.read import read_table
    from zoo.data.sources import SOURCE_KEYS, load_source
    from zoo.data.toml import read_toml

__all__ = ["SOURCE_KEYS", "load_source", "parse_date", "read_table", "read_toml"]

__getattr__ = lazy_names(
    __name__,
    {
        "dates": ["parse_date"],
        "read": ["read_table"],
        "sources": ["SOURCE_KEYS", "load_source"],
        "toml": ["read_toml"],
    },
)
