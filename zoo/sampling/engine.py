"""One sampler of one model, compiled: a function that starts a chain and one that advances it."""

import math
import time
from collections import OrderedDict
from collections.abc import Hashable
from concurrent.futures import Future
from functools import cache, cached_property, partial
from itertools import accumulate
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from blackjax.base import SamplingAlgorithm
from jax import Array, lax

from zoo.base.parallel import available_cores, return_freed_memory, thread_map
from zoo.contract import Arrays, Model, Sampler, Sites
from zoo.kernels.gibbs import GibbsState, Sweep, compose
from zoo.kernels.gibbs.clock import Clock, start_clock
from zoo.kernels.gibbs.population import group_count
from zoo.kernels.gibbs.wrapping import wrapped
from zoo.sampling.compilation import use_persistent_cache
from zoo.sampling.devices import current_device, trace_context
from zoo.sampling.plan import sampler_named
from zoo.sampling.programs import cached_jit, compiler, in_background
from zoo.sampling.spread import Spread
from zoo.sampling.traces import is_ours
from zoo.sampling.turns import shares, take_turns

_MOST_CHUNK_DRAWS = 1024
_MOST_CHUNK_BYTES = 2**21
_MOST_BYTES_AT_ONCE = 2**25
_MOST_ENGINES = 16
_START, _SWEEP, _RECOVER, _PILOT = range(4)
_NUMBER = jax.ShapeDtypeStruct((), np.int64)

_engines: OrderedDict[Hashable, "Engine"] = OrderedDict()


class Kept(NamedTuple):
    """What is stored of the draws: the model's results, and the blocks' info averaged since the last one."""

    posterior: dict[str, Any]
    sample_stats: dict[str, Any]


def run_pilot(sampler: Sampler, seed: int, arrays: Arrays) -> Any:
    use_persistent_cache()
    if sampler.pilot is None:
        return None
    return jax.tree.map(np.asarray, sampler.pilot(_pilot_key(np.int64(seed)), arrays))


@partial(cached_jit, brief=True)
def _pilot_key(seed: Array) -> Array:
    return jax.random.fold_in(jax.random.key(seed), _PILOT)


@cache
def _first_clock(warmup: int) -> Clock:
    return jax.device_get(start_clock(warmup))


def sweep_of(sampler: Sampler, arrays: Arrays) -> Sweep:
    """What the sampler builds. Any other algorithm than a sweep becomes a sweep of one block."""
    algorithm = sampler.build(arrays)
    if isinstance(algorithm, Sweep):
        return algorithm
    if not isinstance(algorithm, SamplingAlgorithm):
        raise TypeError(
            "A sampler's `build` must return a `blackjax.SamplingAlgorithm`, as `gibbs.compose` does."
        )
    position = jax.eval_shape(sampler.start, jax.random.key(0), _NUMBER, arrays)
    return compose(wrapped(list(position), algorithm))


def key_for(seed: Array | int, purpose: int, chain: Array, iteration: Array | int = 0) -> Array:
    """Every random number derives from these, so chunks, threads and checkpoints change no draw."""
    key = jax.random.key(seed)
    for part in (purpose, chain, iteration):
        key = jax.random.fold_in(key, part)
    return key


