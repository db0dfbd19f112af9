"""The documented interface as lines of text. `python -m support.surface`, in `tests`, pins what is new."""

import inspect
from pathlib import Path
from typing import get_args

import typer
from pydantic import BaseModel

from support.documented import members, public
from zoo.cli import app
from zoo.runs.registry import model_class, summaries

PINNED = Path(__file__).parents[1] / "core" / "public.txt"

_POSITIONAL = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)


def surface():
    """Each command, model, function and class, with the words that it takes or offers."""
    found = dict(_commands("zoo", typer.main.get_command(app)))
    for name in summaries():
        model = model_class(name)
        if model.__module__.startswith("zoo.models."):
            found[f"options of {name}"] = list(_options(model))
    for path, thing in public().items():
        found |= _members(path, thing)
    return found


def pinned():
    lines = (line.partition(":") for line in PINNED.read_text(encoding="utf-8").splitlines())
    return {key: words.split() for key, _, words in lines}


def missing(wanted, found):
    """What one listing has and the other lacks."""
    lacking = [key for key in wanted if key not in found]
    return lacking + [
        f"{key}: {word}" for key in wanted if key in found for word in wanted[key] if word not in found[key]
    ]


def pin(found):
    """It only adds. To withdraw a name, delete it from the list by hand."""
    merged = pinned()
    for key, words in found.items():
        merged[key] = list(dict.fromkeys([*words, *merged.get(key, ())]))
    lines = (" ".join([f"{key}:", *words]) + "\n" for key, words in sorted(merged.items()))
    PINNED.write_text("".join(lines), encoding="utf-8", newline="\n")


def _commands(path, command):
    if hasattr(command, "commands"):
        for name, inner in command.commands.items():
            yield from _commands(f"{path} {name}", inner)
    else:
        yield path, [flag for one in command.params for flag in one.opts if flag.startswith("--")]


def _options(model, prefix=""):
    for name, field in model.model_fields.items():
        yield prefix + name
        for kind in (field.annotation, *get_args(field.annotation)):
            if inspect.isclass(kind) and not get_args(kind) and issubclass(kind, BaseModel):
                yield from _options(kind, f"{prefix}{name}.")


def _members(path, thing):
    if not inspect.isclass(thing):
        return {f"{path}()": _arguments(thing)}
    if path.startswith("zoo.models."):
        return {path: []}
    if hasattr(thing, "_fields"):
        return {f"{path}()": _arguments(thing)}
    shown = members(thing)
    methods = {name: member for name, member in shown.items() if inspect.isfunction(member)}
    return {path: list(shown)} | {f"{path}.{name}()": _arguments(method) for name, method in methods.items()}


def _arguments(function):
    """A positional argument carries its place, which must not change either."""
    given = [one for one in inspect.signature(function).parameters.values() if one.name != "self"]
    return [f"{one.name}@{at}" if one.kind in _POSITIONAL else one.name for at, one in enumerate(given)]


if __name__ == "__main__":
    pin(surface())
