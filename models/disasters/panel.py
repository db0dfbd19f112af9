"""From a long or a wide table to a checked panel of log consumption."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from zoo.base.errors import InputError, listed, unknown
from zoo.models.disasters import forms
from zoo.models.disasters.design import PanelDesign
from zoo.models.disasters.options import Breaks, DisasterOptions

_COUNTRY_COLUMNS = ("country", "country_name", "iso", "iso3", "countrycode", "country_code", "code", "geo")
_LONG_FORM = "A long table has a column of years, a column of countries and a column of consumption"


def wide_table(table: pd.DataFrame, options: DisasterOptions) -> pd.DataFrame:
    """One row a year, with none skipped, and one column a country."""
    if not isinstance(table.index, pd.PeriodIndex) or not table.index.freqstr.startswith(("Y", "A")):
        frequency = getattr(table.index, "freqstr", "unknown")
        raise InputError(f"The disaster model needs annual data, but the table's frequency is {frequency}.")
    if table.empty:
        raise InputError("The table holds no consumption data.")
    table = table.rename(columns=str)
    if table.columns.has_duplicates:
        name = table.columns[table.columns.duplicated()][0]
        raise InputError(f"The table has more than one column {name!r}.")
    label, target, countries = (
        _country_column(table, options.country_column),
        options.target,
        options.countries,
    )
    if label is None and target is not None:
        raise InputError(
            f"Option 'target' is for long tables. {_LONG_FORM}; name the second with 'country_column'."
        )
    cells = _from_wide(table, countries) if label is None else _from_long(table, label, target, countries)

    repeated = cells[cells.duplicated(["country", "year"])]
    if places := [f"{row.country} in {row.year}" for row in repeated.itertuples()]:
        raise InputError(f"The table has more than one row for {listed(dict.fromkeys(places), 6)}.")
    wide = cells.pivot(index="year", columns="country", values="value")
    names = list(countries or cells["country"].unique())
    return wide.reindex(index=range(wide.index.min(), wide.index.max() + 1), columns=names)


def _country_column(table: pd.DataFrame, chosen: str | None) -> str | None:
    if chosen is not None:
        if chosen not in table:
            raise unknown("column", chosen, table.columns)
        return chosen
    by_lower = {name.lower(): name for name in table}
    named = [by_lower[name] for name in _COUNTRY_COLUMNS if name in by_lower]
    # A wide table's column with a stray word still holds mostly numbers, and "GEO" may be Georgia.
    words = [name for name in table if table[name].notna().any() and _as_numbers(table[name]).isna().all()]
    if table.index.has_duplicates and named:
        return named[0]
    if table.index.has_duplicates and len(words) > 1:
        raise InputError(f"Which of {listed(words)} names the country? Say with the option 'country_column'.")
    if table.index.has_duplicates and words:
        return words[0]
    return next((name for name in named if name in words), None)


def _from_long(
    table: pd.DataFrame, label: str, target: str | None, countries: Sequence[str] | None
) -> pd.DataFrame:
    others = [name for name in table if name != label and _as_numbers(table[name]).notna().any()]
    if target is None:
        likely = [name for name in others if name.lower() == "consumption"] or others
        if len(likely) != 1:
            raise InputError(
                f"{_LONG_FORM}. Name the last with the option 'target', from: {listed(others) or 'none'}."
            )
        target = likely[0]
    elif target not in others:
        raise unknown("column of numbers", target, others)
    for date in table.index[table[label].isna() & table[target].notna()]:
        raise InputError(f"Column {label!r} names no country in a row of {date}.")
    table = table[table[label].notna()]
    names = [
        f"{name:.0f}" if isinstance(name, float) and name.is_integer() else str(name) for name in table[label]
    ]
    cells = pd.DataFrame({"country": names, "year": table.index.year, "value": table[target].to_numpy()})
    return _numeric(cells[cells["country"].isin(_chosen(countries, sorted(set(names))))])


def _from_wide(table: pd.DataFrame, countries: Sequence[str] | None) -> pd.DataFrame:
    columns = table[_chosen(countries, list(table.columns))].set_axis(table.index.year.rename("year"))
    return _numeric(columns.melt(var_name="country", ignore_index=False).reset_index())


def _chosen(countries: Sequence[str] | None, present: list[str]) -> list[str]:
    for name in countries or ():
        if name not in present:
            raise unknown("country", name, present)
    return list(countries or present)


def _as_numbers(column: pd.Series) -> pd.Series:
    return pd.to_numeric(column, errors="coerce").astype(float)


def _numeric(cells: pd.DataFrame) -> pd.DataFrame:
    numbers = _as_numbers(cells["value"])
    for row in cells[numbers.isna() & cells["value"].notna()].itertuples():
        raise InputError(
            f"Consumption of {row.country} in {row.year} is {row.value!r}, which is not a number."
        )
    return cells.assign(value=numbers)


def log_panel(wide: pd.DataFrame, options: DisasterOptions) -> pd.DataFrame:
    """Checked log consumption from the first year with data to the last, with an annual `PeriodIndex`.

    Its `attrs` hold the table's "form", and any "doubts" about that.
    """
    counts, min_years = wide.count(), options.min_years
    if short := [f"{country} has {count}" for country, count in counts[counts < min_years].items()]:
        raise InputError(
            f"Each country needs at least {min_years} years of data (option 'min_years'), but {listed(short)}. "
            "Choose the others with the option 'countries'."
        )
    form = forms.form_of(wide.mask(np.isinf(wide)), options.logged, options.priors)
    logged = form != "levels"
    bad = np.isinf(wide) | ((wide <= 0) & (not logged))
    if bad.to_numpy().any():
        places = [
            f"{wide.columns[column]} in {wide.index[row]} ({wide.iat[row, column]:g})"
            for row, column in np.argwhere(bad.to_numpy())
        ]
        advice = "" if logged else " If the data are logs already, set the option 'logged'."
        raise InputError(
            f"Consumption must be {'finite' if logged else 'positive and finite'}, but is not for "
            f"{listed(places, 6)}. Leave a missing value empty.{advice}"
        )
    wide = wide.loc[wide.first_valid_index() : wide.last_valid_index()]
    dates = pd.period_range(pd.Period(year=wide.index[0], freq="Y"), periods=len(wide), name="date")
    logs = (wide * forms.LOG_POINTS[form] if logged else np.log(wide)).set_axis(dates)
    logs.attrs = {"form": form, "doubts": [] if options.logged is None else forms.doubts(wide, form)}
    return logs


def eras(years: pd.Index, breaks: Sequence[int]) -> tuple[np.ndarray, list[str]]:
    """Each year's era as a row with one 1, and the eras' names. A break year opens an era."""
    firsts = [years[0], *(year for year in breaks if years[0] < year <= years[-1])]
    lasts = [*(year - 1 for year in firsts[1:]), years[-1]]
    names = [f"{first}-{last}" for first, last in zip(firsts, lasts, strict=True)]
    return np.eye(len(firsts))[np.searchsorted(firsts, years, side="right") - 1], names


def design_of(
    log_consumption: pd.DataFrame, growth_era: np.ndarray, noise_era: np.ndarray, initial_sd: float
) -> PanelDesign:
    seen, first_level = log_consumption.notna().to_numpy(), log_consumption.bfill().iloc[0].to_numpy()
    active = (log_consumption.ffill().notna() & log_consumption.bfill().notna()).to_numpy()
    return PanelDesign._make([active, seen, growth_era, noise_era, first_level, initial_sd])


def remarks(log_consumption: pd.DataFrame, design: PanelDesign, breaks: Breaks) -> list[str]:
    """What the user should know about the panel."""
    years, names = log_consumption.index.year, log_consumption.columns
    seen, active = np.asarray(design.seen), np.asarray(design.active)
    notes = [f"The panel holds {seen.sum():,} values for {len(names)} countries, {years[0]}-{years[-1]}."]
    if (form := log_consumption.attrs["form"]) != "levels":
        notes.append(f"The data are read as logs already ({form}). Estimates are in natural logs.")
    shorter = {name: years[on] for name, on in zip(names, active.T, strict=True) if not on.all()}
    if spans := [f"{name} ({span[0]}-{span[-1]})" for name, span in shorter.items()]:
        notes.append(f"Shorter samples: {listed(spans)}. The years outside them count for nothing.")
    missing = pd.Series((active & ~seen).sum(0), names)
    if gaps := [f"{name} ({count})" for name, count in missing.items() if count]:
        notes.append(f"Years missing inside a sample are inferred: {listed(gaps)}.")
    if outside := {year for year in (*breaks.growth, *breaks.noise) if not years[0] < year <= years[-1]}:
        notes.append(f"Break years outside the sample are left out: {listed(sorted(outside))}.")
    by_era = np.hstack([design.growth_era, design.noise_era]).T @ seen
    if absent := list(names[(by_era == 0).any(0)]):
        notes.append(f"No data in some era, whose parameters therefore keep their priors: {listed(absent)}.")
    return notes
