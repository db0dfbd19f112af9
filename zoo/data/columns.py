"""Picking a model's columns from a dated table, with errors that name the column and the date."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from zoo.base.errors import InputError, listed
from zoo.files.cells import matching_name


def column_named(table: pd.DataFrame, name: str) -> str:
    """The table's own spelling of `name`; letter case and surrounding spaces do not matter."""
    return name if name in table.columns else matching_name(list(table.columns), name)


def numeric(table: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """The named columns as float64, under those names, with NaN where a value is missing.

    Args:
        table: A dated table, as a model's `prepare` receives it.
        names: The columns wanted. Letter case and spaces do not matter.

    Returns:
        A frame of shape (dates, names). A column that holds text, infinities or no values is an `InputError`.

    Example:
        >>> from zoo.data import columns, us_macro
        >>> columns.numeric(us_macro.us_macro(), ["UNEMP"]).shape
        (203, 1)
    """
    columns = [column_named(table, name) for name in names]
    picked = {}
    for name, column in zip(names, columns, strict=True):
        if columns.count(column) > 1:
            raise InputError(f"Column {column!r} is used twice. Name each column once.")
        if not pd.api.types.is_numeric_dtype(table[column]):
            raise InputError(
                table.attrs.get("faults", {}).get(column, f"Column {name!r} holds text, not numbers.")
            )
        values = picked[name] = table[column].to_numpy(float)
        if np.isinf(values).any():
            raise InputError(
                f"Column {name!r} is infinite at {listed(table.index[np.isinf(values)].unique())}."
            )
        if np.isnan(values).all():
            raise InputError(f"Column {name!r} has no values in the sample.")
    return pd.DataFrame(picked, table.index)


def common_span(frame: pd.DataFrame) -> pd.DataFrame:
    """The rows from the first to the last date at which every column has a value."""
    full = np.flatnonzero(frame.notna().all(axis=1))
    if not len(full):
        spans = [
            f"{name!r} ({values.first_valid_index()} to {values.last_valid_index()})"
            for name, values in frame.items()
        ]
        raise InputError(f"No date has a value in every column: {listed(spans)}.")
    return frame.iloc[full[0] : full[-1] + 1]


def require_complete(
    frame: pd.DataFrame, advice: str = "Fill it, or cut the sample with --start or --end."
) -> None:
    for name, values in frame.items():
        if values.isna().any():
            raise InputError(f"Column {name!r} has a gap at {listed(frame.index[values.isna()])}. {advice}")


def require_varying(frame: pd.DataFrame) -> None:
    for name, values in frame.items():
        if values.nunique() < 2:
            raise InputError(
                f"Column {name!r} is constant from {frame.index[0]} to {frame.index[-1]}, "
                "so it tells the model nothing. Leave it out."
            )


def require_independent(frame: pd.DataFrame) -> None:
    """Refuse a column that a constant and the columns before it reproduce exactly."""
    values = frame.dropna().to_numpy()
    centred = values - values.mean(axis=0)
    left = np.abs(np.diag(np.linalg.qr(centred / np.linalg.norm(centred, axis=0), mode="r")))
    for position in np.flatnonzero(left < 1e-9)[:1]:
        raise InputError(
            f"Column {frame.columns[position]!r} is an exact linear function of "
            f"{listed(map(repr, frame.columns[:position]))}. Leave one of them out."
        )


def span_note(table: pd.DataFrame, used: pd.DataFrame) -> list[str]:
    """A note for the user if missing values at either end have shortened the sample."""
    if len(used) == len(table):
        return []
    return [
        f"The table runs from {table.index[0]} to {table.index[-1]}; "
        f"the columns in use have values together from {used.index[0]} to {used.index[-1]}."
    ]


def with_simulated(table: pd.DataFrame, names: Sequence[str], dates: pd.Index, values: Any) -> pd.DataFrame:
    """The named columns, with the first one's values at `dates` replaced."""
    simulated = numeric(table, names)
    simulated.loc[dates, names[0]] = np.asarray(values)
    return simulated
