"""The table that a run file describes."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from zoo.data.read import read_table

SOURCE_KEYS = frozenset({"file", "sources", "series", "date", "sheet", "frequency"})


def load_source(
    spec: str | Path | pd.DataFrame | Mapping[str, Any], *, records: bool = False, folder: Path = Path()
) -> pd.DataFrame:
    """Read a path, a DataFrame, or a run file's description of one table."""
    settings = dict(spec) if isinstance(spec, Mapping) else {"file": spec}
    file = settings.pop("file")
    return read_table(file if isinstance(file, pd.DataFrame) else folder / file, records=records, **settings)
