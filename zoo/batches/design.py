"""What varies in a batch, from its file, flags or arguments. Every combination is one fit."""

import itertools
import json
import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field, field_validator, model_validator

from zoo.base.errors import InputError
from zoo.base.options import Options
from zoo.contract import Model
from zoo.data import parse_date

MOST_FITS = 100_000


class Windows(Options):
    """Samples that end at successive dates."""

    first: str
    """The first sample's last date."""
    last: str | None = None
    """The latest date at which a sample may end; by default the data's last."""
    step: int = Field(1, ge=1)
    """Periods from one end to the next."""
    length: int | None = Field(None, ge=1)
    """The periods in a rolling sample. Without it, all samples begin together."""

    @field_validator("first", "last", mode="before")
    @classmethod
    def _dates_as_text(cls, date: Any) -> str | None:
        return None if date is None else str(date)

    def samples(self, dates: pd.Index) -> list[dict[str, str]]:
        """Each window's `end`, and its `start` if it rolls."""
        if not isinstance(dates, pd.PeriodIndex):
            raise InputError("Windows need data with dates.")
        dates = dates.unique()
        first, last = (
            parse_date(date or dates[-1], dates.freqstr, edge="last") for date in (self.first, self.last)
        )
        if not dates[0] <= first <= last <= dates[-1]:
            raise InputError(
                f"Windows cannot end from {first} to {last}: the data run from {dates[0]} to {dates[-1]}."
            )
        ends = pd.period_range(first, last)[:: self.step]
        if self.length is None:
            return [{"end": str(end)} for end in ends]
        if self.length > first.ordinal - dates[0].ordinal + 1:
            raise InputError(
                f"A window of {self.length} periods that ends in {first} would begin before {dates[0]}."
            )
        return [{"start": str(end - (self.length - 1)), "end": str(end)} for end in ends]


class Simulations(Options):
    """Data sets from the model's own program, each fitted in turn."""

    count: int = Field(ge=1, le=MOST_FITS)
    fix: dict[str, Any] = {}
    """True values by site, as for `zoo simulate`. The others are drawn from their priors for each data set."""


class BatchPlan(Options):
    """A grid of specifications; for each, windows; for each, simulations."""

    grid: dict[str, Any] = {}
    """Lists of values by key: a model's option, a run key such as `sampler`, or `fix.SITE`."""
    windows: Windows | None = None
    simulations: Simulations | None = None

    @model_validator(mode="after")
    def _is_sound(self) -> "BatchPlan":
        for key, values in self.axes.items():
            if len(set(map(_fingerprint, values))) < len(values):
                raise ValueError(f"The grid lists a value of {key!r} twice.")
            if key == "out" or (key.startswith("fix.") and not self.simulations):
                why = "each fit gets its own folder" if key == "out" else "there are no simulations"
                raise ValueError(f"The grid cannot vary {key!r}: {why}.")
            if self.windows and (key == "end" or (key == "start" and self.windows.length)):
                raise ValueError(f"The grid cannot vary {key!r}, because the windows do.")
        require_few_enough(math.prod(map(len, self.axes.values())) * self.replicates)
        return self

    @property
    def axes(self) -> dict[str, list[Any]]:
        axes = {}
        for key, values in leaves(self.grid):
            if not isinstance(values, list | tuple | range | np.ndarray) or not len(values):
                raise ValueError(
                    f"The grid's {key!r} must be a list of values, such as [2, 4], not {values!r}."
                )
            axes[key] = values.tolist() if isinstance(values, np.ndarray) else list(values)
        return axes

    @property
    def replicates(self) -> int:
        return self.simulations.count if self.simulations else 1

    def points(self) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
        """Each combination of the grid's values, and of their labels. The last key varies fastest."""
        axes = self.axes
        points, labels = itertools.product(*axes.values()), itertools.product(*map(_labels, axes.values()))
        for point, label in zip(points, labels, strict=True):
            yield dict(zip(axes, point, strict=True)), dict(zip(axes, label, strict=True))


def require_few_enough(fits: int) -> None:
    if fits > MOST_FITS:
        raise InputError(f"The batch would have {fits:,} fits, and the limit is {MOST_FITS:,}.")


def replicate_seeds(seed: int, replicate: int) -> tuple[int, int]:
    """The seeds of a replicate's data and of its chains. All specifications share them, which sharpens comparisons."""
    data, chains = np.random.SeedSequence([seed, replicate]).generate_state(2).tolist()
    return data, chains


def _fingerprint(value: Any) -> str:
    """The same for equal values. A function or an array equals only itself."""

    def plain(other: Any) -> Any:
        if isinstance(other, pd.DataFrame):
            return other.to_csv()
        if isinstance(other, Model):
            return id(type(other)), other.model_dump()
        return repr(other) if isinstance(other, Path | pd.Period | date | np.generic) else id(other)

    return json.dumps(value, default=plain, skipkeys=True)


def _labels(values: list[Any]) -> list[Any]:
    """An axis's values as cells of the table. What has no short name, such as a DataFrame, goes by its place."""

    def label(value: Any) -> Any:
        if isinstance(value, str | int | float):
            return value
        if isinstance(value, Path | pd.Period | date):
            return str(value)
        with suppress(TypeError):
            return json.dumps(value, ensure_ascii=False)
        return value.name if isinstance(value, Model) else getattr(value, "__name__", type(value).__name__)

    labels = list(map(label, values))
    is_clear = len(set(map(repr, labels))) == len(labels)
    return labels if is_clear else [f"{text} {place}" for place, text in enumerate(labels, 1)]


def leaves(tables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The values in nested tables, with their dotted keys."""
    for key, value in tables.items():
        yield from leaves(value, f"{prefix}{key}.") if isinstance(value, Mapping) else [(prefix + key, value)]
