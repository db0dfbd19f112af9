"""Newer data, laid over those of a stored run."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from zoo.base.errors import InputError, counted, listed
from zoo.contract import Tables
from zoo.contract.forecaster import Forecaster
from zoo.data import SOURCE_KEYS, load_source
from zoo.data.columns import column_named
from zoo.data.transform import Calculator, inputs_of
from zoo.forecasting.timeline import last_observed
from zoo.runs.case import Case, Data, Date, excluded_rows, open_case
from zoo.runs.request import build_request

# Smaller changes, as a share of a column's sd, come from saving a file with fewer digits.
_ROUNDING = 1e-9
# Where the old file ended says nothing of the new one, and formulas wait for the stored rows.
_NOT_INHERITED = ("catalogue", "last_line", "series", "keep")


class Update(NamedTuple):
    rows: pd.DataFrame
    """What the forecaster reads from the stored and the new data together."""
    changes: pd.DataFrame
    """By date and series: the stored value, if any, and the new one."""
    about: str
    notes: list[str]
    warnings: list[str]

    @property
    def revised(self) -> pd.DataFrame:
        return self.changes.dropna()


def read_update(case: Case, forecaster: Forecaster, data: Data, end: Date | None) -> Update:
    """New values replace stored ones; what the new data leave out stays as it was."""
    newer, stored = _open(case, data, end), forecaster.read(case.tables)
    notes = [note for table in newer.tables.values() for note in table.attrs.get("notes", ())]
    rows = forecaster.read(_merged(case, newer.tables, notes))
    rows = rows.loc[stored.index[0] :]
    _require_a_used_column(newer.tables, rows, notes)
    before = stored.reindex(rows.index)
    differs = rows.notna() & ~((rows - before).abs() <= _ROUNDING * stored.std())
    changes = pd.DataFrame({"stored": before.stack(), "new": rows.stack()})[differs.stack()]
    update = Update(rows, changes.rename_axis(["date", "series"]), newer.about, notes, [])
    _describe(update, forecaster, stored)
    return update


def _open(case: Case, data: Data, end: Date | None) -> Case:
    if isinstance(data, str | Path) and Path(data).suffix.lower() == ".toml":
        sample = build_request(data).sample
        if "data" not in sample:
            raise InputError(f"{data} names no data.")
        return open_case(case.model, sample["data"], end=end, folder=sample.get("folder", "."))
    if isinstance(data, str) and data in ("example", "paper"):
        return open_case(case.model, data, end=end)
    main = next(iter(case.model.tables))
    by_table = data if isinstance(data, Mapping) and not set(data) & SOURCE_KEYS else {main: data}
    described = (case.origin or {}).get("data", {})
    raw = [
        name
        for name, source in by_table.items()
        if _is_one_raw_file(source) and name in case.tables and case.model.tables[name] != "records"
    ]
    sources = {name: _read_as_before(by_table[name], described.get(name), case.tables[name]) for name in raw}
    newer = open_case(case.model, {**by_table, **sources}, end=end)
    tables = dict(newer.tables)
    for name in raw:
        stored, old = case.tables[name], described.get(name)
        # The first release's runs keep their formulas only in the description of their source.
        formulas = stored.attrs.get("formulas") or (old.get("series", {}) if isinstance(old, Mapping) else {})
        tables[name] = _with_formulas(tables[name], stored, formulas)
    return replace(newer, tables=tables)


def _is_one_raw_file(source: Any) -> bool:
    if isinstance(source, Mapping):
        return "file" in source and not {"series", "keep"} & set(source)
    return not isinstance(source, list)


def _read_as_before(source: Any, described: Any, stored: pd.DataFrame) -> dict[str, Any]:
    """A file takes the settings with which the run read its own, unless it brings others."""
    own = dict(source) if isinstance(source, Mapping) else {"file": source}
    if isinstance(own["file"], str | Path) and isinstance(described, Mapping) and "sources" not in described:
        own = {key: value for key, value in described.items() if key not in _NOT_INHERITED} | own
    return own if "convert_to" in own else with_frequency(own, stored.index)


def with_frequency(source: dict[str, Any], dates: pd.Index) -> dict[str, Any]:
    """A row or two dated like 2024-01-01 may be days, months, quarters or years, so they take that of `dates`."""
    with suppress(InputError):
        if len(load_source(source).dropna(how="all")) > 2:
            return source
    hinted = {"frequency": {"A": "Y", "B": "D"}.get(dates.freqstr[0], dates.freqstr[0])} | source
    with suppress(InputError):
        load_source(hinted)
        return hinted
    return source  # whose own fault is the one to report


def _spelled_in(table: pd.DataFrame, name: str) -> str | None:
    try:
        return column_named(table, name)
    except InputError:
        return None


def _with_formulas(newer: pd.DataFrame, stored: pd.DataFrame, formulas: Mapping[str, str]) -> pd.DataFrame:
    """`newer` with the run's formulas worked out, on stored lags. A series that comes without its inputs stands."""
    if not formulas or newer.index.freq != stored.index.freq:
        return newer
    dates = pd.period_range(min(stored.index[0], newer.index[0]), max(stored.index[-1], newer.index[-1]))
    notes, faults = list(newer.attrs["notes"]), dict(newer.attrs["faults"])
    calculator = Calculator(newer.reindex(dates), faults, newer.attrs.get("transform_codes", {}))
    history, fresh = stored.select_dtypes("number").reindex(dates), set(newer)

    def fill(name: str, own: str | None) -> None:
        frame = calculator.frame
        if own is None:
            calculator.frame = frame.assign(**{name: history[name]})
        elif own not in faults:
            calculator.frame = frame.assign(**{own: frame[own].fillna(history[name])})

    # The run's copy of a column that a formula replaced is no longer raw.
    for name in history.columns.difference(list(formulas)):
        fill(name, _spelled_in(newer, name))
    for name, formula in formulas.items():
        own = _spelled_in(newer, name)
        inputs = [_spelled_in(calculator.frame, used) for used in inputs_of(formula)]
        ready_made = own is not None and own not in inputs and not fresh.issuperset(inputs)
        if not ready_made and fresh.intersection(inputs):
            try:
                calculator.define(name, formula)
            except InputError as error:
                raise InputError(
                    f"{error}\nNew data go through the run's formulas, so give their inputs, with any earlier rows "
                    "they need."
                ) from None
            notes.append(f"{name} = {formula}")
            fresh.add(own := name)
        if name in history:
            fill(name, own)
    table = calculator.frame.loc[newer.index[0] :, [name for name in calculator.frame if name in fresh]]
    table.attrs = {"notes": notes, "faults": faults}
    return table


