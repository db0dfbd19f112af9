"""The table that a run file describes: read, convert, join, transform, keep."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, Self, TypeAlias

import pandas as pd
from pydantic import Field, model_validator

from zoo.base.errors import InputError, listed
from zoo.data import catalogue
from zoo.data.convert import Rule, converted
from zoo.data.periods import frequency_code, frequency_word, is_finer, span_text
from zoo.data.read import read_as
from zoo.data.settings import Frequency, Reading, Text, Texts
from zoo.data.transform import Calculator
from zoo.files.cells import matching_name

Spec: TypeAlias = str | Path | pd.DataFrame | Mapping[str, Any] | Sequence[Any]


class Source(Reading):
    """One table of a run file: where it comes from, how to read it, and what to make of it."""

    file: Any = None
    """A path, relative to the run file; from Python, a DataFrame too."""
    catalogue: str | None = None
    """A file of the catalogue, by name."""
    sources: list[Any] | None = Field(None, min_length=1)
    """Several tables like this one, to be joined on date."""
    join: Literal["outer", "inner"] = "outer"
    """Whether a join keeps the dates of any source, or those that all share."""
    convert_to: Frequency | None = None
    """The frequency wanted."""
    aggregate: Rule | dict[str, Rule] = "mean"
    """How to lower the frequency; a table gives a rule by series, and the others take the mean."""
    apply_codes: bool = False
    """Transform every series as its FRED-MD or FRED-QD code says."""
    series: dict[str, Text] = {}
    """Formulas for new series, worked out in order."""
    keep: Texts | None = None
    """The series to keep at the end."""

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        if sum(origin is not None for origin in (self.file, self.catalogue, self.sources)) != 1:
            raise ValueError("A table needs exactly one of `file`, `catalogue` and `sources`.")
        if self.sources and (misplaced := sorted(set(self.reading()) - {"by"})):
            raise ValueError(
                f"`{misplaced[0]}` says how to read one file: move it into one of the `sources`."
            )
        if "aggregate" in self.model_fields_set and not self.convert_to:
            raise ValueError("`aggregate` needs `convert_to`, the frequency wanted.")
        return self

    def reading(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.model_fields_set & set(Reading.model_fields)}


SOURCE_KEYS = frozenset(Source.model_fields)
"""A mapping with any of these keys describes one table; any other holds tables by name."""

_NAMES_A_SETTING = re.compile(r"`({0})`|\b({0}) = ".format("|".join(Reading.model_fields)))


@dataclass
class _Loaded:
    """A frame and its `attrs`, kept apart because pandas copies them at every step, or drops them."""

    label: str
    frame: pd.DataFrame
    notes: list[str] = field(default_factory=list)
    faults: dict[str, str] = field(default_factory=dict)
    transform_codes: dict[str, int] = field(default_factory=dict)


def load_source(spec: Spec, *, records: bool = False, folder: Path = Path()) -> pd.DataFrame:
    """Read the table that a run file's `[data]` describes: its files, joins, conversions and formulas.

    Args:
        spec: A path, a DataFrame, a list of sources, or a mapping with the keys of `[data]`.
        records: Whether the rows are a panel or micro data, as in `read_table`.
        folder: Where relative paths start.

    Returns:
        A frame like that of `read_table`.

    Example:
        >>> from zoo.data.us_macro import us_macro
        >>> spec = {"file": us_macro(), "series": {"growth": "400*diff(log(realgdp))"}, "keep": "growth"}
        >>> zoo.data.load_source(spec).shape
        (203, 1)
    """
    table = _load(spec, records, Path(folder))
    frame = table.frame
    frame.attrs = {"notes": table.notes, "faults": {n: f for n, f in table.faults.items() if n in frame}}
    if codes := {name: code for name, code in table.transform_codes.items() if name in frame}:
        frame.attrs["transform_codes"] = codes
    if isinstance(spec, Mapping) and spec.get("series"):
        frame.attrs["formulas"] = Source(**spec).series  # a forecast applies them to newer data
    return frame


def _load(spec: Spec, records: bool, folder: Path, wanted: str | None = None) -> _Loaded:
    if not isinstance(spec, Mapping):
        spec = {"sources": list(spec)} if isinstance(spec, list | tuple) else {"file": spec}
    source = Source(**spec)
    if source.convert_to:  # A stated rule is to be applied, so it takes a file's months over its quarters.
        wanted = "M" if "aggregate" in source.model_fields_set else source.convert_to
    if source.sources:
        # In records, the first source has the rows, and the others add series by date.
        parts = [
            _load(part, records and index == 0, folder, wanted) for index, part in enumerate(source.sources)
        ]
    else:
        parts = [_read(source, records, folder, wanted)]
    if source.convert_to:
        _convert(parts, source, records)
    table = parts[0] if len(parts) == 1 else _joined(parts, source, records)
    if source.apply_codes or source.series:
        _transform(table, source, records)
    if source.keep:
        names = [matching_name(list(table.frame.columns), name) for name in source.keep]
        table.frame = table.frame[list(dict.fromkeys(names))]
    return table


def _read(source: Source, records: bool, folder: Path, wanted: str | None) -> _Loaded:
    file = catalogue.fetch(source.catalogue) if source.catalogue is not None else source.file
    if isinstance(file, str | os.PathLike) and not source.catalogue:
        written = os.path.expanduser(file)  # noqa: PTH111  (pathlib's raises on Excel's "~$" names)
        file = folder / written
        if "\\" in written and not os.path.lexists(file):  # A run file from Windows, on another system.
            file = folder / written.replace("\\", "/")
    try:
        frame = read_as(file, Reading(**source.reading()), records, wanted)
    except InputError as error:
        if not _NAMES_A_SETTING.search(str(error)):
            raise
        raise type(error)(
            f"{error}\nSettings go under [data] in a run file. Try them with `zoo data show FILE --set KEY=VALUE`."
        ) from None
    attrs, frame.attrs = frame.attrs, {}
    return _Loaded(file.name if isinstance(file, Path) else "a DataFrame", frame, **attrs)


def _convert(parts: Sequence[_Loaded], source: Source, records: bool) -> None:
    assert source.convert_to
    by_name = {} if isinstance(source.aggregate, str) else source.aggregate
    usual: Rule = source.aggregate if isinstance(source.aggregate, str) else "mean"
    known = [name for part in parts for name in part.frame.columns]
    chosen = {matching_name(known, name): rule for name, rule in by_name.items()}
    for part in parts:
        if frequency_code(part.frame.index) == source.convert_to:
            continue
        if records and part is parts[0]:
            raise InputError("Records cannot be converted. To pool them by period, set `frequency`.")
        unusable = [name for name in part.frame.columns if name in part.faults]
        numeric = part.frame.drop(columns=unusable)
        rules = {name: chosen.get(name, usual) for name in numeric.columns}
        part.frame = converted(numeric, source.convert_to, rules, part.notes)
        for name in unusable:  # Still text, so that its fault is named if it is used.
            part.frame[name] = pd.Series("?", part.frame.index, object)


def _joined(parts: Sequence[_Loaded], source: Source, records: bool) -> _Loaded:
    owners: dict[str, _Loaded] = {}
    for part in parts:
        for name in part.frame.columns:
            if (other := owners.setdefault(name, part)) is not part:
                raise InputError(
                    f"{other.label} and {part.label} both have a column {name!r}. "
                    'Pick or rename series with `columns`, as in columns = { new_name = "old name" }.'
                )
    frames = [part.frame for part in parts]
    dates = frames[0].index
    finer = any(is_finer(frequency_code(frame.index), frequency_code(dates)) for frame in frames)
    if finer if records else len({frame.index.freqstr for frame in frames}) > 1:
        kinds = listed(
            f"{part.label} is {frequency_word(part.frame.index)} ({part.frame.index.freqstr})"
            for part in parts
        )
        raise InputError(f'The sources differ in frequency: {kinds}. Set one, such as convert_to = "Q".')
    first = max(frame.index[0].asfreq(dates.freq, "start") for frame in frames)
    last = min(frame.index[-1].asfreq(dates.freq, "end") for frame in frames)
    if first > last:
        covers = listed(f"{part.label} covers {span_text(*part.frame.index[[0, -1]])}" for part in parts)
        raise InputError(f"The sources share no date: {covers}.")
    if records:
        frames[1:] = [frame.reindex(dates.asfreq(frame.index.freq)).set_axis(dates) for frame in frames[1:]]
        frame = pd.concat(frames, axis=1)
        frame = frame.loc[first:last] if source.join == "inner" else frame
    else:
        frame = pd.concat(frames, axis=1, join=source.join).sort_index()
    return _Loaded(
        listed(part.label for part in parts),
        frame.rename_axis("date"),
        [f"{part.label}: {note}" for part in parts for note in part.notes],
        {name: fault for part in parts for name, fault in part.faults.items() if owners.get(name) is part},
        {name: code for part in parts for name, code in part.transform_codes.items()},
    )


def _transform(table: _Loaded, source: Source, records: bool) -> None:
    columns = list(table.frame.columns)
    groups = [matching_name(columns, name) for name in source.by or ()] if records else []
    if records and not groups:
        groups = [name for name in columns if name in table.faults and _is_label(table.frame[name])]
    calculator = Calculator(table.frame, table.faults, table.transform_codes, groups)
    if source.apply_codes:
        coded = [name for name in columns if name in table.transform_codes and name not in table.faults]
        if not coded:
            raise InputError(f"`apply_codes` is set, but {table.label} has no row of transformation codes.")
        for name in coded:
            if table.frame[name].notna().any():
                calculator.apply_code(name)
        table.transform_codes.clear()
        table.notes.append(f"Applied the file's transformation codes to {len(coded)} series.")
    for name, formula in source.series.items():
        calculator.define(name, formula)
        table.transform_codes.pop(name, None)
        table.notes.append(f"{name} = {formula}")
    table.frame = calculator.frame


def _is_label(column: pd.Series) -> bool:
    """Whether a column of text names units, and is not numbers with a fault or a remark on some rows."""
    return bool(column.notna().all() and column.nunique() <= len(column) / 2)
