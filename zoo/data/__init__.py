"""From files to dated tables. Names load on first use, so that importing the package needs no pandas."""

from typing import TYPE_CHECKING

from zoo.base.lazy import lazy_exports

if TYPE_CHECKING:
    from zoo.data.dates import parse_date as parse_date
    from zoo.data.read import read_table as read_table
    from zoo.data.sources import SOURCE_KEYS as SOURCE_KEYS
    from zoo.data.sources import load_source as load_source

__getattr__, __all__ = lazy_exports(__name__)