class Engine:
    """Chains' states go in and out as host arrays, with the chain on the first axis."""

    def __init__(self, model: Model, sampler: Sampler, arrays: Arrays, spread: Spread | None = None) -> None:
        """Without `spread`, chains run on threads."""
        self.model, self.sampler, self._spread = model, sampler, spread
        self._programs: list[jax.stages.Compiled] = []
        self._jobs: list[Future] = []
        self.effort = 0.0
        """The seconds that its programs took, on whatever threads."""
        self.owed_seconds = 0.0
        """Its share of a wait that another sampler's run has not counted as its own."""
        self._arrays = _shapes(arrays)
        self._start, self._record = jax.jit(self.start_chain, keep_unused=True), jax.jit(self._results)
        self.state_shape = _shapes(self._start.trace(_NUMBER, _NUMBER, self._arrays).out_info)
        key = jax.eval_shape(jax.random.key, 0)
        self.results_shape = _shapes(self._record.eval_shape(key, self.state_shape.position, self._arrays))
        self.draw_bytes = sum(leaf.size * leaf.dtype.itemsize for leaf in self.results_shape.values())
        room = min(_MOST_CHUNK_BYTES, _MOST_BYTES_AT_ONCE // (spread.chains if spread else 1))
        self.chunk_draws = int(np.clip(room // max(self.draw_bytes, 1), 1, _MOST_CHUNK_DRAWS))

    def begin_compiling(self) -> None:
        """Trace the programs, and leave the rest to other threads."""
        if not (self._programs or self._jobs):
            began, (chunk, shapes) = time.perf_counter(), self.chunk_function
            first = self._start.trace(_NUMBER, _NUMBER, self._arrays)
            advancing = in_background(compiler(chunk.trace(*shapes)))  # the longer job goes first
            self._jobs = [in_background(compiler(first, brief=not self.sampler.population)), advancing]
            self.effort = time.perf_counter() - began

    def compile(self) -> list[jax.stages.Compiled]:
        """The programs that start and advance a chain."""
        if not self._programs:
            self.begin_compiling()
            jobs = self._jobs
            try:
                programs, seconds = zip(*(job.result() for job in jobs), strict=True)
                self._programs = list(programs)
            finally:
                self._jobs = []
            self.effort += sum(seconds)
            return_freed_memory()
        return self._programs

    def start(
        self, seed: int, chains: int, warmup: int, arrays: Arrays, cores: int | None = None
    ) -> GibbsState:
        first, clock = self.compile()[0], _first_clock(warmup)

        def place(chain: int) -> GibbsState:
            return _on_host(first(np.int64(seed), np.int64(chain), arrays))._replace(clock=clock)

        starts = group_count(chains) if self.sampler.population == "superchains" else chains
        placed = thread_map(place, range(starts), cores)
        return jax.tree.map(lambda *leaves: np.repeat(np.stack(leaves), chains // starts, axis=0), *placed)

    def most_draws(self, chains: int) -> int:
        """The most that one call of `advance` should keep, for the sake of memory."""
        if self._spread:
            return self.chunk_draws
        return max(self.chunk_draws, _MOST_BYTES_AT_ONCE // max(chains * self.draw_bytes, 1))

    def advance(
        self,
        states: GibbsState,
        seed: int,
        arrays: Arrays,
        kept: int,
        thin: int,
        cores: int | None = None,
        turns: int = 1,
    ) -> tuple[GibbsState, Kept]:
        """Run `kept` x `thin` sweeps of every chain: on threads, in at least `turns` calls of the program."""
        if self._spread is None:
            calls = [(part, thin) for part in shares(kept, max(turns, math.ceil(kept / self.chunk_draws)))]
            return self._on_threads(states, seed, arrays, calls, cores)
        rows, chains = self._spread.rows, self._spread.chains
        own = jax.tree.map(lambda leaf: leaf[rows], states), rows
        found = _on_host(self.compile()[1](own, (np.int64(seed), arrays, np.int64(kept), np.int64(thin))))
        states, draws = jax.tree.map(lambda leaf: leaf[:chains], found)
        return states, jax.tree.map(lambda leaf: leaf[:, :kept], draws)

    def warm_up(
        self, states: GibbsState, seed: int, arrays: Arrays, sweeps: int, cores: int | None, turns: int
    ) -> GibbsState:
        """`advance`, without draws."""
        if self._spread:
            return self.advance(states, seed, arrays, 1, sweeps)[0]
        return self._on_threads(states, seed, arrays, [(1, part) for part in shares(sweeps, turns)], cores)[0]

    def _on_threads(
        self, states: GibbsState, seed: int, arrays: Arrays, calls: list[tuple[int, int]], cores: int | None
    ) -> tuple[GibbsState, Kept]:
        """Each chain makes the `calls`, given as (kept, thin). The threads store the results too."""
        chunk, chains = self.compile()[1], len(states.clock.iteration)
        ends = list(accumulate(kept for kept, _ in calls))
        leaves, structure = jax.tree.flatten(jax.tree.map(np.array, states))
        draws = jax.tree.map(
            lambda leaf: np.empty((chains, ends[-1], *leaf.shape[1:]), leaf.dtype), chunk.out_info[1]
        )
        tables = jax.tree.leaves(draws)

        def work(chain: int, turn: int) -> None:
            kept, thin = calls[turn]
            own = jax.tree.unflatten(structure, [leaf[chain] for leaf in leaves]), np.int64(chain)
            state, new = _on_host(chunk(own, (np.int64(seed), arrays, np.int64(kept), np.int64(thin))))
            for leaf, value in zip(leaves, jax.tree.leaves(state), strict=True):
                leaf[chain] = value
            for table, rows in zip(tables, jax.tree.leaves(new), strict=True):
                table[chain, ends[turn] - kept : ends[turn]] = rows[:kept]

        take_turns(work, chains, len(calls), cores or available_cores())
        return jax.tree.unflatten(structure, leaves), draws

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


def engine_for(model: Model, name: str, arrays: Arrays, spread: Spread | None = None) -> Engine:
    """The engine for arrays of this shape, which `on_device` made. A second one compiles nothing.

    For a model whose code is all ours, it is not traced again either.
    """
    here = (type(model), repr(model.model_dump()), name, layout_of(arrays), spread)
    key = (*here, current_device(), trace_context()) if is_ours(model) else None
    engine = _engines.pop(key, None) or Engine(model, sampler_named(model, name), arrays, spread)
    if key:
        _engines[key] = engine
        if len(_engines) > _MOST_ENGINES:
            _engines.popitem(last=False)
    return engine


def layout_of(arrays: Arrays) -> Hashable:
    leaves, structure = jax.tree.flatten(arrays)
    return structure, tuple((leaf.shape, leaf.dtype) for leaf in leaves)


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
