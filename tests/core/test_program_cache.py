"""A stale hit would be a wrong posterior, so most of these tests are about what must miss."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pytest

import zoo
from support.compiling import compilations
from support.devices import python
from support.toy import Toy
from zoo.models.level_sv import LevelSv
from zoo.runs.registry import model_class, summaries
from zoo.sampling import compilation
from zoo.sampling.programs import cached_jit
from zoo.sampling.traces import is_ours

KEY = "0123456789abcdef" * 4
RUN = """
import json, sys, jax
if sys.argv[1] == "late":
    jax.numpy.ones(3).block_until_ready()
import zoo
from zoo.sampling.compilation import use_persistent_cache
use_persistent_cache()
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
events = []
jax.monitoring.register_event_listener(lambda event, **about: events.append(event))
jax.jit(lambda x: jax.lax.fori_loop(0, 9, lambda i, y: y * x, x))(1.5)
print(json.dumps("/jax/compilation_cache/cache_hits" in events))
"""


def test_closures_that_trace_alike_share_one_compilation():
    def through(scale):
        @jax.custom_vjp
        def scaled(x):
            return scale * jax.nn.relu(x)

        scaled.defvjp(lambda x: (scaled(x), None), lambda _, slope: (scale * slope,))
        return float(cached_jit(lambda x: jax.lax.cond(x > 0, scaled, lambda x: x, x))(2.0))

    through(0.375)
    with compilations() as compiled:
        assert through(0.375) == 0.75
        assert compiled == []
        assert through(np.nextafter(0.375, 1)) > 0.75
        assert len(compiled) == 1


@pytest.mark.parametrize(
    ("make", "values"),
    [
        (lambda zero: lambda x: 1 / (zero * x), (0.0, -0.0)),
        (lambda power: lambda x: x**power, (2, 3)),
        (lambda order: lambda x: jnp.subtract(*[x, 2 * x][::order]), (1, -1)),
        (lambda name: lambda x: {name: x}, "ab"),
        (lambda key: lambda x: jax.random.normal(key), map(jax.random.key, (1, 2))),
        (lambda by: lambda x: jax.pure_callback(lambda x: by * x, x, x), (2.0, 3.0)),
    ],
)
def test_programs_that_differ_in_one_place_are_kept_apart(make, values):
    for value in values:
        np.testing.assert_equal(*jax.device_get([jit(make(value))(3.0) for jit in (cached_jit, jax.jit)]))


@pytest.mark.smoke  # newer JAX passes such constants as hidden arguments
def test_one_cell_of_a_large_constant_counts_even_if_it_is_overwritten():
    def product(constant):
        return cached_jit(lambda x: jax.jit(lambda x: constant * x)(x))(np.ones(5001))

    constant = np.arange(5001.0)
    np.testing.assert_array_equal(product(constant), constant)
    constant[2500] = -1
    np.testing.assert_array_equal(product(constant), constant)
    np.testing.assert_array_equal(product(np.arange(5001.0)), np.arange(5001.0))


def test_only_bundled_code_is_known_by_its_options(monkeypatch):
    class Mine(LevelSv):
        pass

    assert all(is_ours(model_class(name)()) for name in summaries())
    assert not any(map(is_ours, [Toy(), Mine(), zoo.as_model(lambda y=None: None)()]))
    handlers = numpyro.handlers
    for handler in (
        handlers.condition(data={"mean": 0.0}),
        handlers.trace(),
        handlers.block(),
        handlers.mask(),
    ):
        with handler:
            assert not is_ours(LevelSv())
    monkeypatch.setattr(LevelSv, "program", lambda self, design: None)
    assert not is_ours(LevelSv())


def test_an_entry_without_its_time_of_use_does_not_stop_the_cache(tmp_path, monkeypatch):
    from jax._src.lru_cache import LRUCache

    store = LRUCache(str(tmp_path), max_size=2500)
    for name in "ab":
        store.put(name, bytes(1000))
    (tmp_path / "b-atime").unlink()
    monkeypatch.setattr(compilation, "_cache_folder", lambda: tmp_path)
    compilation.use_persistent_cache()
    store.put("c", bytes(1000))
    assert sorted(file.name for file in tmp_path.glob("*-cache")) == ["a-cache", "c-cache"]


@pytest.mark.parametrize("own", [[], ["programs/gibbs.py", f"xla/{KEY[:16]}/notes-cache"]])
def test_an_earlier_releases_cache_goes_and_nothing_else(tmp_path, own):
    old = [f"programs/{KEY}-code", f"xla/{KEY[:16]}/jit_f-{KEY}-cache", f"xla/{KEY[:16]}/.lockfile"]
    for name in old + own:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    compilation._drop_leftovers(tmp_path)
    left = [path for path in sorted(tmp_path.rglob("*")) if path.is_file() or not own]
    assert left == [tmp_path / name for name in own]


@pytest.mark.slow
def test_code_compiled_after_a_late_import_is_not_served_to_later_processes(tmp_path):
    def finds_code(when):
        return json.loads(python("-c", RUN, when, ZOO_CACHE=str(tmp_path), XLA_FLAGS=""))

    assert [finds_code(when) for when in ("late", "early", "early")] == [False, False, True]


@pytest.mark.slow
def test_a_cache_that_cannot_be_written_only_costs_time(tmp_path):
    (tmp_path / "file").touch()
    assert not json.loads(python("-c", RUN, "early", ZOO_CACHE=str(tmp_path / "file")))
