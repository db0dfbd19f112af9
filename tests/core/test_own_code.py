"""A user edits a notebook or a file, and goes on. Nothing from before the edit may be served."""

import json
import linecache
import os
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from types import ModuleType

import numpy as np
import pytest

import zoo
from support.compiling import compilations
from support.devices import python
from support.pair import simulated
from support.toy import Toy, table
from zoo.base.user_code import blamed, import_file, source_of
from zoo.runs.case import open_case
from zoo.runs.record import require_same_model
from zoo.runs.stored_tables import table_hash

pytestmark = pytest.mark.filterwarnings("ignore::zoo.base.errors.ConvergenceWarning")
SHORT = {"draws": 8, "warmup": 8}
NOTEBOOK = """
import dataclasses, jax, numpy as np, numpyro, zoo
from numpyro import distributions as dist
from scipy import sparse
from support.pair import Pair, system_at
from support.toy import Toy

WEIGHTS, FILE = sparse.csr_matrix(np.eye(2)), None

class Held:
    value = 0.0

def step(level, _):
    return level + WEIGHTS.toarray()[0, 0] + Held.value + (float(FILE.read_text()) if FILE else 0), None

@jax.jit
def shift():
    return jax.lax.scan(step, 0.0, length=1)[0]

class Mine(Toy):
    def program(self, design):
        super().program(design)
        numpyro.deterministic("shift", shift())

    def monitored(self):
        return ["mean", "shift"]

def shifted(y=None):
    numpyro.deterministic("shift", shift())
    numpyro.sample("y", dist.Normal(numpyro.sample("mean", dist.Normal()), 1), obs=y)

class Ahead(Pair):
    def forecaster(self, problem):
        system = lambda key, draw, span: system_at(shift() + draw["offset"])
        return dataclasses.replace(super().forecaster(problem), system=system)

    def integrand(self, problem):
        density = lambda free, arrays: shift() + dist.Normal().log_prob(free["offset"])
        return zoo.Integrand(self.program, self.data, ["offset"], log_density=density)
"""
BLOCKED = """
def plain(y=None):
    numpyro.sample("y", dist.Normal(numpyro.sample("mean", dist.Normal()), 1), obs=y)

def draw(y):
    return dist.Normal(shift() * y.sum() / (1 + y.size), (1 + y.size) ** -0.5)
"""
FUNCTION = """
import numpyro, zoo
from numpyro import distributions as dist

def model(y=None):
    a = numpyro.sample("a", dist.Normal(0, 1))
    b = numpyro.sample("b", dist.Normal(0, 5))
    on = numpyro.sample("on", dist.Bernoulli(0.5))
    sd = numpyro.sample("sd", dist.Uniform(1, 4))
    zoo.restrict("ordered", a < b + 9)
    numpyro.deterministic("total", a + b)
    numpyro.sample("y", dist.Normal(a + 2 * on * b, sd), obs=y)
"""
SWAPPED = FUNCTION.replace("(0, 1)", "(0, 7)").replace("(0, 5)", "(0, 1)").replace("(0, 7)", "(0, 5)")


@pytest.fixture
def notebook(monkeypatch):
    module = ModuleType("notebook")
    monkeypatch.setitem(sys.modules, "notebook", module)
    monkeypatch.setitem(
        linecache.cache, "<cell>", (0, None, NOTEBOOK.splitlines(True), "<cell>")
    )  # as IPython
    exec(compile(NOTEBOOK, "<cell>", "exec"), vars(module))
    return module


def case_of(text):
    names = {"__name__": "notebook"}
    exec(text, names)
    return open_case(zoo.as_model(names["model"])(), table())


@pytest.fixture(scope="module")
def original():
    return case_of(FUNCTION)


def test_a_fit_follows_whatever_a_jitted_scan_reads_and_compiles_nothing_twice(notebook, tmp_path):
    def shift(seed=0):
        return np.unique(zoo.fit(notebook.Mine(), table(seed), **SHORT).posterior["shift"]).item()

    assert shift() == 1
    notebook.WEIGHTS[0, 0], notebook.Held.value, notebook.FILE = 2, 10.0, tmp_path / "number"
    notebook.FILE.write_text("100")
    assert shift() == 112
    notebook.FILE.write_text("-5")
    assert shift() == 7
    notebook.FILE.write_text("100")
    with compilations() as compiled:
        assert shift(seed=1) == 112
    assert compiled == []


