"""A model together with its data: what a fit, a comparison or a simulation starts from."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from zoo.base.errors import InputError, listed, unknown
from zoo.contract import Dataset, Model, Problem, Tables
from zoo.data import SOURCE_KEYS, parse_date
from zoo.data.loose import holds_arrays, load_any, load_series
from zoo.runs.identity import Identity, digest_of, identity_of
from zoo.runs.stored_tables import table_hash
from zoo.sampling.compilation import use_persistent_cache
from zoo.sampling.traces import forget_traces, is_ours

Data: TypeAlias = pd.DataFrame | str | Path | Mapping[str, Any]
"""A table, a file, "example", "paper", a run file's description of a table, or several of these by name.
For a NumPyro function, also a dict of arrays."""

Date: TypeAlias = str | int | pd.Period


class _Selection(NamedTuple):
    """What the user did to the data, so that a refusal which it causes is not blamed on them."""

    whole: Tables
    limits: str
    """The flags that cut `whole`, if any."""
    cut: Tables
    excluded: Sequence[Date]
    """The dates that were then blanked."""
    result: Tables


@dataclass(frozen=True)
class Case:
    model: Model
    tables: Tables
    about: str
    simulated: bool = False
    origin: Mapping[str, Any] | None = None
    """The arguments of `open_case` that read these tables from files, if they came from files alone."""
    selection: _Selection | None = field(default=None, compare=False, repr=False, kw_only=True)

    @cached_property
    def problem(self) -> Problem:
        forget_traces(self.model)  # a user's `prepare` must not meet JAX's old traces
        use_persistent_cache()
        try:
            return self.model.prepare(self.tables)
        except InputError as error:
            if option := _default_behind(self.model, str(error)):
                raise InputError(
                    f"{error} Name yours with the option {option}: --set {option}=NAME."
                ) from None
            ours = self.selection if self.selection and self.selection.result is self.tables else None
            if ours and (message := _caused_by(ours, self.model, str(error))):
                raise InputError(message) from None
            raise

    @cached_property
    def identity(self) -> Identity:
        """What the model computes on these data, as it was when first asked."""
        return identity_of(self.model, self.problem)

    @property
    def digest(self) -> str:
        """For a folder's name. Empty for a model of ours, which its name and options identify."""
        try:
            identity = {} if is_ours(self.model) else self.identity
        except Exception:  # the fit will fail in the same way, and say why
            identity = {}
        return digest_of(self.model, identity) if identity else ""

    @cached_property
    def cautions(self) -> Sequence[str]:
        return self.model.cautions(self.problem)

    @cached_property
    def data_hash(self) -> str:
        return table_hash(self.tables)

    @property
    def notes(self) -> list[str]:
        """What the reader and the model want the user to know about the data."""
        read = [note for table in self.tables.values() for note in table.attrs.get("notes", ())]
        return list(dict.fromkeys([*read, *self.problem.notes]))


def open_case(
    model: Model,
    data: Data = "example",
    start: Date | None = None,
    end: Date | None = None,
    exclude: Sequence[Date] = (),
    folder: str | Path = ".",
) -> Case:
    """Read the data and cut the sample. Relative paths start at `folder`."""
    folder, origin = Path(folder), None
    exclude = [str(date) for date in ([exclude] if isinstance(exclude, Date) else exclude)]
    if isinstance(data, str) and data in ("example", "paper"):
        dataset = model.dataset("example" if data == "example" else "paper")
    else:
        sources = _by_table(model, data)
        tables = {
            name: load_any(source, folder)
            if model.tables[name] == "any"
            else load_series(source, model.tables[name] == "records", folder)
            for name, source in sources.items()
        }
        about = f"Your data: {', '.join(map(_describe, sources.values()))}."
        dataset = _recognised(model, sources, tables, folder) or Dataset(tables, about)
        if _is_plain(sources) and not any(map(holds_arrays, sources.values())):
            origin = {
                "data": sources,
                "start": start,
                "end": end,
                "exclude": exclude,
                "folder": folder.resolve(),
            }
    model = model.with_defaults(dataset.options)
    if exclude and "exclude" in type(model).model_fields:
        model, exclude = model.updated({"exclude": exclude}), []
    first, last = (dataset.start if start is None else start), (dataset.end if end is None else end)
    several = len(dataset.tables) > 1
    cut = {
        name: _cut(model, table, first, last, f"table {name!r} runs" if several else "the data run")
        for name, table in dataset.tables.items()
    }
    sample = _blanked(model, cut, exclude) if exclude else cut
    limits = " ".join(
        f"--{flag} {date}" for flag, date in (("start", start), ("end", end)) if date is not None
    )
    selection = _Selection(dataset.tables, limits, cut, exclude, sample)
    return Case(model, sample, dataset.about, dataset.simulated, origin, selection=selection)


def _recognised(model: Model, sources: Mapping[str, Any], tables: Tables, folder: Path) -> Dataset | None:
    """A model is asked about one file, of which the user has said no more than the sheet."""
    (name, source), *others = sources.items()
    spec = source if isinstance(source, Mapping) else {"file": source}
    if others or not set(spec) <= {"file", "sheet"} or not isinstance(spec.get("file"), str | Path):
        return None
    file = folder / os.path.expanduser(spec["file"])  # noqa: PTH111  (pathlib's raises on Excel's "~$" names)
    return model.recognised(file, spec.get("sheet"), tables[name])


