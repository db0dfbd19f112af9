"""Package attributes that import their module on first use."""

import time
from collections.abc import Callable, Mapping, Sequence
from importlib import import_module
from typing import Any

FIRST_IMPORT = time.time()
"""If the zoo's files change after this, the modules loaded before and after may not belong together."""
__memos__ = ("FIRST_IMPORT",)


def lazy_names(package: str, names_by_module: Mapping[str, Sequence[str]]) -> Callable[[str], Any]:
    """A `__getattr__` for `package`. The modules themselves load on first use too."""
    homes = {name: module for module, names in names_by_module.items() for name in names}

    def attribute(name: str) -> Any:
        if name in names_by_module:
            return import_module(f"{package}.{name}")
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(import_module(f"{package}.{homes[name]}"), name)

    return attribute
