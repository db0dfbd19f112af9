"""Package attributes that import their module on first use."""

import ast
import inspect
import sys
from collections.abc import Callable
from importlib import import_module
from typing import Any


def lazy_exports(package: str) -> tuple[Callable[[str], Any], list[str]]:
    """The `__getattr__` and `__all__` of a package that imports its names under `if TYPE_CHECKING:`."""
    statements = ast.parse(inspect.getsource(sys.modules[package])).body
    imports = next(statement.body for statement in statements if isinstance(statement, ast.If))
    homes = {
        alias.name: str(line.module)
        for line in imports
        if isinstance(line, ast.ImportFrom)
        for alias in line.names
    }

    def attribute(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        if homes[name] == package:
            return import_module(f"{package}.{name}")
        return getattr(import_module(homes[name]), name)

    return attribute, sorted(homes)
