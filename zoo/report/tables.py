"""Tables as text, CSV and LaTeX. Whatever users' text holds, it stays text."""

import math
import re
import unicodedata
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pandas as pd

from zoo.files.text import guarded

_LATEX = {
    **{char: "\\" + char for char in "&%$#_{}"},
    **{char: f"${char}$" for char in "<>|"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "[": "{[}",
    "*": "{*}",
    "\n": " ",
    "−": "$-$",
    "±": r"$\pm$",
    "×": r"$\times$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "²": "$^2$",
    "₀": "$_0$",
    "ϑ": r"$\vartheta$",
}
_GREEK_CAPITALS = {"GAMMA", "DELTA", "THETA", "LAMDA", "XI", "PI", "SIGMA", "UPSILON", "PHI", "PSI", "OMEGA"}


def cell_text(value: Any) -> str:
    """A value for reading: four significant digits, and nothing where it is missing."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, float | np.floating):
        value = float(value)
        if math.isnan(value):
            return ""
        return f"{value:,.0f}" if 999.95 <= abs(value) < 1e12 else f"{value:#.4g}" if value else "0"
    return " ".join(map(str, value)).strip() if isinstance(value, tuple) else str(value)


def as_text(frame: pd.DataFrame) -> tuple[list[str], list[list[str]], list[bool]]:
    """The header, the rows, and which columns hold numbers; the index comes first."""
    index = frame.index.to_frame(index=False)
    names = ["" if name is None else str(name) for name in frame.index.names]
    columns = [*(values for _, values in index.items()), *(values for _, values in frame.items())]
    numeric = [False] * len(names) + [pd.api.types.is_numeric_dtype(values) for _, values in frame.items()]
    rows = [list(row) for row in zip(*(map(cell_text, values) for values in columns), strict=True)]
    return [*names, *map(cell_text, frame.columns)], rows, numeric


def write_csv(frame: pd.DataFrame, path: Path | TextIO) -> None:
    """Numbers in full; text that a spreadsheet would evaluate gets a leading apostrophe."""
    safe = frame.rename(index=_inert, columns=_inert).rename_axis(
        index=[_inert(name) for name in frame.index.names]
    )
    if not all(map(pd.api.types.is_numeric_dtype, frame.dtypes)):
        safe = safe.map(_inert)
    safe.to_csv(path, encoding="utf-8", lineterminator="\n")


def latex(frame: pd.DataFrame) -> str:
    """A `tabular` for the booktabs package."""
    header, rows, numeric = as_text(frame)
    lines = [" & ".join("".join(map(_latex_char, cell)) for cell in row) + r" \\" for row in [header, *rows]]
    alignment = "".join("r" if is_number else "l" for is_number in numeric)
    opening = [rf"\begin{{tabular}}{{{alignment}}}", r"\toprule", lines[0], r"\midrule"]
    return "\n".join([*opening, *lines[1:], r"\bottomrule", r"\end{tabular}", ""])


def _inert(value: Any) -> Any:
    return guarded(value) if isinstance(value, str) else value


def _latex_char(char: str) -> str:
    greek = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(char, ""))
    if greek and greek[2] != "OMICRON" and (greek[1] == "SMALL" or greek[2] in _GREEK_CAPITALS):
        letter = greek[2].lower().replace("lamda", "lambda")
        return f"$\\{letter if greek[1] == 'SMALL' else letter.capitalize()}$"
    return _LATEX.get(char, char)