def excluded_rows(dates: pd.Index, exclude: Sequence[Date]) -> pd.Series:
    """Which of `dates` the user has excluded. A coarser date, such as a year, covers all its periods."""
    rows = pd.Series(False, dates)
    for date in exclude:
        if not (inside := _rows_at(dates, date)).any():
            raise InputError(f"Cannot exclude {date}: the sample runs from {dates[0]} to {dates[-1]}.")
        rows |= inside
    return rows


def _rows_at(dates: pd.Index, date: Date) -> np.ndarray:
    return np.asarray((dates >= _period(date, dates, "first")) & (dates <= _period(date, dates, "last")))


def _refusal(model: Model, tables: Tables) -> str | None:
    try:
        model.prepare(tables)
    except InputError as error:
        return str(error)
    return None


def _caused_by(selection: _Selection, model: Model, message: str) -> str | None:
    """A refusal reworded, if undoing --exclude, or else --start and --end, lifts or changes it."""
    whole, limits, cut, excluded, _ = selection
    if excluded and (without := _refusal(model, cut)) != message:
        flag = f"--exclude {listed(excluded)}"
        if without:
            return f"{message} Part of this comes from {flag}. Without it: {without}"
        # The model's own advice would have the user mend the file.
        cause = message.partition(". ")[0].removesuffix(".")
        return (
            f"{model.name} cannot do without what {flag} leaves out: {cause}. The data themselves are fine. "
            "Drop the exclusion, or cut the sample with --start or --end."
        )
    if limits and _refusal(model, whole) is None:
        dates = whole[next(iter(model.tables))].index
        return f"{message} The cause is {limits}: the whole data, {dates[0]} to {dates[-1]}, can be fitted."
    return None


def _default_behind(model: Model, message: str) -> str | None:
    """The option whose default names the column that was not found."""
    for option, value in model:
        names = value if isinstance(value, list | tuple) else [value]
        if option not in model.model_fields_set and any(
            message.startswith(f"Unknown column {name!r}") for name in names
        ):
            return option
    return None


def _by_table(model: Model, data: Data) -> dict[str, Any]:
    main = next(iter(model.tables))
    if not isinstance(data, pd.DataFrame | pd.Series | str | Path | Mapping):
        raise InputError(
            f'The data must be a DataFrame, a path, "example" or "paper", not {type(data).__name__}.'
        )
    if not isinstance(data, Mapping) or set(data) & set(SOURCE_KEYS):
        return {main: data}
    if model.tables[main] == "any" and holds_arrays(data):
        return {main: data}
    for name in set(data) - set(model.tables):
        raise unknown("table or reading setting", name, [*model.tables, *SOURCE_KEYS], "the data")
    if main not in data:
        raise InputError(f"{model.name} needs the table {main!r}. Give it with --data {main}=FILE.")
    return dict(data)


def _is_plain(source: Any) -> bool:
    if isinstance(source, Mapping):
        return all(map(_is_plain, source.values()))
    if isinstance(source, list):
        return all(map(_is_plain, source))
    return isinstance(source, str | Path | int | float)


def _describe(source: Any) -> str:
    if holds_arrays(source):
        return "a dict of arrays"
    if isinstance(source, Mapping):
        return _describe(
            next((source[key] for key in ("sources", "file", "catalogue") if key in source), None)
        )
    if isinstance(source, list):
        return ", ".join(map(_describe, source))
    return Path(source).name if isinstance(source, str | Path) else "a DataFrame"


def _period(date: Date, dates: pd.Index, edge: Any) -> pd.Period:
    if not isinstance(dates, pd.PeriodIndex):
        raise InputError(f"The data have no dates, so {date} cannot start, end or leave the sample.")
    return parse_date(str(date), dates.freqstr, edge=edge)


def _cut(
    model: Model, table: pd.DataFrame, start: Date | None, end: Date | None, subject: str
) -> pd.DataFrame:
    dates = table.index
    first = 0 if start is None else dates.searchsorted(_period(start, dates, "first"))
    last = len(dates) if end is None else dates.searchsorted(_period(end, dates, "last"), side="right")
    if first >= last:
        raise InputError(
            f"No rows lie between {start or 'the start'} and {end or 'the end'}: "
            f"{subject} from {dates[0]} to {dates[-1]}."
        )
    return model.from_row(table.iloc[:last], int(first))


def _blanked(model: Model, tables: Tables, exclude: Sequence[Date]) -> Tables:
    """The dates must lie in the main table. The others may cover a shorter span."""
    main, blanked = next(iter(model.tables)), {name: table.copy() for name, table in tables.items()}
    dates = tables[main].index[excluded_rows(tables[main].index, exclude).to_numpy()].unique()
    for table in blanked.values():
        rows = np.any([_rows_at(table.index, date) for date in exclude], axis=0)
        table.loc[rows, table.select_dtypes("number").columns] = float("nan")
    note = f"Excluded, so the values there count as missing: {listed(dates)}."
    blanked[main].attrs["notes"] = [*tables[main].attrs.get("notes", ()), note]
    return blanked
