"""Given future paths: of series and latent paths, to condition on, and of regressors."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from zoo.base.errors import InputError, listed, unknown
from zoo.contract.forecaster import Forecaster
from zoo.data import SOURCE_KEYS, load_source, parse_date
from zoo.data.columns import numeric
from zoo.forecasting.new_data import with_frequency
from zoo.forecasting.timeline import last_observed

Conditions: TypeAlias = pd.DataFrame | pd.Series | str | Path | Mapping[str, Any] | Sequence[Any]
"""A dated table or its file; or by name a {date: value} mapping, a list that starts after the last known value,
or one number for the whole horizon; or a list of several of these. Empty cells are left free."""


def read_conditions(
    conditions: Conditions | None, forecaster: Forecaster, rows: pd.DataFrame, horizon: int
) -> pd.DataFrame:
    """The given values by date, under the model's own names, without those that the data hold already."""
    known = list(dict.fromkeys([*forecaster.names, *forecaster.given]))
    parts = conditions if isinstance(conditions, list | tuple) else [] if conditions is None else [conditions]
    origin, paths = last_observed(forecaster, rows), {}
    for written, path in (item for part in parts for item in _by_name(part, rows.index, known).items()):
        if (name := _own_name(written, known)) is None:
            raise unknown("series", str(written), known, "the conditions")
        if name in paths:
            raise InputError(f"The conditions give {name!r} twice.")
        data = rows[name].dropna() if name in rows else pd.Series(index=rows.index[:0], dtype=float)
        after = data.index[-1] if len(data) else origin
        last = origin + horizon + forecaster.given.get(name, 0)
        paths[name] = _unknown_part(
            name, _dated(name, path, after, last), data, after, name in forecaster.given
        )
    table = pd.DataFrame({name: path for name, path in paths.items() if len(path)})
    if parts and table.empty:
        raise InputError(f"The conditions hold no value that the data lack. The data end in {origin}.")
    return table.sort_index().rename_axis("date") if parts else rows.iloc[:0, :0]


def _own_name(written: Any, known: list[str]) -> str | None:
    alike = [name for name in known if name.casefold() == str(written).strip().casefold()]
    return written if written in known else alike[0] if len(alike) == 1 else None


def _by_name(part: Any, dates: pd.Index, known: list[str]) -> Mapping[str, Any]:
    if isinstance(part, Mapping) and (set(part) & set(known) or not set(part) & SOURCE_KEYS):
        return part
    if not isinstance(part, pd.DataFrame | pd.Series | str | Path | Mapping):
        raise InputError(
            f"Conditions must be a table, a file or a dict by series, not {type(part).__name__}."
        )
    source = dict(part) if isinstance(part, Mapping) else {"file": part}
    table = load_source(with_frequency({"fill_gaps": True} | source, dates))
    if table.index.freq != dates.freq:
        raise InputError(f"The conditions are dated like {table.index[0]}, but the data like {dates[-1]}.")
    for name in known:  # the reader drops a column of words with only a note
        if any("Text was left out" in note and repr(name) in note for note in table.attrs["notes"]):
            raise InputError(f"The conditions' column {name!r} holds text, not numbers.")
    return {name: numeric(table, [name])[name] for name in table if table[name].notna().any()}


def _dated(name: str, path: Any, after: pd.Period, last: pd.Period) -> pd.Series:
    if isinstance(path, Real):
        path = [path] * max(last.ordinal - after.ordinal, 1)
    if isinstance(path, Mapping | pd.Series):
        dates = pd.PeriodIndex([_one_date(name, date, after) for date in path.keys()], freq=after.freq)  # noqa: SIM118
        path = [value for _, value in path.items()]
    elif isinstance(path, list | tuple | np.ndarray):
        dates = pd.period_range(after + 1, periods=len(path))
    else:
        raise InputError(f"The path of {name!r} must be a number, a list, or values by date, not {path!r}.")
    for date, value in zip(dates, path, strict=True):
        if value is not None and (
            not isinstance(value, Real) or isinstance(value, bool) or math.isinf(value)
        ):
            raise InputError(f"The condition on {name!r} at {date} is {value!r}, not a finite number.")
    if dates.has_duplicates:
        raise InputError(f"The conditions give {name!r} twice at {dates[dates.duplicated()][0]}.")
    return pd.Series(list(path), dates, float).dropna()


def _one_date(name: str, written: Any, like: pd.Period) -> pd.Period:
    first, last = (parse_date(written, like.freqstr, edge=edge) for edge in ("first", "last"))
    if first != last:
        raise InputError(
            f"The condition on {name!r} at {written} spans several periods. Date it like {last}."
        )
    return first


def _unknown_part(
    name: str, path: pd.Series, data: pd.Series, after: pd.Period, regressor: bool
) -> pd.Series:
    """A scenario's file may repeat the history, but not change it."""
    held = data.reindex(path.index)
    if (clash := held.notna() & ~np.isclose(path, held, rtol=1e-6, atol=0)).any():
        date = path.index[clash][0]
        raise InputError(
            f"The conditions put {name!r} at {path[date]:.7g} in {date}, but the data have {held[date]:.7g}. "
            "Conditions are for the future; give revised data with --data."
        )
    path = path[held.isna()]
    if len(early := path.index[path.index <= after]) and not regressor:
        raise InputError(
            f"The conditions on {name!r} must lie after {after}, but some are at {listed(early)}."
        )
    return path


def usual_horizon(
    forecaster: Forecaster, regressors: pd.DataFrame, origin: pd.Period, usual: int, notes: list[str]
) -> int:
    """The usual horizon, or less if a regressor's known path ends sooner."""
    for name, shift in forecaster.given.items():
        if 1 <= (known := regressors[name].last_valid_index().ordinal - shift - origin.ordinal) < usual:
            usual = known
            notes.append(
                f"The path of {name} allows a horizon of {known}. For more, give it with --conditions."
            )
    return usual


def require_regressors(
    forecaster: Forecaster, regressors: pd.DataFrame, fitted: pd.Period, last: pd.Period
) -> None:
    for name, shift in forecaster.given.items():
        needed = regressors[name].reindex(pd.period_range(fitted + 1 + min(shift, 0), last + shift))
        if needed.isna().any():
            raise InputError(
                f"A forecast to {last} needs the regressor {name!r} at {listed(needed.index[needed.isna()])}, "
                f"and the model does not forecast it. Give its path with --conditions FILE or {name}=VALUE,VALUE,..."
            )
