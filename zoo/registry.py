"""Finding models by name. Listing them imports none, and so no JAX."""

from __future__ import annotations

import ast
import importlib.util
import sys
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import TYPE_CHECKING

from zoo.errors import InputError, unknown

if TYPE_CHECKING:
    from zoo.contract import Model

MODELS = "zoo.models"
KINDS = "zoo.kinds"
"""The entry points of model classes that a TOML file declares with `kind = ...`."""


def summaries() -> dict[str, str]:
    """Each registered model's name, and the first line of its module's docstring."""
    return {name: _summary(point) for name, point in _points(MODELS).items()}


def model_class(name: str) -> type[Model]:
    """The model behind a registered name or a `file.py:Name`."""
    path, colon, attribute = name.rpartition(":")
    if colon and path.endswith(".py"):
        return _from_file(Path(path), attribute)
    if name.endswith(".py"):
        raise InputError(f"Name the model in the file too, as in {name}:MyModel.")
    points = _points(MODELS)
    point = points.get(name) or points.get(name.strip().lower().replace("_", "-"))
    if point is None:
        raise unknown("model", name, points)
    return point.load()


def kind_class(kind: str) -> type[Model]:
    """The class that reads files of this `kind`."""
    points = _points(KINDS)
    if kind not in points:
        raise unknown("kind", kind, points)
    return points[kind].load()


def registered_class(name: str) -> type[Model] | None:
    """The model or kind that a stored run names. A stored run never makes us import a file."""
    point = (_points(KINDS) | _points(MODELS)).get(name)
    return point.load() if point else None


def _points(group: str) -> dict[str, EntryPoint]:
    return {point.name: point for point in sorted(entry_points(group=group), key=lambda point: point.name)}


def _summary(point: EntryPoint) -> str:
    try:
        spec = importlib.util.find_spec(point.module)
        source = Path(spec.origin).read_bytes() if spec and spec.origin else b""
        return (ast.get_docstring(ast.parse(source)) or "").partition("\n")[0]
    except (ImportError, OSError, SyntaxError) as error:
        return f"(cannot be loaded: {error})"


def _from_file(path: Path, attribute: str) -> type[Model]:
    from zoo.contract import Model

    spec = importlib.util.spec_from_file_location(f"zoo_user_{path.stem}", path) if path.is_file() else None
    if spec is None or spec.loader is None:
        raise InputError(f"There is no file {path}.")
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    found = {
        name: value
        for name, value in vars(module).items()
        if isinstance(value, type) and issubclass(value, Model) and value is not Model
    }
    if attribute not in found:
        raise unknown("model", attribute, found, str(path))
    return found[attribute]