def test_a_simulation_follows_a_global(notebook):
    for value in (0.0, 2.0):
        notebook.Held.value = value
        assert zoo.simulate(notebook.shifted, table()).truth["shift"] == 1 + value


@pytest.mark.slow
def test_forecasts_and_evidence_of_one_fit_follow_a_global(notebook):
    data = notebook.Ahead.data = simulated(0, 12)[["y", "z"]]
    fit, found = zoo.fit(notebook.Ahead(), data, draws=200), []
    for value in (0.0, 50.0):
        notebook.Held.value = value
        found.append((zoo.forecast(fit, horizon=40), zoo.marginal_likelihood(fit)))
    before, after = found
    assert after[1].log_marginal_likelihood - before[1].log_marginal_likelihood == pytest.approx(50)
    moved = after[0].paths["y"][:, -1] - before[0].paths["y"][:, -1]
    assert moved.mean() == pytest.approx(50, abs=0.01)  # by then the gap has died out


@pytest.mark.slow
def test_a_check_follows_a_global(notebook):
    exec(BLOCKED, vars(notebook))
    model, passed = zoo.as_model(notebook.plain, blocks=[zoo.blocks.exact("mean", notebook.draw)]), []
    for value in (0.0, 2.0):
        notebook.Held.value = value
        passed.append(zoo.check(model, samplers=["gibbs"], replicates=200).passed)
    assert passed == [True, False]


def test_the_zoos_own_frames_are_never_blamed_on_the_user():
    with pytest.raises(zoo.InputError, match=r"test_own_code.py, line"), blamed():
        table_hash(None)


