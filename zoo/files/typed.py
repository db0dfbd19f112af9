"""Sources whose columns already have names and types: DataFrames, Parquet and Stata files."""

import struct
import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.api import types

from zoo.base.errors import InputError
from zoo.files import limits
from zoo.files.cells import as_text


def as_cells(values: pd.Series | pd.Index) -> pd.Series:
    """Numbers as floats and anything else as text, by row from 1."""
    rows = pd.RangeIndex(1, len(values) + 1)
    if types.is_numeric_dtype(values.dtype) and not types.is_complex_dtype(values.dtype):
        return pd.Series(values.to_numpy(float, na_value=np.nan), rows)
    try:
        codes, different = pd.factorize(values)
    except TypeError:  # Lists and dicts cannot be hashed.
        codes, different = pd.factorize(values.map(str))
    return pd.Series(pd.array([*map(as_text, different), ""], "str").take(codes), rows)


def read_parquet(path: Path) -> pd.DataFrame:
    from pyarrow import parquet

    try:
        shape = parquet.read_metadata(path)
        limits.check_shape(shape.num_rows, shape.num_columns, path)
        return pd.read_parquet(path)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{path} cannot be read as a Parquet file ({error}).") from None


def read_stata(path: Path) -> tuple[pd.DataFrame, list[str], list[Mapping[float, str]]]:
    """The numbers as they are stored, and each column's display format and value labels."""
    try:
        with warnings.catch_warnings(action="ignore"), pd.read_stata(path, iterator=True) as reader:
            width = len(reader.variable_labels())
            most = min(limits.ROWS, limits.CELLS // max(width, 1))
            frame = reader.read(most + 1, convert_dates=False, convert_categoricals=False)
            labels = reader.value_labels()
        formats, label_names = _stata_descriptors(path, width)
    except (ValueError, LookupError, OSError, StopIteration, struct.error) as error:
        raise InputError(f"{path} cannot be read as a Stata file ({error or 'it has no rows'}).") from None
    return frame, formats, [labels.get(name, {}) for name in label_names]


def _stata_descriptors(path: Path, width: int) -> list[list[str]]:
    """Each column's format and the name of its labels, which pandas keeps to itself (see Stata's `help dta`)."""
    with path.open("rb") as stream:
        head = stream.read(1000 + 400 * width)
    if head.startswith(b"<stata_dta>"):
        tags = (b"formats", b"value_label_names")
        lists = [head.partition(b"<%b>" % tag)[2].partition(b"</%b>" % tag)[0] for tag in tags]
    else:  # Up to Stata 12, they follow the header, the types, the names and the sort order.
        version = head[0]
        name_bytes, format_bytes = 33 if version > 108 else 9, 49 if version > 113 else 12
        start = (111 if version > 105 else 62) + (name_bytes + 3) * width
        middle = start + format_bytes * width
        lists = [head[start:middle], head[middle : middle + name_bytes * width]]
    fields = (np.frombuffer(packed, f"S{len(packed) // max(width, 1)}") for packed in lists)
    return [[field.partition(b"\0")[0].decode(errors="replace") for field in own] for own in fields]
