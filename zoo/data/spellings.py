"""What one date can look like. What it means often depends on the rest of its column: see `dates`."""

import re
from functools import lru_cache
from typing import Literal, NamedTuple

from zoo.files.numbers import is_missing, is_number
from zoo.files.text import folded, plain, unmarked

Kind = Literal["number", "quarter", "month", "week", "day", "pair", "triple", "fiscal"]
"""A pair is a year with a quarter or a month (1966:3); a triple is a day in an unknown order (1/2/1966)."""


class Spelled(NamedTuple):
    """A date's numbers: the year first, except in a triple, which keeps the order written."""

    kind: Kind
    parts: tuple[float, ...]


_MONTH_NAMES = (  # English, then German, French, Spanish, Italian, Portuguese and Dutch
    "jan january januar jän jänner janv janvier ene enero gen gennaio janeiro januari",
    "feb february februar févr fév février febrero febbraio fev fevereiro februari",
    "mar march mär märz mrz mars marzo março mrt maart",
    "apr april avr avril abr abril aprile",
    "may mai mayo mag maggio maio mei",
    "jun june juni juin junio giu giugno junho",
    "jul july juli juil juillet julio lug luglio julho",
    "aug august août ago agosto augustus",
    "sep sept september septembre septiembre set settembre setembro",
    "oct october okt oktober octobre octubre ott ottobre out outubro",
    "nov november novembre noviembre novembro",
    "dec december dez dezember déc décembre dic diciembre dicembre dezembro",
)
MONTHS = {name: number for number, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
ROMAN = {"i": 1, "ii": 2, "iii": 3, "iv": 4}

_PIECES = {
    "YEAR": r"(?P<a>[12]\d{3})",
    "SHORT": r"'?(?P<a>[12]\d{3}|\d\d)",
    "QUARTER": r"0?(?P<b>[1-4])",
    "Q_": r"(?:q|qtr|quarter|quartal|t|trim|k|kw)\.?",
    "ROMAN": r"(?P<b>iv|i{1,3})",
    "MONTH": r"(?P<b>0?[1-9]|1[0-2])",
    "NAME": r"(?P<b>[^\W\d_]{3,10})\.?",
    "DAY": r"(?P<c>\d\d?)(?:st|nd|rd|th)?",
    "FISCAL": r"(?:fy|fiscal(?: year)?)",
    "SPAN": r"(?P<a>[12]\d{3}|\d\d)[-/](?:[12]\d{3}|\d\d)",
    "~": r"[-/:._, ]{0,3}",
}
_FORMS: tuple[tuple[Kind, str], ...] = (
    ("day", r"YEAR[-/. ]MONTH[-/. ](?P<c>\d\d?)\.?"),
    ("triple", r"(?P<a>\d\d?)[-/. ] ?(?P<b>\d\d?)[-/. ] ?(?P<c>[12]\d{3}|\d\d)"),
    ("quarter", "SHORT~Q_~QUARTER"),
    ("quarter", "Q_ ?QUARTER~SHORT"),
    ("quarter", r"QUARTER(?:st|nd|rd|th|\.)? ?Q_~SHORT"),
    ("quarter", "YEAR~QUARTER(?:st|nd|rd|th)? ?Q_"),
    ("quarter", "YEAR~q?ROMAN"),
    ("quarter", "q?ROMAN~YEAR"),
    ("month", "YEAR~m~MONTH"),
    ("month", "mMONTH~YEAR"),
    ("month", "NAME~SHORT"),
    ("month", "SHORT~NAME"),
    ("month", "YEAR年 ?MONTH月"),
    ("pair", "YEAR[-/:_ ]MONTH"),
    ("pair", "MONTH[-/:_ ]YEAR"),
    ("pair", r"(?P<b>0[1-9]|1[0-2])\.YEAR"),
    ("week", r"YEAR~w(?P<b>\d\d?)"),
    ("day", r"(?:[a-z]{3,9},? )?DAY~NAME~SHORT"),
    ("day", r"(?:[a-z]{3,9},? )?NAME~DAY[-/, ]+SHORT"),
    ("day", "YEAR~NAME~DAY"),
    ("day", r"YEAR[m年] ?MONTH[d月] ?(?P<c>\d\d?)日?"),
    ("number", r"(?:x|y|yr|f|fy|cy) ?YEAR"),
    ("number", r"YEAR(?: \[yr\d{4}\]|-?[ay]1?|年)"),
    ("fiscal", r"FISCAL~SHORT~(?:Q_~QUARTER|h[12]|[mp]\d\d?)"),
    ("fiscal", "(?:Q_ ?QUARTER|h[12])~FISCAL~SHORT"),
    ("fiscal", "QUARTER ?Q_~FISCAL~SHORT"),
    ("fiscal", "(?:fq ?QUARTER|f[1-4]q)~SHORT"),
    ("fiscal", "SHORT~fq ?QUARTER"),
    ("fiscal", "(?:FISCAL~)?SPAN~Q_~QUARTER"),
    ("fiscal", "Q_ ?QUARTER[ ,]+(?:FISCAL~)?SPAN"),
    ("fiscal", "FISCAL~SPAN"),
)
_COMPILED = [
    (kind, re.compile(re.sub("|".join(_PIECES), lambda m: _PIECES[m[0]], form))) for kind, form in _FORMS
]
_NUMBER = re.compile(r"\d{1,8}(?:[.,]\d*)?(?:e\+?\d\d?)?")
_TIME = re.compile(r"(?<=\d\d)[t ]\d\d?:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[ap]m|z|utc|gmt|[-+]\d\d:?\d\d)?$")

YEAR_WORDS = ("year", "yr", "yyyy", "jahr", "année", "annee", "año", "anno", "ano")
DATE_WORDS = (
    *("date", "observationdate", "sasdate", "dates", "datum", "fecha", "timeperiod", "period", "periode"),
    *("période", "periodo", "refdate", "datetime", "timestamp", "time", "day", "week", "yearmonth"),
    *("yyyymm", "ym", "mdate", "month", "yearquarter", "yearqtr", "yyyyq", "yq", "qdate", "quarter", "qtr"),
    *(*YEAR_WORDS, "data", "obs", "fiscalyear", "fy"),
)
"""Names of a column of dates, the most telling first."""


@lru_cache(4096)
def spelled(text: str) -> Spelled | None:
    """The numbers in a date, or None if the text is no date."""
    if len(text) > 60:
        return None
    text = _TIME.sub("", plain(unmarked(text))).removeprefix("'")
    if _NUMBER.fullmatch(text) and not re.fullmatch(r"(0[1-9]|1[0-2])\.[12]\d{3}", text):
        return Spelled("number", (float(text.replace(",", ".")),))
    for kind, pattern in _COMPILED:
        if match := pattern.fullmatch(text):
            words = [word for _, word in sorted(match.groupdict().items()) if word]
            names = ROMAN if kind == "quarter" else MONTHS
            parts = [int(word) if word.isdecimal() else names.get(word, -1) for word in words]
            if -1 not in parts:
                return Spelled(kind, tuple(parts))
    return Spelled("fiscal", (int(text[:4]),)) if is_split_year(text) else None


def is_split_year(text: str) -> bool:
    """Whether a cell names two years running, as 2019/20 does."""
    found = re.fullmatch(r"([12]\d{3})[-/–](?:[12]\d)?(\d\d)", text)
    return bool(found and (int(found[1]) + 1) % 100 == int(found[2]))


def is_date(text: str) -> bool:
    """Whether a cell could be a date, as many a number could."""
    date = spelled(text)
    if date is None or date.kind != "number":
        return date is not None
    value = date.parts[0]
    if 1000 <= value < 3000:
        return True
    spans = ((3000, 80_000), (100_001, 299_912), (620_000, 770_000), (10_000_101, 29_991_231))
    return value % 1 == 0 and any(low <= value <= high for low, high in spans)


def is_written_date(text: str) -> bool:
    """Whether a cell is a date and could not be a number."""
    return is_date(text) and not _NUMBER.fullmatch(plain(unmarked(text)))


def names_part_of_year(text: str) -> bool:
    """Whether a cell is a quarter or a month without its year: Q3, III, M07, July."""
    date = spelled(f"2000 {text}") if 0 < len(text) < 12 else None
    return date is not None and date.kind in ("quarter", "month")


def is_word(cell: str) -> bool:
    return not (is_missing(cell) or is_number(cell) or is_date(cell))


def date_word_rank(name: str) -> int | None:
    """How surely a name is that of a column of dates: 0 for "date", None if not at all."""
    word = folded(re.sub(r"\(.*\)|^[#%]", "", name))
    return DATE_WORDS.index(word) if word in DATE_WORDS else None
