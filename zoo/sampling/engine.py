"""One sampler of one model, compiled: a function that starts a chain and one that advances it."""

from collections import OrderedDict
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from zoo.contract import Arrays, Model, Sampler, Sites
from zoo.kernels.gibbs import GibbsState, Sweep
from zoo.kernels.gibbs.clock import start_clock
from zoo.parallel import thread_map
from zoo.sampling.compilation import use_persistent_cache
from zoo.sampling.devices import Spread, current_device, trace_context
from zoo.sampling.executables import Program, cached_jit, key_of, remembered, surroundings
from zoo.sampling.own_code import forget_outdated_traces, note_traced, own_digest
from zoo.sampling.plan import sampler_named

_MOST_CHUNK_DRAWS = 1024
_MOST_CHUNK_BYTES = 2**21
_MOST_SPREAD_CHUNK_BYTES = 2**25
_MOST_ENGINES = 16
_START, _SWEEP, _RECOVER, _PILOT = range(4)


class Kept(NamedTuple):
    """What is stored of the draws: the model's results, and the blocks' info averaged since the last one."""

    posterior: dict[str, Any]
    sample_stats: dict[str, Any]


def run_pilot(sampler: Sampler, seed: int, arrays: Arrays) -> Any:
    use_persistent_cache()
    if sampler.pilot is None:
        return None
    return jax.tree.map(np.asarray, sampler.pilot(_pilot_key(np.int64(seed)), arrays))


@cached_jit
def _pilot_key(seed: Array) -> Array:
    return jax.random.fold_in(jax.random.key(seed), _PILOT)


def sweep_of(sampler: Sampler, arrays: Arrays) -> Sweep:
    sweep = sampler.build(arrays)
    if not isinstance(sweep, Sweep):
        raise TypeError("A sampler's `build` must return the result of `gibbs.compose`.")
    return sweep


def key_for(seed: Array | int, purpose: int, chain: Array, iteration: Array | int = 0) -> Array:
    """Every random number derives from these, so chunks, threads and checkpoints change no draw."""
    key = jax.random.key(seed)
    for part in (purpose, chain, iteration):
        key = jax.random.fold_in(key, part)
    return key


