"""A run's formulas, worked out on newer raw data. Its stored rows supply the lags."""

from collections.abc import Mapping

import pandas as pd

from zoo.base.errors import InputError
from zoo.data.columns import column_named
from zoo.data.transform import Calculator, inputs_of


def spelled_in(table: pd.DataFrame, name: str) -> str | None:
    try:
        return column_named(table, name)
    except InputError:
        return None


def with_formulas(newer: pd.DataFrame, stored: pd.DataFrame, formulas: Mapping[str, str]) -> pd.DataFrame:
    """`newer`, with every series that depends on its columns. One that it holds without the inputs stands."""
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
        fill(name, spelled_in(newer, name))
    for name, formula in formulas.items():
        own = spelled_in(newer, name)
        inputs = [spelled_in(calculator.frame, used) for used in inputs_of(formula)]
        ready_made = own is not None and own not in inputs and not fresh.issuperset(inputs)
        if not ready_made and fresh.intersection(inputs):
            _define(calculator, name, formula)
            notes.append(f"{name} = {formula}")
            fresh.add(own := name)
        if name in history:
            fill(name, own)
    table = calculator.frame.loc[newer.index[0] :, [name for name in calculator.frame if name in fresh]]
    table.attrs = {"notes": notes, "faults": faults}
    return table


def _define(calculator: Calculator, name: str, formula: str) -> None:
    try:
        calculator.define(name, formula)
    except InputError as error:
        raise InputError(
            f"{error}\nNew data go through the run's formulas, so give their inputs, with any earlier rows they need."
        ) from None
