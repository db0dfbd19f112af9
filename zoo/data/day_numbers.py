"""Dates that a program stored as a count of days, weeks, months or quarters."""

import datetime

import numpy as np
import pandas as pd

from zoo.base.errors import InputError
from zoo.data.periods import from_days, from_parts

EPOCHS = {"Excel": 25_569, "Stata": 3_653, "R": 0, "MATLAB": 719_529}
"""The number that each program gives 1970-01-01."""

STATA_COUNTS = ("%tw", "%tm", "%tq")
STATA_ADVICE = 'For Stata\'s counts from 1960, set date_format = "%tq", "%tm", "%tw" or "%td".'

_MOST_YEARS = 900


def latest_year() -> int:
    """Where dates that could lie in several eras are taken to end."""
    return datetime.date.today().year + 10


def program_named(date_format: str) -> str | None:
    """The program whose day numbers a `date_format` stands for, if any."""
    names = {program.lower(): program for program in EPOCHS} | {"%td": "Stata", "sas": "Stata"}
    return names.get(date_format.lower())


def program_days(numbers: np.ndarray, program: str) -> pd.PeriodIndex:
    leap = (program == "Excel") & (numbers < 60)  # Excel counts a 29 February 1900.
    return from_days(numbers - EPOCHS[program] + leap)


def likely_programs(numbers: np.ndarray) -> list[str]:
    """Whose day numbers these can be: not far in the future, and at the edges of months if anyone's are."""
    if np.median(numbers) > 100_000:
        return ["MATLAB"]
    days = {program: program_days(numbers, program) for program in ("Excel", "Stata", "R")}
    possible = [
        program
        for program, own in days.items()
        if (numbers.min() > 0 if program == "Excel" else own.year.max() <= latest_year())
    ]
    aligned = [p for p in possible if (days[p].day == 1).all() or ((days[p] + 1).day == 1).all()]
    return aligned or possible


def stata_periods(counts: np.ndarray, unit: str, where: str) -> pd.PeriodIndex:
    """Days, weeks, months, quarters or half-years since 1960, or years; `unit` is the letter after "%t"."""
    per_year = {"d": 365, "w": 52, "m": 12, "q": 4, "h": 2, "y": 1}[unit]
    counts = np.floor(counts) - (1960 if unit == "y" else 0)
    if np.abs(counts).max() > _MOST_YEARS * per_year:
        raise InputError(f"{where}: the numbers are too large for Stata's format %t{unit}.")
    counts = counts.astype(np.int64)
    if unit == "d":
        return program_days(counts, "Stata")
    years, within = 1960 + counts // per_year, counts % per_year
    if unit == "w":
        new_years = from_parts(years, np.ones_like(years), "Y").asfreq("D", "start")
        # Stata starts its weeks anew each 1 January. Ours start on the weekday of the first year's.
        return (new_years + 7 * within).asfreq(f"W-{(new_years.min() - 1).strftime('%a').upper()}")
    return (
        from_parts(years, 6 * within + 1, "M") if unit == "h" else from_parts(years, within + 1, unit.upper())
    )
