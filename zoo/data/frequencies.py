"""Files that give the same series at several frequencies, such as years above quarters."""

import numpy as np
import pandas as pd

from zoo.base.errors import InputError
from zoo.data.settings import FREQUENCY_WORDS, Reading
from zoo.data.spellings import spelled

_PER_YEAR = {"Y": 1, "Q": 4, "M": 12}


def at_one_frequency(
    texts: list[str], settings: Reading, wanted: str | None, where: str, notes: list[str]
) -> np.ndarray:
    """Which of these different dates to keep: all, unless they cover the same years at several frequencies.

    Then `frequency` picks, or else `wanted`, or else the only one that is finer than years.
    """
    everything = np.ones(len(texts), bool)
    found = []
    for text in texts:
        if (one := _frequency_and_year(text)) is None:
            return everything
        found.append(one)
    dates = pd.DataFrame(found, columns=["code", "year"])
    codes = [code for code in _PER_YEAR if (dates["code"] == code).any()]
    if len(codes) < 2:
        return everything
    counts = dates.loc[dates["code"] == codes[-1], "year"].value_counts()
    whole_years = counts.index[counts == _PER_YEAR[codes[-1]]]
    # A slip of the hand must be named. It leaves a hole in its year, or stands alone and away from it.
    in_place = (
        (dates["year"].diff() == 0) | (dates["year"].diff(-1) == 0) | dates["code"].duplicated(keep=False)
    )
    if set(dates.loc[in_place & dates["year"].isin(whole_years), "code"]) != set(codes):
        return everything
    words = " and ".join(FREQUENCY_WORDS[code] for code in codes)
    chosen = next((code for code in (settings.frequency, wanted) if code in codes), codes[-1])
    if "Q" in codes and "M" in codes and chosen not in (settings.frequency, wanted):
        raise InputError(f'{where} holds {words} values. Pick one kind, as with frequency = "Q".')
    notes.append(f"Of the {words} values, the {FREQUENCY_WORDS[chosen]} were read. `frequency` picks others.")
    return (dates["code"] == chosen).to_numpy()


def _frequency_and_year(text: str) -> tuple[str, float] | None:
    date = spelled(text)
    if date is None or not (1000 <= date.parts[0] < 3000 and date.parts[0] % 1 == 0):
        return None
    code = {"number": "Y", "quarter": "Q", "month": "M", "pair": "M"}.get(date.kind)
    return (code, date.parts[0]) if code else None
