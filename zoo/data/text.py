"""Text as editors and spreadsheets save it: encodings, invisible characters, and names that nearly match."""

import codecs
import re
import unicodedata

_MARKS = (  # UTF-32 first: its little-endian mark begins with UTF-16's.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\u200b\u200e\u200f\u2060\ufeff\u00ad]")
_BLANKS = re.compile(r"[\s\x00-\x1f\x7f]+")
_PLAIN_PUNCTUATION = str.maketrans("‘’“”‐‑–—−", "''\"\"-----")
# Spreadsheets evaluate a cell that begins like this, unless it is a plain number or interval.
_FORMULA = re.compile(r"'*(\s*[=@]|[\t\r]|\s*[-+](?![\d.eE]*(-\d+)?%?( \[[-\d., ]*\])?$))")
_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁽⁾"
# After a bare 10, raised digits may be a power.
_FOOTNOTE = re.compile(rf"(?<=[\d%)])(?<!^10)(?<![^\d.,]10) ?[{_RAISED}][{_RAISED}, )]*$")


def encodings_to_try(start: bytes) -> list[str]:
    """The encodings that a file may have, most likely first, from its first bytes."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return [encoding]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 4 * min(even, odd):
        return ["utf-16-le" if odd > even else "utf-16-be"]
    return ["utf-8", "cp1252", "latin-1"]


def tidy(text: str) -> str:
    """Text without the differences that a reader cannot see."""
    if not text.isascii() or not text.isprintable():
        text = unicodedata.normalize("NFC", _INVISIBLE.sub("", text)).replace("’", "'")
    return _BLANKS.sub(" ", unguarded(text)).strip()


def guarded(text: str) -> str:
    """Text for a CSV file, behind an apostrophe if a spreadsheet would evaluate it."""
    return f"'{text}" if _FORMULA.match(text) else text


def unguarded(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def plain(text: str) -> str:
    """Tidy lower-case text, with full-width and typographic characters made ordinary."""
    text = tidy(text)
    if not text.isascii():
        # Raised, lowered and circled digits must not join the number beside them.
        ordinary = (c if unicodedata.category(c) == "No" else unicodedata.normalize("NFKC", c) for c in text)
        text = "".join(ordinary).translate(_PLAIN_PUNCTUATION)
    return text.casefold()


def unmarked(text: str) -> str:
    """A number or a date without its raised footnote mark."""
    return text if text.isascii() else _FOOTNOTE.sub("", text)


def raised(text: str) -> str:
    return text.translate(str.maketrans("0123456789()", _RAISED))


def folded(name: str) -> str:
    """A name without its letter case, spaces and underscores."""
    return unicodedata.normalize("NFKC", plain(name)).replace(" ", "").replace("_", "")


def quoted(text: str, most: int = 60) -> str:
    """A cell as a message shows it."""
    return repr(text if len(text) <= most else text[: most - 3] + "...")


def counted(count: int, noun: str) -> str:
    """A count with its noun: 1 line, 2 lines."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
