"""The Python names that the manual and the notebooks show."""

import inspect
import json
import re
from dataclasses import fields, is_dataclass
from functools import cache
from importlib import import_module
from pkgutil import resolve_name

from support import ROOT
from support.manual import PAGES, text_of

GENERATED = {"docs/reference.md", "docs/kernels.md"}

_KEYS_OF_RECORDS = {"files", "sources"}

WHOLE_MODULES = ["zoo", "zoo.blocks", "zoo.report", "zoo.report.plots", "zoo.distributions"]
KERNELS = [
    f"zoo.kernels.{name}"
    for name in (
        "statespace",
        "kalman",
        "smoother",
        "time_parallel",
        "banded",
        "affine",
        "conjugate",
        "volatility",
        "gibbs",
    )
]
"""All of these modules' `__all__` is public. Of other modules, only what a page shows is."""


@cache
def written_text():
    """All pages but the generated ones, and the notebooks."""
    notebooks = (
        json.loads(file.read_text(encoding="utf-8")) for file in (ROOT / "notebooks").glob("*.ipynb")
    )
    cells = ["".join(cell["source"]) for notebook in notebooks for cell in notebook["cells"]]
    return "\n".join([*(text_of(page) for page in PAGES if page not in GENERATED), *cells])


def shown_paths():
    """Dotted paths, and the names of import statements. A quoted path names a group of entry points."""
    paths = set(re.findall(r"(?<![\w./\"-])zoo(?:\.\w+)+", written_text())) - {"zoo.kinds"}
    for module, names in re.findall(r"from (zoo[\w.]*) import ([\w, ]+)", written_text()):
        paths |= {f"{module}.{name.strip()}" for name in names.split(",")}
    return paths


@cache
def public():
    """Each public function and class by its path. A path that a page shows in vain raises here."""
    found = {path: resolve_name(path) for path in shown_paths()}
    for path, module in list(found.items()):
        if inspect.ismodule(module):
            used = re.findall(rf"(?<![\w./]){path.rpartition('.')[2]}\.(\w+)\(", written_text())
            names = getattr(module, "__all__", [name for name in used if hasattr(module, name)])
            found |= {f"{path}.{name}": getattr(module, name) for name in names if _is_named(name)}
    for path in [*WHOLE_MODULES, *KERNELS]:
        module = import_module(path)
        found |= {f"{path}.{name}": getattr(module, name) for name in module.__all__}
    return {path: found[path] for path in sorted(found) if _is_ours(found[path])}


def members(kind):
    """The attributes and methods that a page or the class's own docstring names."""
    ours = [base for base in reversed(kind.__mro__) if base.__module__.startswith("zoo.")]
    found = {name: member for base in ours for name, member in vars(base).items()}
    found |= dict.fromkeys(getattr(kind, "model_fields", ()))
    found |= dict.fromkeys(field.name for field in fields(kind)) if is_dataclass(kind) else {}
    about = inspect.getdoc(kind) or ""
    listed = re.findall(r"\w+", " ".join(re.findall(r"^    (\w[\w, ]*):", about, re.MULTILINE)))
    found = dict.fromkeys(listed) | found
    shown = {*listed, *getattr(kind, "model_fields", ()), *re.findall(r"[`.](\w+)", about)}
    names = (name for name in sorted(found) if not name.startswith(("_", "model_")))
    return {name: found[name] for name in names if name in shown or _is_named(name)}


def _is_named(name):
    return (
        name not in _KEYS_OF_RECORDS
        and re.search(rf"`{name}[`(]|[\w)\]]\.{name}\b", written_text()) is not None
    )


def _is_ours(thing):
    return (inspect.isclass(thing) or inspect.isroutine(thing)) and thing.__module__.startswith("zoo.")
