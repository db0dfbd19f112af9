"""The public interface as lines of text. `python tests/support/surface.py` adds what is new to the pinned list."""

import inspect
from dataclasses import fields, is_dataclass
from importlib import import_module
from pathlib import Path
from typing import get_args

import typer
from pydantic import BaseModel

from zoo.cli import app
from zoo.runs.registry import model_class, summaries

PINNED = Path(__file__).parents[1] / "core" / "public.txt"
PACKAGES = ["zoo", "zoo.data", "zoo.distributions", "zoo.evidence", "zoo.forecasting", "zoo.report"]

_POSITIONAL = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)


def surface():
    """Each command, model, function and class, with the words that it takes or offers."""
    found = dict(_commands("zoo", typer.main.get_command(app)))
    packages = list(PACKAGES)
    for name in summaries():
        model = model_class(name)
        if not model.__module__.startswith("zoo.models."):
            continue
        found[f"options of {name}"] = list(_options(model))
        packages.append(".".join(model.__module__.split(".")[:3]))
    for package in packages:
        module = import_module(package)
        found[package + ".*"] = sorted(module.__all__)
        for name in module.__all__:
            found |= _members(f"{package}.{name}", getattr(module, name))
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
    if inspect.isfunction(thing):
        return {f"{path}()": _arguments(thing)}
    if not inspect.isclass(thing) or path.startswith("zoo.models."):
        return {}
    ours = [base for base in reversed(thing.__mro__) if base.__module__.startswith("zoo.")]
    members = {name: member for base in ours for name, member in vars(base).items()}
    names = {*members, *getattr(thing, "model_fields", ())}
    names |= {field.name for field in fields(thing)} if is_dataclass(thing) else set()
    names = sorted(name for name in names if not name.startswith(("_", "model_")))
    found = {path: names} if names else {}
    for name in names:
        if inspect.isfunction(method := members.get(name)):
            found[f"{path}.{name}()"] = _arguments(method)
    return {key: words for key, words in found.items() if words}


def _arguments(function):
    """A positional argument carries its place, which must not change either."""
    given = [one for one in inspect.signature(function).parameters.values() if one.name != "self"]
    return [f"{one.name}@{at}" if one.kind in _POSITIONAL else one.name for at, one in enumerate(given)]


if __name__ == "__main__":
    pin(surface())