def test_a_file_is_read_with_the_helpers_that_lie_beside_it_today(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    for folder, value in [("a", 1), ("a", 2), ("b", 3), ("a", 4)]:
        (tmp_path / folder).mkdir(exist_ok=True)
        (tmp_path / folder / "early_help.py").write_text(f"VALUE = {value}")
        (tmp_path / folder / "late_help.py").write_text(f"VALUE = {value * '1'}")
        file = tmp_path / folder / "mine.py"
        file.write_text("import early_help\ndef late():\n    import late_help\n    return late_help.VALUE")
        module = import_file(file)
        assert (module.early_help.VALUE, module.late()) == (value, int(value * "1"))


@pytest.mark.parametrize(
    ("text", "named"),
    [
        (SWAPPED, "density of 'a'.*density of 'b'"),
        (FUNCTION.replace("Bernoulli(0.5)", "Bernoulli(0.4)"), "density of 'on'"),
        (FUNCTION.replace("Uniform(1, 4)", "Uniform(2, 5)"), "range of its parameters"),
        (FUNCTION.replace("2 * on", "2.0001 * on"), "density of 'y'"),
        (FUNCTION.replace("b + 9", "b"), "density of 'ordered'"),
        (FUNCTION.replace('"total", a + b', '"total", a - b'), "value of 'total'"),
    ],
    ids=["swapped", "discrete", "support", "likelihood", "restriction", "result"],
)
def test_a_model_that_computes_something_else_is_another(original, text, named):
    case = case_of(text)
    assert case.digest != original.digest
    with pytest.raises(zoo.InputError, match=named):
        require_same_model({"identity": original.identity}, case, resuming=True)


def test_a_model_that_is_written_otherwise_is_the_same(original):
    lines = FUNCTION.replace("a + 2 * on * b", "(on * b / 3 + a / 6) * 6").splitlines()
    lines[5:7] = lines[6], "    # a remark", lines[5]
    case = case_of("\n".join(lines))
    require_same_model({"identity": original.identity}, case, resuming=True)
    assert case.digest == original.digest != ""


def test_a_run_with_only_one_density_is_checked_by_that(original):
    request = {"function": original.model.provenance(original.problem)}
    require_same_model(request, original, resuming=True)
    request["function"]["log_density"] += 0.01
    with pytest.raises(zoo.InputError, match="its density has changed"):
        require_same_model(request, original, resuming=True)


def test_a_mended_sampler_changes_a_batchs_names():
    class Mended(Toy):
        def samplers(self):
            return {"fast": super().samplers()["nuts"]}

    assert open_case(Mended()).digest != open_case(Toy()).digest


def test_code_is_known_by_its_source_and_unreadable_code_passes_for_no_other(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    file = tmp_path / "mine.py"

    def imported(body):
        file.write_text(f"def draw():\n    {body}\n")
        return import_file(file).draw

    first = source_of(imported("return 1"))
    assert source_of(imported('"""A docstring."""\n    return (1)  # a remark')) == first
    assert source_of(imported("return 22")) != first
    stale = imported("return 333")
    file.write_text("def draw():\n    return 1\n")
    os.utime(file, (time.time() + 1,) * 2)
    assert source_of(stale) == source_of(stale) != first
    assert source_of(eval("lambda: 1")) != source_of(eval("lambda: 2"))


@pytest.mark.slow
def test_resume_refuses_a_class_whose_global_has_changed(notebook, tmp_path):
    zoo.fit(notebook.Mine(), out=tmp_path, **SHORT).tree.close()
    notebook.Held.value = 1.0
    with pytest.raises(zoo.InputError, match="the value of 'shift' has changed"):
        zoo.resume(tmp_path, model=notebook.Mine, draws=16)


@pytest.mark.slow
def test_resume_refuses_a_file_whose_priors_were_swapped(tmp_path):
    file, run = tmp_path / "mine.py", tmp_path / "run"
    file.write_text(FUNCTION)
    zoo.fit(f"{file}:model", table(), sampler="gibbs", out=run, **SHORT).tree.close()
    file.write_text(SWAPPED)
    with pytest.raises(zoo.InputError, match="not the model that this run sampled"):
        zoo.resume(run, model=f"{file}:model", draws=16)
    file.write_text(f"# A remark.\n{FUNCTION}")
    assert zoo.resume(run, model=f"{file}:model", draws=16).record["draws"] == 16


def test_a_batch_serves_no_fit_from_before_an_edit(notebook, tmp_path):
    def shift_in_batch(**more):
        with ThreadPoolExecutor(1) as thread:
            found = zoo.batch(notebook.Mine(), executor=thread, out=tmp_path, reports=False, **SHORT, **more)
        return found.table.set_index("parameter")["mean"]["shift"], found.counts["skipped"]

    assert [shift_in_batch(), shift_in_batch()] == [(1, 0), (1, 1)]
    notebook.Held.value = 111.0
    with pytest.raises(zoo.InputError, match="another batch"):
        shift_in_batch()
    assert shift_in_batch(force=True) == (112, 0)


@pytest.mark.slow
def test_a_function_from_a_notebook_travels_to_a_worker(notebook, monkeypatch):
    monkeypatch.setitem(sys.modules, "__main__", notebook)
    notebook.__name__ = "__main__"
    exec(FUNCTION, vars(notebook))
    found = zoo.batch(notebook.model, table(), sampler="gibbs", workers=1, **SHORT)
    assert found.counts["done"] == 1


@pytest.mark.slow
def test_another_process_with_other_random_numbers_and_rounding_finds_the_same_model(notebook, tmp_path):
    script = f"""{NOTEBOOK}
import json
from zoo.runs.case import open_case
case = open_case(Mine())
print(json.dumps([case.identity, case.digest]))
"""
    other = {"JAX_THREEFRY_PARTITIONABLE": "0", "XLA_FLAGS": "--xla_backend_optimization_level=0"}
    (tmp_path / "script.py").write_text(script)
    identity, digest = json.loads(python(str(tmp_path / "script.py"), PYTHONHASHSEED="1", **other))
    case = open_case(notebook.Mine())
    require_same_model({"identity": identity}, case, resuming=True)
    assert digest == case.digest
