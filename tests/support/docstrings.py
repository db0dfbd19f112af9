"""The manual's reference pages, made from docstrings. `python -m support.docstrings`, in `tests`, writes them."""

import inspect
import re
import textwrap
from importlib import import_module
from itertools import groupby

from support import ROOT
from support.documented import members, public

_SECTION = re.compile(r"^(Args|Attributes|Returns|Raises|Examples?):\n", re.MULTILINE)
_GIVEN = "Examples assume `zoo`, `np`, `jnp` and `jax`. The page is generated from the docstrings."
_OPENINGS = {
    "docs/reference.md": "# Reference\n\nThe public functions and classes, apart from the [kernels](kernels.md).",
    "docs/kernels.md": "# Kernels\n\nPure JAX functions of float64 arrays, for models and samplers of your own.",
}


def entries():
    """Each public thing once, under its shortest path; a kernel under its own module's."""
    by_thing = {}
    for path in sorted(public(), key=lambda path: (not path.startswith("zoo.kernels"), len(path))):
        by_thing.setdefault(public()[path], []).append(path)
    found = [(paths[0], thing, paths[1:]) for thing, paths in by_thing.items()]
    return sorted(found, key=lambda entry: entry[0].lower().rpartition(".")[::2])


def sections(thing):
    """A docstring's parts by heading. The opening text stands under the empty one."""
    opening, *rest = _SECTION.split(inspect.getdoc(thing) or "")
    return {"": opening.strip()} | {
        title.removesuffix("s") if title == "Examples" else title: textwrap.dedent(body).strip()
        for title, body in zip(rest[::2], rest[1::2], strict=True)
    }


def pages():
    parts = {page: [f"{opening}\n{_GIVEN}"] for page, opening in _OPENINGS.items()}
    for module, found in groupby(entries(), key=lambda entry: entry[0].rpartition(".")[0]):
        is_kernel = module.startswith("zoo.kernels")
        page = parts["docs/kernels.md" if is_kernel else "docs/reference.md"]
        page.append(f"## `{module}`")
        if is_kernel:
            page.extend(_body(import_module(module)))
        for path, thing, other_paths in found:
            page.extend(_entry(path, thing, other_paths))
    return {page: "\n\n".join(filter(None, texts)) + "\n" for page, texts in parts.items()}


def _entry(path, thing, other_paths):
    name = path.rpartition(".")[2]
    yield f"### `{name}`"
    if path.startswith("zoo.models.") and hasattr(thing, "samplers"):
        yield f"The model [`{thing.name}`](models/{thing.name}.md). Its keyword arguments are its options."
        return
    if inspect.isroutine(thing) or _is_built_by_users(thing):
        yield f"`{_call(name, thing)}`"
    yield from _body(thing)
    if other_paths:
        yield "Also " + ", ".join(f"`{other}`" for other in other_paths) + "."
    if inspect.isclass(thing):
        yield "\n".join(_member_lines(thing))


def _is_built_by_users(kind):
    return hasattr(kind, "_fields") or "Args" in sections(kind)


def _member_lines(kind):
    for name, member in members(kind).items():
        function = getattr(member, "fget", None) or getattr(member, "func", None)
        method = getattr(member, "__func__", member)
        if function:
            yield f"- `.{name}`: {_flowing(function)}".rstrip(": ")
        elif inspect.isfunction(method):
            yield f"- `.{_call(name, method)}`: {_flowing(method)}".rstrip(": ")
        elif not re.search(rf"\b{name}\b", inspect.getdoc(kind) or ""):
            field = getattr(kind, "model_fields", {}).get(name)
            yield f"- `.{name}`: {getattr(field, 'description', None) or ''}".rstrip(": ")


def _flowing(method):
    parts = sections(method)
    words = [parts[""], *(f"`{name}`: {text}" for name, text in _items(parts.get("Args", "")))]
    words += [f"Returns: {parts['Returns']}"] if "Returns" in parts else []
    return " ".join(" ".join(words).split())


def _call(name, function):
    """The signature without annotations, whose text differs between versions of Python and of the libraries."""

    def bare(one):
        is_plain = one.default is one.empty or isinstance(
            one.default, bool | int | float | str | tuple | None
        )
        return one.replace(annotation=one.empty, default=one.default if is_plain else ...)

    given = inspect.signature(function).parameters.values()
    signature = inspect.Signature([bare(one) for one in given if one.name not in ("self", "cls")])
    return f"{name}{signature}".replace("Ellipsis", "...")


def _items(text):
    for item in re.split(r"\n(?=\S)", text) if text else ():
        name, _, meaning = item.partition(":")
        yield name, " ".join(meaning.split())


def _body(thing):
    for title, text in sections(thing).items():
        if title in ("Args", "Attributes", "Raises"):
            yield "Raises:" if title == "Raises" else ""
            yield "\n".join(f"- `{name}`: {meaning}" for name, meaning in _items(text))
        elif title == "Example":
            about, prompt, code = text.partition(">>>")
            yield about.strip()
            yield "```pycon\n" + re.sub(r" +# doctest:.*", "", prompt + code) + "\n```"
        elif title == "Returns":
            yield "Returns: " + " ".join(text.split())
        else:
            yield text


if __name__ == "__main__":
    for page, text in pages().items():
        (ROOT / page).write_text(text, encoding="utf-8", newline="\n")
