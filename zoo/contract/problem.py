"""A model's data: its tables, and its reading of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import pandas as pd

from zoo.program import Arrays

Tables = Mapping[str, pd.DataFrame]
"""A model's tables by name, each with a `PeriodIndex`. A model with one table calls it "data"."""

TableKind = Literal["series", "records", "any"]


@dataclass(frozen=True)
class Problem:
    """A model's reading of its tables.

    Args:
        arrays: What the program and the samplers get.
        coords: The labels along each named dimension, as a list or an index; "date" is a `PeriodIndex`.
        dims: The dimensions of each result that is not a scalar.
        notes: What the user should know about how the data were used.
        context: Whatever else the model's own analysis needs. It never reaches compiled code.
        monitored: In place of `Model.monitored`, for a model whose results are known only with its data.
    """

    arrays: Arrays
    coords: Mapping[str, Any] = field(default_factory=dict)
    dims: Mapping[str, Sequence[str]] = field(default_factory=dict)
    notes: Sequence[str] = ()
    context: Any = None
    monitored: Sequence[str] | None = None

    def axis_labels(self, name: str, shape: Sequence[int]) -> dict[str, pd.Index]:
        """The labels along each dimension of the result `name`, one draw of which has this shape."""
        dims = self.dims.get(name, [f"{name}_dim_{axis}" for axis in range(len(shape))])
        labels = {
            dim: pd.Index(self.coords.get(dim, range(size))) for dim, size in zip(dims, shape, strict=False)
        }
        if len(dims) != len(shape) or tuple(map(len, labels.values())) != tuple(shape):
            raise ValueError(
                f"Result {name!r} has shape {tuple(shape)}, which its dimensions {list(dims)} do not match."
            )
        return labels


@dataclass(frozen=True)
class Dataset:
    """Tables that come with a model, and the sample and options that suit them.

    Args:
        tables: DataFrames by name, each with a `PeriodIndex`. A model with one table calls it "data".
        about: One sentence on where the data come from. Every output repeats it.
        simulated: Whether they are made up, which the report then stresses.
        options, start, end: Defaults for the model's options and the sample, on these data.
    """

    tables: Tables
    about: str
    simulated: bool = False
    options: Mapping[str, Any] = field(default_factory=dict)
    start: str | None = None
    end: str | None = None
