"""A library may change its private names in any release, so the source reads none."""

import ast
import re

import pytest

from support import ROOT

# Python documents these: `os._exit`, and the methods of a named tuple.
PUBLIC = {"_exit", "_asdict", "_field_defaults", "_fields", "_make", "_replace"}
LOOKUPS = {"getattr", "hasattr", "get", "import_module"}
PRIVATE = re.compile(r"_[A-Za-z]\w*")


def defined(node):
    if isinstance(node, ast.FunctionDef | ast.ClassDef):
        return [node.name]
    if isinstance(node, ast.Name | ast.Attribute) and isinstance(node.ctx, ast.Store):
        return [node.id if isinstance(node, ast.Name) else node.attr]
    return []


def read(node):
    """Attributes, imported names, and the texts by which either is looked up."""
    if isinstance(node, ast.Attribute):
        return [node.attr]
    if isinstance(node, ast.Import | ast.ImportFrom):
        paths = [getattr(node, "module", None) or "", *(alias.name for alias in node.names)]
        return ".".join(paths).split(".")
    if isinstance(node, ast.Call) and getattr(node.func, "id", getattr(node.func, "attr", "")) in LOOKUPS:
        texts = [str(argument.value) for argument in node.args[:2] if isinstance(argument, ast.Constant)]
        return ".".join(texts).split(".")
    return []


def running(node):
    """All nodes but those that only a type checker sees."""
    yield node
    is_for_types = isinstance(node, ast.If) and getattr(node.test, "id", "") == "TYPE_CHECKING"
    for child in node.orelse if is_for_types else ast.iter_child_nodes(node):
        yield from running(child)


def foreign_private_names(sources):
    nodes = [(name, node) for name, source in sources.items() for node in running(ast.parse(source))]
    ours = {word for _, node in nodes for word in defined(node)} | PUBLIC
    return [
        f"{name}:{node.lineno} {word}"
        for name, node in nodes
        for word in read(node)
        if PRIVATE.fullmatch(word) and word not in ours
    ]


def test_the_source_reads_no_private_name_of_a_library():
    files = [file for room in ("zoo", "models", "kernels") for file in (ROOT / room).rglob("*.py")]
    assert foreign_private_names({file: file.read_text(encoding="utf-8") for file in files}) == []


@pytest.mark.parametrize(
    "line",
    [
        "numpyro.primitives._PYRO_STACK",
        "from jax._src import core",
        "from numpyro.distributions.distribution import _VALIDATION_ENABLED",
        "getattr(traced, '_lowering')",
        "sys.modules.get('jax._src.xla_bridge')",
    ],
)
def test_the_scan_finds_each_way_of_reading_one(line):
    assert len(foreign_private_names({"file": line})) == 1
