"""Run files and model files, as editors, word processors and Windows save them."""

import re
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Any

from zoo.base.errors import InputError
from zoo.data import limits
from zoo.data.text import encodings_to_try

# Strings and comments match first, so that what is mended is only ever outside them.
_TOKEN = re.compile(
    r'''(?P<kept>\#[^\n]*|"""(?s:\\.|[^\\])*?"{3,5}|\'\'\'(?s:.*?)\'{3,5}|'[^'\n]*')'''
    r"""|(?P<folder>"(?:[A-Za-z]:|\.\.?)?(?:[^"\n\\]*\\)+")(?=[ \t]*(?:[,\]}][^"\n]*)?(?:\#[^\n]*)?$)"""
    r"""|(?P<string>"(?:\\.|[^"\\\n])*")"""
    r"""|[“”„«"](?P<smart>[^"“”»\n]*)[“”»"]|[‘’‚](?P<single>[^‘’\n]*)[‘’']"""
    r"""|(?P<blank>[^\S\n\t ])|(?P<invisible>[\u200b\u2060\ufeff]|^```\w*[ \t]*$)|(?P<minus>[−–](?=\d))"""
    r"""|(?<=[=\s,\[])(?P<truth>True|TRUE|False|FALSE)(?=[ \t]*(?:[,\]}\#]|$))""",
    re.MULTILINE,
)
_PATH = re.compile(
    r"([A-Za-z]:|\.\.?|~)\\.*|.*\.(csv|tsv|txt|dat|xls[xmb]?|ods|dta|parquet|toml|py(:\w+)?)", re.I
)
_PATH_KEY = re.compile(r"\b(file|out|data|model|folder|path)[ \t]*=[ \t]*$")
_DEEP_KEY = re.compile(r"""^[ \t\[]*(?:[^.=\n#,]+\.){40}""", re.MULTILINE)
_HINTS = (
    (r"=\s*-?\d+,\d+\s*(#.*)?$", "Write decimals with a point."),
    (r"=\s*-?\.\d|=\s*-?\d+\.\s*$", "A number needs a digit on each side of its point."),
    (r"=\s*(#.*)?$", "The value is missing."),
    (r"^\s*[\w.]+\s*:", "Write key = value, with an equals sign."),
    (r"^\s*(//|%|;)", "A comment begins with #."),
    (r";\s*$", "Leave out the semicolon."),
    (r"""=\s*\[?[^"'\[{]*[^\W\d][^"']*$""", 'Text and dates need quotation marks, as in start = "1966Q3".'),
)


def read_toml(path: str | Path) -> dict[str, Any]:
    """The contents of a TOML file. Smart quotes, no-break spaces and Windows paths are taken as meant."""
    path = Path(path)
    limits.check_file(path, limits.TOML_BYTES)
    text = _TOKEN.sub(_mended, _decoded(path).replace("\r\n", "\n").replace("\r", "\n"))
    try:
        if _DEEP_KEY.search(text):
            raise RecursionError
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path} nests its tables or lists too deeply.") from None
    except ValueError as error:
        raise _explained(path, text, str(error)) from None


def _decoded(path: Path) -> str:
    raw = path.read_bytes()
    for encoding in encodings_to_try(raw[:4096]):
        with suppress(UnicodeError):
            text = raw.decode(encoding)
            if "\0" not in text and not text.startswith("{\\rtf"):
                return text
    raise InputError(f"{path} is not plain text. Save it as text, in UTF-8.")


def _mended(token: re.Match[str]) -> str:
    kind = str(token.lastgroup)
    text = token[kind]
    if kind in ("smart", "single"):
        return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'
    if kind in ("string", "folder") and "\\" in text and "\\" in text.replace("\\\\", ""):
        # "data\new.csv" is valid TOML, with a line break in it, but nobody means that.
        before = token.string[max(0, token.start() - 40) : token.start()]
        is_path = kind == "folder" or _PATH.fullmatch(text[1:-1]) or _PATH_KEY.search(before)
        only_unicode = "\\" not in re.sub(r"\\\\|\\u[0-9a-fA-F]{4}", "", text)
        return text.replace("\\", "\\\\") if is_path and not only_unicode else text
    return {"blank": " ", "invisible": "", "minus": "-", "truth": text.lower()}.get(kind, text)


def _explained(path: Path, text: str, message: str) -> InputError:
    lines = text.rstrip("\n").split("\n")
    cause, _, place = message.partition(" (at ")
    found = re.match(r"line (\d+)", place)
    if not found and not place:
        return InputError(f"{path} is not valid TOML: {cause[:80]}.")
    number = min(int(found[1]), len(lines)) if found else len(lines)
    line = "".join(letter if letter.isprintable() else " " for letter in lines[number - 1][:150]).strip()
    if "overwrite" in cause or "twice" in cause:
        hint = "A key or a table may be given only once."
    elif "\\" in cause or "hex value" in cause:
        hint = "Put text with backslashes in 'single quotes'."
    else:
        hint = next((hint for pattern, hint in _HINTS if re.search(pattern, line)), "")
    return InputError(f"{path}, line {number}: {cause}. {hint}".rstrip() + f"\n    {line}")
