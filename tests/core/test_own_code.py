"""A user edits a notebook or a file, and fits again. Nothing from before the edit may be served."""

import sys
from concurrent.futures import ThreadPoolExecutor
from types import ModuleType
from unittest import mock

import jax
import pytest

import zoo
from support.devices import python
from support.toy import table
from zoo.sampling.own_code import own_digest

pytestmark = pytest.mark.filterwarnings("ignore::zoo.errors.ConvergenceWarning")
NOTEBOOK = """
import functools, types
import jax, numpy as np, numpyro, pandas as pd
from numpyro import distributions as dist
from support.toy import Toy

SHIFT, WEIGHTS, PRIOR, TABLE = 0.0, np.zeros(5000), dist.Normal(0, 1), pd.DataFrame({"a": [1.0]})
CHOICES, SETTINGS, helpers = {"a": [1], "b": {"x", "y"}}, types.SimpleNamespace(a=1), types.ModuleType("helpers")
helpers.scale, mean = 1, 0

def scaled(by):
    return lambda x: by * x

double = scaled(2)

@functools.cache
@jax.jit
def wrapped():
    return 1

class Mine(Toy):
    def program(self, design):
        super().program(design)
        numpyro.deterministic("shift", SHIFT + design.mean())

    def unused(self):
        return [(WEIGHTS, PRIOR, TABLE, CHOICES, SETTINGS.a, helpers.scale, double, wrapped) for _ in "a"]

    def monitored(self):
        return ["mean", "shift"]
"""


@pytest.fixture
def notebook(monkeypatch):
    module = ModuleType("notebook")
    monkeypatch.setitem(sys.modules, "notebook", module)
    exec(NOTEBOOK, vars(module))
    return module


@pytest.mark.parametrize(
    "edit",
    [
        "SHIFT = 1e-300",
        "WEIGHTS[2500] = 1",
        "PRIOR = dist.Normal(0, 2)",
        "TABLE.iloc[0, 0] = 2",
        "CHOICES['a'].append(2)",
        "SETTINGS.a = 2",
        "helpers.scale = 2",
        "double = scaled(3)",
        "wrapped = functools.cache(jax.jit(lambda: 2))",
        "Mine.program = lambda self, design: None",
    ],
)
def test_an_edit_that_the_model_reaches_changes_its_digest(notebook, edit):
    before = own_digest(notebook.Mine)
    exec("mean = other = 1", vars(notebook))
    assert own_digest(notebook.Mine) == before
    exec(edit, vars(notebook))
    assert own_digest(notebook.Mine) != before


def test_fits_and_batches_follow_an_edited_constant(notebook, tmp_path):
    def shift_in_batch():
        with ThreadPoolExecutor(1) as thread:
            found = zoo.batch(notebook.Mine(), executor=thread, out=tmp_path, reports=False, **short)
        return found.table.set_index("parameter")["mean"]["shift"], found.counts["skipped"]

    short = {"draws": 8, "warmup": 8}
    assert [shift_in_batch(), shift_in_batch()] == [(0, 0), (0, 1)]
    notebook.SHIFT = 3.0
    assert (zoo.fit(notebook.Mine(), **short).posterior["shift"] == 3).all()
    assert shift_in_batch() == (3, 0)


FUNCTION = """
def shifted(level, _):
    return level + SHIFT, None

def model(y=None):
    mean = numpyro.sample("mean", dist.Normal(0, 1))
    numpyro.deterministic("shift", jax.lax.scan(shifted, 0.0, length=2)[0])
    numpyro.sample("y", dist.Normal(mean, 1), obs=y)
"""


def test_a_plain_function_is_known_by_its_code(notebook):
    exec(FUNCTION, vars(notebook))

    def name():
        return zoo.batch(notebook.model, table(), dry_run=True).fits.index[0]

    first = name()
    assert name() == first
    exec(FUNCTION.replace("Normal(0, 1)", "Normal(0, 2)"), vars(notebook))
    assert name() != first


@pytest.mark.slow
def test_a_constant_inside_a_scan_is_followed_too(notebook, monkeypatch):
    monkeypatch.setattr(jax, "clear_caches", mock.Mock(wraps=jax.clear_caches))
    exec(FUNCTION, vars(notebook))
    for shift in (1.0, 3.0):
        notebook.SHIFT = shift
        fit = zoo.fit(notebook.model, table(), sampler="gibbs", draws=8, warmup=8)
        assert (fit.posterior["shift"] == 2 * shift).all()
    assert jax.clear_caches.call_count == 1


@pytest.mark.slow
def test_a_function_from_a_notebook_travels_to_a_worker(notebook, monkeypatch):
    monkeypatch.setitem(sys.modules, "__main__", notebook)
    notebook.__name__ = "__main__"
    exec(FUNCTION.replace("SHIFT", "1.5"), vars(notebook))
    found = zoo.batch(notebook.model, table(), sampler="gibbs", draws=8, warmup=8, workers=1)
    assert found.counts["done"] == 1


@pytest.mark.slow
def test_every_process_finds_the_same_digest():
    script = f"{NOTEBOOK}\nfrom zoo.sampling.own_code import own_digest\nprint(own_digest(Mine()))"
    assert python("-c", script, PYTHONHASHSEED="1") == python("-c", script, PYTHONHASHSEED="2")
