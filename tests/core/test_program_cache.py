"""A stale hit would be a wrong posterior, so most of these tests are about what must miss."""

import json
import os
import shutil
import sys
import types
from functools import partial
from pathlib import Path

import jax
import numpy as np
import numpyro
import pytest

from support.devices import python
from support.toy import Toy
from zoo.kernels import elimination, time_parallel, volatility
from zoo.models.level_sv import LevelSv
from zoo.parallel import thread_map
from zoo.registry import model_class, summaries
from zoo.sampling import cache_files, executables, fingerprint
from zoo.sampling.compilation import use_persistent_cache
from zoo.sampling.engine import Engine
from zoo.sampling.executables import cached_jit, key_of

MATRIX, RIGHT = np.array([[2.0, 1.0], [1.0, 3.0]]), np.ones(2)
FIT = """
import json, warnings, jax, zoo
warnings.simplefilter("ignore")
traced = []
jax.monitoring.register_event_time_span_listener(lambda event, *span, **about: traced.append(about.get("fun_name")))
fit = zoo.fit("predictive-regression", sampler="gibbs", warmup=5, draws=8)
print(json.dumps([traced.count("advance"), fit.posterior["slope"].values.tolist()]))
"""


@pytest.fixture(autouse=True)
def programs(tmp_path, monkeypatch):
    """An empty cache, in a process that remembers no other test's patches."""
    use_persistent_cache()  # first, or JAX would keep this folder for the tests that follow
    monkeypatch.setenv("ZOO_CACHE", str(tmp_path))
    monkeypatch.setattr(fingerprint, "_first_seen", {})
    monkeypatch.setattr(fingerprint, "_changed", set())
    return tmp_path / "programs"


def solve_anew(right=RIGHT):
    """Whether a function that this process has not seen gets traced."""
    function, lowered = cached_jit(elimination.solve), []
    jitted = function._jitted
    function._jitted = types.SimpleNamespace(lower=lambda *given: lowered.append(1) or jitted.lower(*given))
    np.testing.assert_allclose(function(MATRIX, right), np.linalg.solve(MATRIX, right))
    return bool(lowered)


def user_module(monkeypatch, folder, text):
    module = types.ModuleType("own_code")
    module.__file__ = str(folder / "own_code.py")
    (folder / "own_code.py").write_text(text)
    monkeypatch.setitem(sys.modules, "own_code", module)
    exec(text, vars(module))
    return module


def test_a_stored_function_is_not_traced_again_until_a_shape_changes():
    assert [solve_anew(), solve_anew(), solve_anew(2 * RIGHT), solve_anew(np.eye(2))] == [
        True,
        False,
        False,
        True,
    ]


@pytest.mark.parametrize("part", ["code", "function"])
def test_a_damaged_file_only_costs_time(programs, part):
    solve_anew()
    (file,) = programs.glob(f"*-{part}")
    content = file.read_bytes()
    for damaged in (b"", content[:-9], content[:99] + bytes([content[99] ^ 1]) + content[100:]):
        file.write_bytes(damaged)
        assert [solve_anew(), solve_anew()] == [True, False]


def test_code_that_jax_has_cached_already_is_stored_whole(programs):
    least = jax.config.jax_persistent_cache_min_compile_time_secs
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    try:
        solve_anew()
    finally:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", least)
    shutil.rmtree(programs)
    assert [solve_anew(), solve_anew()] == [True, False]