class Engine:
    """Chains' states go in and out as host arrays, with the chain on the first axis."""

    def __init__(
        self,
        model: Model,
        sampler: Sampler,
        arrays: Arrays,
        vectorised_chains: int | None = None,
        *,
        spread: Spread | None = None,
        key: str | None = None,
    ) -> None:
        """Without `spread` or `vectorised_chains`, chains run on threads. With a `key`, programs are stored."""
        self.model, self.sampler, self._key = model, sampler, key
        self._spread = Spread(vectorised_chains, (current_device(),)) if vectorised_chains else spread
        self._arrays = _shapes(arrays)
        self._start, self._record = jax.jit(self.start_chain, keep_unused=True), jax.jit(self._results)
        self.state_shape, self.results_shape = remembered(key, "shapes", self._traced_shapes)
        self.traced_as = own_digest(model)
        self.draw_bytes = sum(leaf.size * leaf.dtype.itemsize for leaf in self.results_shape.values())
        room = min(
            _MOST_CHUNK_BYTES, _MOST_SPREAD_CHUNK_BYTES // (self._spread.chains if self._spread else 1)
        )
        self.chunk_draws = int(np.clip(room // max(self.draw_bytes, 1), 1, _MOST_CHUNK_DRAWS))

    def compile(self) -> None:
        _ = self._compiled

    def start(
        self, seed: int, chains: int, warmup: int, arrays: Arrays, cores: int | None = None
    ) -> GibbsState:
        first, clock = self._compiled[0], jax.device_get(start_clock(warmup))

        def place(chain: int) -> GibbsState:
            return _on_host(first(np.int64(seed), np.int64(chain), arrays))._replace(clock=clock)

        return _stacked(thread_map(place, range(chains), cores))

    def advance(
        self, states: GibbsState, seed: int, arrays: Arrays, kept: int, thin: int, cores: int | None = None
    ) -> tuple[GibbsState, Kept]:
        """Run `kept` x `thin` sweeps of every chain. `kept` is at most `chunk_draws`."""
        chunk, chains = self._compiled[1], len(states.clock.iteration)
        common = np.int64(seed), arrays, np.int64(kept), np.int64(thin)

        def run(rows: Any) -> tuple[GibbsState, Kept]:
            return _on_host(chunk((jax.tree.map(lambda leaf: leaf[rows], states), rows), common))

        def run_one(chain: np.int64) -> tuple[GibbsState, Kept]:
            state, draws = run(chain)
            return state, jax.tree.map(lambda leaf: leaf[:kept].copy(), draws)

        if self._spread is None:
            return _stacked(thread_map(run_one, np.arange(chains, dtype=np.int64), cores))
        states, draws = jax.tree.map(lambda leaf: leaf[:chains], run(self._spread.rows))
        return states, jax.tree.map(lambda leaf: leaf[:, :kept], draws)

    @cached_property
    def chunk_function(self) -> tuple[Any, tuple]:
        """The jitted function that `advance` runs, and the shapes of its arguments."""

        def advance(own: tuple, common: tuple) -> tuple[GibbsState, Kept]:
            return self.advance_chain(*own, *common)

        own, common = (self.state_shape, _NUMBER), (_NUMBER, self._arrays, _NUMBER, _NUMBER)
        if self._spread is None:
            return jax.jit(advance, keep_unused=True), (own, common)
        return self._spread.jitted(advance), (_shapes(own, len(self._spread.rows)), common)

    def start_chain(self, seed: Array, chain: Array, arrays: Arrays) -> GibbsState:
        position = self.sampler.start(key_for(seed, _START, chain), chain, arrays)
        return sweep_of(self.sampler, arrays).init(position)

    def advance_chain(
        self, state: GibbsState, chain: Array, seed: Array, arrays: Arrays, kept: Array, thin: Array
    ) -> tuple[GibbsState, Kept]:
        sweep = sweep_of(self.sampler, arrays)

        @jax.jit
        def step(state: GibbsState) -> tuple[GibbsState, dict[str, Array]]:
            state, infos = sweep.step(key_for(seed, _SWEEP, chain, state.clock.iteration), state)
            return state, {
                f"{block}.{name}": jnp.mean(jnp.asarray(value, float))
                for block, info in infos.items()
                for name, value in info.items()
            }

        no_stats = jax.tree.map(jnp.zeros_like, step.eval_shape(state)[1])

        def sweep_once(_: Array, carry: tuple[GibbsState, Sites]) -> tuple[GibbsState, Sites]:
            state, stats = step(carry[0])
            return state, jax.tree.map(jnp.add, carry[1], stats)

        def keep_one(row: Array, carry: tuple[GibbsState, Kept]) -> tuple[GibbsState, Kept]:
            state, totals = lax.fori_loop(0, thin, sweep_once, (carry[0], no_stats))
            results = self._record(
                key_for(seed, _RECOVER, chain, state.clock.iteration), state.position, arrays
            )
            draw = Kept(results, {name: total / thin for name, total in totals.items()})
            return state, jax.tree.map(
                lambda rows, new: lax.dynamic_update_index_in_dim(rows, new, row, 0), carry[1], draw
            )

        empty = jax.tree.map(
            lambda leaf: jnp.zeros((self.chunk_draws, *leaf.shape), leaf.dtype),
            Kept(self.results_shape, no_stats),
        )
        return lax.fori_loop(0, kept, keep_one, (state, empty))

    def _results(self, key: Array, position: Sites, arrays: Arrays) -> Sites:
        results = self.model.results(self.sampler.recover(key, position, arrays), arrays)
        # JAX sorts a plain dict's keys, and the model's order is the order of its tables.
        return OrderedDict((name, jnp.asarray(value)) for name, value in results.items())

    def _traced_shapes(self) -> tuple[GibbsState, Sites]:
        state = self._start.trace(_NUMBER, _NUMBER, self._arrays).out_info
        key = jax.eval_shape(jax.random.key, 0)
        return _shapes((state, self._record.eval_shape(key, state.position, self._arrays)))

    @cached_property
    def _compiled(self) -> list[Callable[..., Any]]:
        def programs() -> list[Program]:
            chunk, shapes = self.chunk_function
            lowered = [self._start.lower(_NUMBER, _NUMBER, self._arrays), chunk.lower(*shapes)]
            return thread_map(partial(Program.of, stored=bool(self._key), context=surroundings()), lowered)

        compiled = [program.compiled for program in remembered(self._key, "programs", programs)]
        self.traced_as = own_digest(self.model)  # with whatever tracing has memoised
        note_traced(self.model)
        return compiled


_NUMBER = jax.ShapeDtypeStruct((), np.int64)
_engines: OrderedDict[Any, Engine] = OrderedDict()
__memos__ = ("_engines",)


def engine_for(
    model: Model,
    name: str,
    arrays: Arrays,
    vectorised_chains: int | None = None,
    *,
    spread: Spread | None = None,
) -> Engine:
    """The engine for arrays of this shape, which `on_device` made. A second call compiles nothing.

    If the model's code or a value that it reads has changed meanwhile, the engine is made anew.
    """
    use_persistent_cache()
    leaves, structure = jax.tree.flatten(arrays)
    shapes = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
    layout = spread and spread._replace(devices=tuple(device.id for device in spread.devices))
    job = (name, structure, shapes, vectorised_chains, layout)
    here = (type(model), repr(model.model_dump()), *job, current_device(), trace_context())
    if here not in _engines or _engines[here].traced_as != own_digest(model):
        forget_outdated_traces(model)
        sampler, key = sampler_named(model, name), key_of(Engine, model, job)
        _engines[here] = Engine(model, sampler, arrays, vectorised_chains, spread=spread, key=key)
        if len(_engines) > _MOST_ENGINES:
            _engines.popitem(last=False)
    return _engines[here]


def on_device(arrays: Arrays) -> Arrays:
    """The arrays as JAX's, with every float in double precision."""

    def widened(leaf: Any) -> np.ndarray:
        array = np.asarray(leaf)
        return array.astype(np.float64) if array.dtype.kind == "f" else array

    return jax.device_put(jax.tree.map(widened, arrays))


def _shapes(tree: Any, *leading: int) -> Any:
    return jax.tree.map(lambda leaf: jax.ShapeDtypeStruct((*leading, *leaf.shape), leaf.dtype), tree)


def _on_host(tree: Any) -> Any:
    return jax.tree.map(np.asarray, jax.block_until_ready(tree))


def _stacked(trees: list[Any]) -> Any:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)
