"""The floor plan."""

import ast
import graphlib
from importlib.resources import files

import pytest

from zoo.runs.registry import model_class, summaries

ROOMS = {"options", "program", "samplers", "analysis", "figures", "data", "paper", "model"}
BUNDLED = [name for name in summaries() if files("zoo.models").joinpath(name.replace("-", "_")).is_dir()]


@pytest.mark.parametrize("name", BUNDLED)
def test_every_model_folder_has_the_same_rooms(name):
    package = f"zoo.models.{name.replace('-', '_')}"
    assert {file.name.removesuffix(".py") for file in files(package).iterdir()} >= ROOMS
    model = model_class(name)
    assert model.__module__ == f"{package}.model"
    assert not set(vars(model).get("__annotations__", {})) & set(model.model_fields), (
        "options go in options.py"
    )


def test_no_modules_import_each_other_in_a_circle():
    """Import-linter sees circles among siblings. This also sees those through a package's `__init__`."""
    files_by_module = dict(source_files("zoo", files("zoo")))
    imports = {name: set() for name in files_by_module}
    for name, file in files_by_module.items():
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                imports[name] |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                inner = [f"{node.module}.{alias.name}" for alias in node.names]
                imports[name] |= {one if one in files_by_module else node.module for one in inner}
    assert len(imports) > 200
    graphlib.TopologicalSorter(imports).prepare()


def source_files(package, folder):
    for entry in folder.iterdir():
        if entry.is_dir():
            yield from source_files(f"{package}.{entry.name}", entry)
        elif entry.name.endswith(".py"):
            yield f"{package}.{entry.name}".removesuffix(".py").removesuffix(".__init__"), entry
