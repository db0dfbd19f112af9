"""A function's arguments, matched to a table's columns."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from zoo.base.errors import InputError, listed
from zoo.data import columns
from zoo.data.loose import SHAPES, cell_columns, unpacked

TABLE_NAMES = ("data", "df", "table", "frame", "dataset", "dat", "d")
"""An argument of such a name takes the whole table, unless it is a column's."""

_EMPTY = inspect.Parameter.empty


def parameters_of(function: Callable[..., Any]) -> dict[str, Any]:
    """Each argument's default. One that must be given has `inspect.Parameter.empty`."""
    found = inspect.signature(function).parameters.values()
    return {p.name: p.default for p in found if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)}


def wants_data(default: Any) -> bool:
    return default is _EMPTY or default is None


@dataclass(frozen=True)
class Inputs:
    """What a function is called with."""

    table: pd.DataFrame
    arrays: Mapping[str, np.ndarray]
    """The data by argument and, for a function that takes the whole table, by column."""
    origins: Mapping[str, list[str]]
    """The columns behind each array."""
    constants: Mapping[str, Any]
    passed: tuple[str, ...]
    """The arrays that are arguments themselves."""
    whole: str | None = None
    """The argument that takes the table."""
    as_frame: bool = True
    """Whether it gets a DataFrame, or a dict of arrays."""
    labels: Mapping[str, list[str]] = field(default_factory=dict)
    """What the codes of a column of text stand for."""
    as_jax: bool = False
    """Whether the arrays are JAX's, which a traced value can index, or NumPy's."""

    def keywords(self, arrays: Mapping[str, Any] | None = None) -> dict[str, Any]:
        """The function's arguments, with `arrays` in place of the data's own."""
        values = {**self.arrays, **(arrays or {})}
        if self.as_jax:
            with jax.ensure_compile_time_eval():
                values = {name: jnp.asarray(array) for name, array in values.items()}
        found = {**self.constants, **{name: values[name] for name in self.passed}}
        if self.whole and self.as_frame:
            found[self.whole] = self.table.assign(**{n: values[n] for n in self.table if n in values})
        elif self.whole:
            found[self.whole] = found | values
        return found

    def with_integers(self) -> Self:
        """Columns of whole numbers as integers, which can index."""
        whole = {n: a.astype(int) for n, a in self.arrays.items() if a.dtype.kind == "f" and _is_whole(a)}
        return replace(self, arrays={**self.arrays, **whole}) if whole else self

    def gaps(self) -> dict[str, np.ndarray]:
        """The rows in which each array has a missing value, if it has any."""
        rows = {name: np.isnan(a).reshape(len(a), -1).any(1) for name, a in self.arrays.items() if a.size}
        return {name: np.flatnonzero(missing) for name, missing in rows.items() if missing.any()}

    def rows(self, kept: slice) -> Self:
        length = len(self.table)
        arrays = {name: a[kept] if len(a) == length else a for name, a in self.arrays.items()}
        return replace(self, table=self.table.iloc[kept], arrays=arrays)

    def place(self, rows: np.ndarray) -> str:
        dated = isinstance(self.table.index, pd.PeriodIndex)
        return (
            listed(self.table.index[rows].unique()) if dated else f"row {listed(self.table.index[rows] + 1)}"
        )


def match(function: Callable[..., Any], options: Mapping[str, Any], table: pd.DataFrame) -> Inputs:
    """An option names an argument's column or columns, or gives its value. Without one, its own name is looked up."""
    packed = SHAPES in table.attrs
    known = list(table.attrs[SHAPES] if packed else table.columns)
    spellings = {str(name).strip().casefold(): name for name in known}
    parameters, wanted, constants, whole = parameters_of(function), dict[str, Any](), {}, None
    for name, default in parameters.items():
        option = options.get(name)
        own = name if name in known else spellings.get(name.casefold())
        if wants_data(default) and (names := _column_names(option)):
            wanted[name] = names
        elif option is not None and not (packed and name in known and option == default):
            constants[name] = (
                np.asarray(option) if wants_data(default) and isinstance(option, list) else option
            )
        elif name in known if packed else own is not None and wants_data(default):
            wanted[name] = own
        elif not wants_data(default):
            constants[name] = default
        elif whole is None and known and name.casefold() in TABLE_NAMES:
            whole = name
        elif name == "year" and isinstance(table.index, pd.PeriodIndex):  # the reader took it for the dates
            constants[name] = table.index.year.to_numpy()
        elif default is _EMPTY:
            raise InputError(
                f"The function's argument {name!r} matches no column among: {listed(known, 30) or 'none'}. "
                f"Name its column with --set {name}=COLUMN (several make a matrix), or give it a number. "
                "An argument named `data` takes the whole table."
            )
    passed = list(wanted)
    if whole:
        wanted = {name: name for name in known if packed or _is_usable(table, name)} | wanted
    arrays, origins, labels = {}, {}, dict[str, list[str]]()
    for name, source in wanted.items():
        arrays[name], origins[name] = _array(table, source, labels)
        if not arrays[name].ndim:  # a size, such as a plate's, must be a plain number
            constants[name] = arrays.pop(name).item()
    as_given = tuple(name for name in passed if name in arrays)
    return Inputs(table, arrays, origins, constants, as_given, whole, not packed, labels)


def _column_names(option: Any) -> str | list[str] | None:
    if isinstance(option, str):
        return [word.strip() for word in option.split(",") if word.strip()] if "," in option else option
    is_names = isinstance(option, list | tuple) and option and all(isinstance(word, str) for word in option)
    return list(option) if is_names else None


def _is_usable(table: pd.DataFrame, name: str) -> bool:
    column = table[name]
    return pd.api.types.is_numeric_dtype(column) and column.notna().any() and not np.isinf(column).any()


def _is_whole(values: np.ndarray) -> bool:
    return bool((np.abs(values) < 2**53).all() and (values == np.round(values)).all())


def _array(
    table: pd.DataFrame, source: str | list[str], labels: dict[str, list[str]]
) -> tuple[np.ndarray, list[str]]:
    if isinstance(source, list):
        return columns.numeric(table, source).to_numpy(), [columns.column_named(table, n) for n in source]
    if source in table.attrs.get(SHAPES, ()):
        values = unpacked(table, source)
        return values, cell_columns(source, values.shape)
    name = columns.column_named(table, source)
    column = table[name]
    # Text that is mostly numbers is a faulty column, which `numeric` explains.
    if pd.api.types.is_numeric_dtype(column) or column.str.fullmatch(r"[-+−]?[\d.,' ]+%?").mean() > 0.5:
        return columns.numeric(table, [name])[name].to_numpy(), [name]
    columns.require_complete(table[[name]], "Every row needs a label.")
    codes, words = pd.factorize(column, sort=True)
    labels[name] = list(map(str, words))
    return codes, [name]
