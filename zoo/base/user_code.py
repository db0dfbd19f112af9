"""Users' Python files: importing one, and pointing at the line of it that failed."""

import ast
import importlib.util
import inspect
import linecache
import sys
import sysconfig
import textwrap
import time
import traceback
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

from zoo.base.errors import InputError

_OURS = Path(__file__).resolve().parents[1]
_LIBRARIES = (
    _OURS,
    *((_OURS / link).resolve() for link in ("kernels", "models")),
    *(Path(sysconfig.get_path(name)).resolve() for name in ("stdlib", "purelib", "platlib")),
)

_STARTED = time.time()

_folders: dict[Path, float] = {}
"""When `import_file` last ran a file of each folder."""
_siblings: set[str] = set()
_appended: list[Path] = []


class UserCodeError(InputError):
    """An error that a user's own code raised. Its cause has the whole traceback."""


def import_file(path: Path) -> ModuleType:
    """Run a file as a module that can import the files beside it. Its own name hides no other module."""
    if not path.is_file():
        raise InputError(f"There is no file {path}.")
    file = path.resolve()
    spec = importlib.util.spec_from_file_location(f"zoo_user_{path.stem}", file)
    assert spec is not None
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    _folders[file.parent] = time.time()
    with _beside(file.parent), blamed():
        # From the source, because cached bytecode misses an edit within the same second.
        exec(compile(file.read_bytes(), file, "exec", dont_inherit=True), vars(module))
    return module


@contextmanager
def blamed(function: Any = None) -> Iterator[None]:
    """Turn an error of the user's code into one that names its line, or else that of `function`."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        code = _code_of(function)
        place = _place(error, code and code.co_filename) or (code and (code.co_filename, code.co_firstlineno))
        if not place:
            raise
        raise _located(error, *place) from error


def from_imported_file(error: Exception) -> UserCodeError | None:
    """The plain form of an error that passed through a file that `import_file` ran, or one beside it."""
    place = _place(error)
    return (
        _located(error, *place) if place and _folders.keys() & set(Path(place[0]).resolve().parents) else None
    )


def is_users(module: str) -> bool:
    """Whether a module that has been imported is a script, a notebook or a file of the user's own."""
    file = getattr(sys.modules.get(module), "__dict__", {}).get("__file__")
    return module.partition(".")[0] not in ("zoo", *sys.stdlib_module_names) and not (
        file and _is_library(file)
    )


def source_of(function: FunctionType) -> str:
    """A function's source, without layout, comments and docstring.

    If the source is gone, or was edited after it may have been imported, a token that no other function shares.
    """
    file = Path(inspect.getfile(inspect.unwrap(function))).resolve()
    imported = max(_folders.get(folder, _STARTED) for folder in file.parents)
    with suppress(OSError):
        if not file.exists() or file.stat().st_mtime <= imported:  # a notebook's cell is no file
            return _normalised(textwrap.dedent(inspect.getsource(function)))
    return vars(function).setdefault("zoo_token", uuid.uuid4().hex)


def _normalised(source: str) -> str:
    try:
        statement = ast.parse(source).body[0]
    except SyntaxError:  # a lambda within a longer statement
        return source
    if isinstance(statement, ast.FunctionDef) and ast.get_docstring(statement):
        del statement.body[0]
    return ast.unparse(statement)


@contextmanager
def _beside(folder: Path) -> Iterator[None]:
    # Another folder's `helpers.py`, or this one's before an edit, must not stand in for today's.
    for name in _siblings | _imported_from(_appended):
        sys.modules.pop(name, None)
    _siblings.clear()
    before = set(sys.modules)
    sys.path.insert(0, str(folder))
    importlib.invalidate_caches()
    writes_none, sys.dont_write_bytecode = sys.dont_write_bytecode, True  # it would miss a quick edit
    try:
        yield
    finally:
        sys.dont_write_bytecode = writes_none
        sys.path.remove(str(folder))
        _append(folder)
        for name in set(sys.modules) - before:
            file = vars(sys.modules[name]).get("__file__")
            if file and folder in Path(file).parents and not _is_library(file):
                _siblings.add(name)


def _append(folder: Path) -> None:
    """For imports inside functions: last on the path, so that it hides nothing, but before earlier such folders."""
    earlier = [other for other in _appended if str(other) in sys.path]
    for other in earlier:
        sys.path.remove(str(other))
    is_reached = any(Path(entry).resolve() == folder for entry in sys.path)
    _appended[:] = dict.fromkeys(earlier if is_reached else [folder, *earlier])
    sys.path.extend(map(str, _appended))


def _imported_from(folders: list[Path]) -> set[str]:
    """The user's modules that were found by searching these folders."""
    starts = tuple(map(str, folders))
    return {
        name
        for name, module in list(sys.modules.items())
        if (file := getattr(module, "__dict__", {}).get("__file__") or "").startswith(starts)
        and Path(file).parents[name.count(".") + (Path(file).stem == "__init__")] in folders
        and not name.startswith(("__", "zoo_user_"))
        and is_users(name)
    }


def _code_of(function: Any) -> Any:
    while inner := next(
        filter(None, (getattr(function, n, None) for n in ("__wrapped__", "func", "fn"))), None
    ):
        function = inner
    return getattr(function, "__code__", None)


def _is_library(file: str) -> bool:
    if file.startswith("<"):
        return file not in linecache.cache  # which holds a notebook's cells
    return "site-packages" in Path(file).parts or not set(_LIBRARIES).isdisjoint(Path(file).resolve().parents)


def _place(error: BaseException, own_file: str | None = None) -> tuple[str, int] | None:
    if isinstance(error, SyntaxError) and error.filename and error.lineno:
        return str(error.filename), error.lineno
    frames = reversed(traceback.extract_tb(error.__traceback__))
    frame = next((f for f in frames if f.filename == own_file or not _is_library(f.filename)), None)
    return (frame.filename, frame.lineno or 0) if frame else None


def _located(error: Exception, file: str, line: int) -> UserCodeError:
    linecache.checkcache(file)
    cause = error.msg if isinstance(error, SyntaxError) else str(error).strip().partition("\n")[0]
    text = linecache.getline(file, line).strip()
    return UserCodeError(
        f"{file}, line {line}: {type(error).__name__}: {cause}" + f"\n    {text}" * bool(text)
    )
