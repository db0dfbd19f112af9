"""The reference pages, and the docstrings that they are made from."""

import doctest
import inspect
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import zoo
from support.docstrings import entries, pages, sections
from support.manual import text_of

FUNCTIONS = {path: thing for path, thing, _ in entries() if inspect.isroutine(thing)}


def test_the_pages_are_up_to_date():
    for page, text in pages().items():
        assert text_of(page) == text, "in tests, run: python -m support.docstrings"


def test_every_function_explains_its_arguments_and_has_an_example():
    lacking = {}
    for path, function in FUNCTIONS.items():
        parts = sections(function)
        explained = re.findall(r"\w+", " ".join(re.findall(r"^(\S[^:]*):", parts.get("Args", ""), re.M)))
        lacking[path] = [name for name in inspect.signature(function).parameters if name not in explained]
        lacking[path] += ["an example"] * ("Example" not in parts)
    assert {path: what for path, what in lacking.items() if what} == {}


@pytest.mark.slow
def test_the_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    for path, thing, _ in entries():
        given = {"zoo": zoo, "np": np, "jnp": jnp, "jax": jax}
        runner.run(doctest.DocTestParser().get_doctest(thing.__doc__ or "", given, path, None, 0))
    assert runner.tries > len(FUNCTIONS)
    assert runner.failures == 0