def test_a_cache_that_cannot_be_written_only_costs_time(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("ZOO_CACHE", str(tmp_path / "file"))
    assert [solve_anew(), solve_anew()] == [True, True]


def test_nothing_is_stored_once_the_zoo_was_upgraded_under_the_process(monkeypatch):
    monkeypatch.setattr(fingerprint, "FIRST_IMPORT", Path(elimination.__file__).stat().st_mtime - 1)
    assert [solve_anew(), solve_anew()] == [True, True]


def test_the_files_used_longest_ago_make_room(tmp_path, monkeypatch):
    monkeypatch.setattr(cache_files, "MOST_BYTES", 2500)
    for age, name in enumerate("ab"):
        cache_files.write(tmp_path / name, bytes(1000))
        os.utime(tmp_path / name, (age, age))
    cache_files.read(tmp_path / "a")
    cache_files.write(tmp_path / "c", bytes(1000))
    assert sorted(file.name for file in tmp_path.iterdir()) == ["a", "c"]


@pytest.mark.parametrize("name", summaries())
def test_every_model_has_a_key(name):
    assert key_of(Engine, model_class(name)()) == key_of(Engine, model_class(name)()) != None  # noqa: E711


def test_options_closures_and_flags_change_the_key(monkeypatch):
    keys = [key_of(LevelSv()), key_of(LevelSv(target="other"))]
    keys += [key_of(partial(elimination.solve, value)) for value in (1, 1.0, True, MATRIX, MATRIX.T + 1e-15)]
    with time_parallel.shortest_series(1):
        keys.append(key_of(LevelSv()))
    with jax.numpy_rank_promotion("warn"):
        keys.append(key_of(LevelSv()))
    monkeypatch.setenv("XLA_FLAGS", "--xla_cpu_enable_fast_math=true")
    keys.append(key_of(LevelSv()))
    assert None not in keys
    assert len(set(keys)) == len(keys)


@pytest.mark.parametrize(
    ("owner", "name", "value"),
    [
        (volatility, "_MEANS", volatility._MEANS + 1e-9),
        (volatility, "added", lambda: None),
        (jax.random, "normal", lambda key, shape: 0.0),
    ],
)
def test_patched_code_is_never_served_the_unpatched_program(owner, name, value, monkeypatch):
    clean = key_of(volatility)
    monkeypatch.setattr(owner, name, value, raising=False)
    assert clean is not None
    assert key_of(volatility) is None
    fingerprint._first_seen.clear()  # as in a process that was patched from its start
    fingerprint._changed.clear()
    assert key_of(volatility) != clean


def test_a_patched_method_and_an_active_handler_give_no_key(monkeypatch):
    with numpyro.handlers.condition(data={"mean": 0.0}):
        assert key_of(LevelSv()) is None
    monkeypatch.setattr(LevelSv, "program", lambda self, design: None)
    assert key_of(LevelSv()) is None


def test_users_code_has_no_key_unless_it_says_that_it_may(monkeypatch, tmp_path):
    assert key_of(Toy()) is key_of(partial(elimination.solve, lambda: 1)) is None
    text = "def scaled(by):\n    return lambda x: by * x\n"
    assert key_of(user_module(monkeypatch, tmp_path, text).scaled(2)) is None
    scaled = user_module(monkeypatch, tmp_path, f"ZOO_CACHEABLE = True\n{text}").scaled
    assert None is not key_of(scaled(2)) == key_of(scaled(2)) != key_of(scaled(3))


def test_a_table_that_users_code_read_as_it_loaded_is_part_of_the_key(monkeypatch, tmp_path):
    keys = set()
    for value in (1, 2):
        monkeypatch.setenv("PRIOR", str(value))
        text = "import os, pandas\nZOO_CACHEABLE = True\nPRIOR = pandas.Series([os.environ['PRIOR']])\n"
        keys.add(key_of(user_module(monkeypatch, tmp_path, text)))
        fingerprint._first_seen.clear()
    assert len(keys - {None}) == 2


@pytest.mark.smoke  # newer JAX passes such constants as hidden arguments
def test_programs_that_differ_in_one_cell_of_a_large_constant_are_stored_apart(programs):
    for middle in (1.0, 2.0, 1.0):
        constant = np.arange(5001.0)
        constant[2500] = middle
        product = cached_jit(partial(jax.numpy.multiply, constant))(np.ones(5001))
        np.testing.assert_array_equal(product, constant)
    assert len(list(programs.glob("*-code"))) == 2


@pytest.mark.parametrize("fact", ["processor", "_versions"])
def test_another_processor_or_library_finds_nothing_stored(fact, monkeypatch):
    solve_anew()
    monkeypatch.setattr(executables, fact, lambda: "another")
    assert solve_anew()
    assert len(list(Path(os.environ["ZOO_CACHE"]).glob("programs/*-code"))) == 2


def test_writers_at_once_never_show_a_reader_half_a_file(tmp_path):
    def write_and_read(number):
        cache_files.write(tmp_path / "file", bytes([number]) * 10**5)
        return len(set(cache_files.read(tmp_path / "file")))

    assert set(thread_map(write_and_read, range(64), 4)) == {1}
    assert [file.name for file in tmp_path.glob("*") if file.is_file()] == ["file"]


@pytest.mark.slow
def test_a_new_process_traces_no_sampler_and_gives_the_same_draws(programs):
    cold, rival = thread_map(lambda _: json.loads(python("-c", FIT)), range(2), 2)  # two writers at once
    warm = json.loads(python("-c", FIT))
    for file in programs.glob("*-programs"):  # as after an edit that leaves the program as it was
        file.unlink()
    retraced, again = (json.loads(python("-c", FIT)) for _ in range(2))
    assert [max(cold[0], rival[0]), warm[0], retraced[0], again[0]] == [1, 0, 1, 0]
    assert cold[1] == rival[1] == warm[1] == retraced[1] == again[1]