def _merged(case: Case, newer: Tables, notes: list[str]) -> Tables:
    tables = dict(case.tables)
    excluded = (case.origin or {}).get("exclude", ())
    for name, table in newer.items():
        if name in tables and case.model.tables[name] == "series":
            tables[name] = _overlaid(tables[name], table, excluded, notes)
        else:
            notes.append(f"The new table {name!r} is not used: only series that the run had are updated.")
    return tables


def _overlaid(
    stored: pd.DataFrame, newer: pd.DataFrame, excluded: list[str], notes: list[str]
) -> pd.DataFrame:
    if newer.index.freq != stored.index.freq:
        raise InputError(
            f"The new data are dated like {newer.index[-1]}, but the run's like {stored.index[-1]}. "
            "Give them at the run's frequency."
        )
    if newer.index[-1] < stored.index[0]:
        raise InputError(
            f"The new data end in {newer.index[-1]}, before the run's begin in {stored.index[0]}."
        )
    dates = pd.period_range(stored.index[0], max(stored.index[-1], newer.index[-1]), name="date")
    merged, faults, refilled = stored.reindex(dates), dict(stored.attrs.get("faults", {})), set()
    blanked = excluded_rows(stored.index, excluded).reindex(dates, fill_value=False) if excluded else False
    for name in stored.select_dtypes("number"):
        if (own := _spelled_in(newer, name)) is None:
            continue
        values = newer[own].reindex(dates)
        if not pd.api.types.is_numeric_dtype(values):
            faults[name] = newer.attrs.get("faults", {}).get(own, f"Column {own!r} holds text, not numbers.")
            merged[name] = values  # refused if the model reads it
            continue
        # The run may have excluded these dates on purpose, and its draws have not seen them.
        gaps = (merged[name].isna() & merged[name].bfill().notna()) | blanked
        refilled |= set(dates[gaps & values.notna()])
        merged[name] = values.mask(gaps).fillna(merged[name])
    if refilled:
        notes.append(
            f"What the run left out or lacked inside its sample stays missing: {listed(sorted(refilled))}."
        )
    merged.attrs = {"faults": faults}
    return merged


def _require_a_used_column(newer: Tables, rows: pd.DataFrame, notes: list[str]) -> None:
    absent = [name for name in rows if all(_spelled_in(table, name) is None for table in newer.values())]
    if len(absent) == rows.shape[1]:
        found = listed(name for table in newer.values() for name in table)
        raise InputError(
            f"The new data have none of the model's columns ({listed(absent)}). They have: {found}."
        )
    if absent:
        notes.append(f"The new data have no column {listed(map(repr, absent))}; the stored values stand.")


def _describe(update: Update, forecaster: Forecaster, stored: pd.DataFrame) -> None:
    rows, changes, _, notes, warnings = update
    was, now = last_observed(forecaster, stored), last_observed(forecaster, rows)
    added = changes.index.difference(update.revised.index)
    if len(added):
        notes.append(f"{counted(len(added), 'new value')}, at {listed(added.unique('date'))}.")
    if changes.empty:
        warnings.append(
            f"The new data add nothing: they neither extend the sample, which ends in {was}, nor revise it."
        )
    elif now <= was:
        notes.append(f"The new data do not extend the sample, which still ends in {was}.")
    if len(skipped := rows.loc[was + 1 : now].index[rows.loc[was + 1 : now].isna().all(axis=1)]):
        warnings.append(f"There are no data for {listed(skipped)}, so they count as missing.")
    for name, revised in update.revised.groupby("series", sort=False):
        change = revised["new"] - revised["stored"]
        date = change.abs().idxmax()[0]
        notes.append(
            f"The new data revise {counted(len(revised), 'stored value')} of {name}, the most at {date}: "
            f"from {stored.at[date, name]:.6g} to {rows.at[date, name]:.6g}."
        )
        if len(revised) > stored[name].count() / 2 and change.abs().median() > stored[name].diff().std() / 2:
            warnings.append(
                f"Most of {name} has changed, typically by {change.abs().median():.3g}. If its units or its base "
                "have changed, the stored draws no longer suit it: fit the model again."
            )
