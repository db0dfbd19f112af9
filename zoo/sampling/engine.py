"""One sampler of one model, compiled: a function that starts a chain and one that advances it."""

from collections import OrderedDict
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from zoo.contract import Arrays, Model, Sampler, Sites
from zoo.errors import unknown
from zoo.kernels.gibbs import GibbsState, Sweep
from zoo.kernels.gibbs.clock import start_clock
from zoo.parallel import thread_map
from zoo.sampling.compilation import use_persistent_cache

_MOST_CHUNK_DRAWS = 1024
_MOST_CHUNK_BYTES = 2**21
_MOST_ENGINES = 16
_START, _SWEEP, _RECOVER, _PILOT = range(4)


class Kept(NamedTuple):
    """What is stored of the draws: the model's results, and the blocks' info averaged since the last one."""

    posterior: dict[str, Any]
    sample_stats: dict[str, Any]


def sampler_named(model: Model, name: str) -> Sampler:
    samplers = model.samplers()
    if name not in samplers:
        raise unknown("sampler", name, samplers, model.name)
    return samplers[name]


def run_pilot(sampler: Sampler, seed: int, arrays: Arrays) -> Any:
    use_persistent_cache()
    if sampler.pilot is None:
        return None
    return jax.tree.map(np.asarray, sampler.pilot(jax.random.fold_in(jax.random.key(seed), _PILOT), arrays))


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

    def __init__(self, model: Model, sampler: Sampler, arrays: Arrays, vectorised_chains: int | None) -> None:
        self.model, self.sampler, self._vectorised_chains = model, sampler, vectorised_chains
        self._arrays = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), arrays)
        self._traced_start = jax.jit(self.start_chain).trace(_NUMBER, _NUMBER, self._arrays)
        self.state_shape: GibbsState = self._traced_start.out_info
        self._record = jax.jit(self._results)
        self.results_shape: Sites = self._record.eval_shape(
            jax.random.key(0), self.state_shape.position, self._arrays
        )
        self.draw_bytes = sum(leaf.size * leaf.dtype.itemsize for leaf in self.results_shape.values())
        self.chunk_draws = int(np.clip(_MOST_CHUNK_BYTES // max(self.draw_bytes, 1), 1, _MOST_CHUNK_DRAWS))

    def compile(self) -> None:
        _ = self._compiled

    def start(self, seed: int, chains: int, warmup: int, arrays: Arrays) -> GibbsState:
        states = [self._compiled[0](np.int64(seed), np.int64(chain), arrays) for chain in range(chains)]
        clock = start_clock(warmup)
        return _stacked([state._replace(clock=clock) for state in states])

    def advance(
        self, states: GibbsState, seed: int, arrays: Arrays, kept: int, thin: int, cores: int | None = None
    ) -> tuple[GibbsState, Kept]:
        """Run `kept` x `thin` sweeps of every chain. `kept` is at most `chunk_draws`."""
        chains = np.arange(len(states.clock.iteration), dtype=np.int64)

        def run(chain: Any) -> tuple[GibbsState, Kept]:
            state = jax.tree.map(lambda leaf: leaf[chain], states)
            return jax.device_get(
                self._compiled[1](state, chain, np.int64(seed), arrays, np.int64(kept), np.int64(thin))
            )

        states, draws = run(chains) if self._vectorised_chains else _stacked(thread_map(run, chains, cores))
        return states, jax.tree.map(lambda leaf: leaf[:, :kept], draws)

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

    @cached_property
    def _compiled(self) -> list[Callable[..., Any]]:
        advance: Callable[..., Any] = self.advance_chain
        chain_arguments = (self.state_shape, _NUMBER)
        if chains := self._vectorised_chains:
            advance = jax.vmap(advance, (0, 0, None, None, None, None))
            chain_arguments = jax.tree.map(
                lambda x: jax.ShapeDtypeStruct((chains, *x.shape), x.dtype), chain_arguments
            )
        chunk = jax.jit(advance).lower(*chain_arguments, _NUMBER, self._arrays, _NUMBER, _NUMBER)
        return thread_map(lambda lowered: lowered.compile(), [self._traced_start.lower(), chunk])


_NUMBER = jax.ShapeDtypeStruct((), np.int64)
_engines: OrderedDict[Any, Engine] = OrderedDict()


def engine_for(model: Model, name: str, arrays: Arrays, vectorised_chains: int | None = None) -> Engine:
    """The engine for arrays of this shape, which `on_device` made. A second call compiles nothing."""
    use_persistent_cache()
    leaves, structure = jax.tree.flatten(arrays)
    shapes = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
    key = (type(model), repr(model.model_dump()), name, structure, shapes, vectorised_chains)
    if key not in _engines:
        _engines[key] = Engine(model, sampler_named(model, name), arrays, vectorised_chains)
        if len(_engines) > _MOST_ENGINES:
            _engines.popitem(last=False)
    return _engines[key]


def on_device(arrays: Arrays) -> Arrays:
    """The arrays as JAX's, with every float in double precision."""

    def widened(leaf: Any) -> np.ndarray:
        array = np.asarray(leaf)
        return array.astype(np.float64) if array.dtype.kind == "f" else array

    return jax.device_put(jax.tree.map(widened, arrays))


def _stacked(trees: list[Any]) -> Any:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)
