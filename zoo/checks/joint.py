"""A joint-distribution test of a sampler against its program, after Geweke (2004).

Parameters and data drawn from the program are a draw from the posterior given those data, and an exact sampler
keeps them one. So over many independent replicates, no statistic of (parameters, data) may change its
distribution between before and after a few sweeps. Statistics enter by their ranks, so heavy tails do no harm.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from scipy import stats

from zoo.base.errors import InputError
from zoo.base.parallel import one_blas_thread, thread_map
from zoo.checks.culprits import Finding, find_culprits, switched
from zoo.contract import Arrays, CheckSetup, Sampler, Sites
from zoo.kernels.gibbs import GibbsState
from zoo.kernels.gibbs.clock import start_clock
from zoo.kernels.gibbs.population import together
from zoo.kernels.gibbs.sweep import distinct
from zoo.program import MOST_REJECTIONS, log_densities, simulate
from zoo.sampling.compilation import use_persistent_cache
from zoo.sampling.engine import key_for, on_device, run_pilot, sweep_of

LEVEL = 0.001
"""The chance that an exact sampler fails, over all statistics together."""

_ELEMENTS = 6
_TUNINGS = 4
_TUNING_COPIES, _COPY_STRIDE = 32, 2**26
_SIMULATE, _ENTER, _SWEEP, _RECOVER = range(10, 14)


@dataclass(frozen=True)
class SamplerCheck:
    statistics: pd.DataFrame
    """For each statistic: the z-scores of its change in level and in spread, and how often it moved."""
    limit: float
    replicates: int
    causes: Sequence[str]
    """Why the sampler failed; empty if it passed."""
    search: Callable[[], Mapping[str, str]] = field(default=dict, repr=False, compare=False)

    @cached_property
    def culprits(self) -> Mapping[str, str]:
        """What each block that disagrees with the program does wrong. The search runs when first asked for."""
        return self.search()

    @property
    def explanation(self) -> list[str]:
        """The faulty blocks, then what the whole sweep does wrong."""
        unnamed = not self.culprits and _largest_scores(self.statistics).max() > self.limit
        advice = ["no block fails on its own: more replicates may show which is at fault"] * bool(unnamed)
        return [*self.culprits.values(), *self.causes, *advice]

    @property
    def passed(self) -> bool:
        return not self.causes

    def record(self) -> dict[str, Any]:
        scores = _largest_scores(self.statistics)
        return {
            "passed": self.passed,
            "max_z": float(scores.max()),
            "limit": self.limit,
            "furthest": scores.idxmax(),
            "statistics": len(scores),
            "replicates": self.replicates,
            "causes": self.explanation,
            "failed_blocks": list(self.culprits),
        }


@one_blas_thread()
def check_sampler(setup: CheckSetup, sampler: Sampler, seed: int = 0) -> SamplerCheck:
    if sampler.population == "particles":
        raise InputError(
            "`zoo check` starts a Markov chain in the posterior, and SMC starts in the prior. "
            "Set it beside a sampler that has passed, with `zoo compare --samplers`."
        )
    use_persistent_cache()
    program, template = setup.model.program, on_device(setup.arrays)

    @jax.jit
    def draw(replicate: Array) -> tuple[Sites, Sites, Array]:
        sites, allowed = simulate(key_for(seed, _SIMULATE, replicate), program, template.design)
        return {name: sites.pop(name) for name in template.observed}, sites, allowed

    def simulated(replicate: int) -> tuple[Sites, Sites]:
        observed, sites, allowed = draw(replicate)
        if not allowed:
            raise InputError(
                f"None of {MOST_REJECTIONS:,} draws from the prior met the model's restrictions."
            )
        return observed, sites

    observed, latent = simulated(setup.replicates)
    pilot = run_pilot(sampler, seed, template._replace(observed=observed))
    template = on_device(template._replace(pilot=pilot))

    @jax.jit
    def enter(replicate: Array, sites: Sites, arrays: Arrays) -> GibbsState:
        sweep = sweep_of(sampler, arrays)
        position = sampler.enter(key_for(seed, _ENTER, replicate), sites, arrays)
        return sweep.init({name: value for name, value in position.items() if name in sweep.names})

    def advance_chain(own: tuple[Array, GibbsState], common: tuple) -> tuple[GibbsState, Sites]:
        (replicate, state), (arrays, sweeps, on) = own, common
        sweep = sweep_of(sampler, arrays)
        blocks[:] = [(block.name, bool(block.integrates)) for block in sweep.blocks]
        sweep = sweep if on is None else switched(sweep, on)
        state = jax.lax.fori_loop(
            0, sweeps, lambda i, now: sweep.step(key_for(seed, _SWEEP, replicate, i), now)[0], state
        )
        sites = sampler.recover(key_for(seed, _RECOVER, replicate), state.position, arrays)
        return state, {name: jnp.asarray(sites[name], value.dtype) for name, value in latent.items()}

    @partial(jax.jit, static_argnames="copies")
    def advance(
        replicate: Array,
        state: GibbsState,
        arrays: Arrays,
        sweeps: Array,
        on: Array | None = None,
        copies: int = 1,
    ) -> tuple[GibbsState, Sites]:
        """A population's chain runs beside copies of itself, which get the random numbers of no replicate."""
        if not sampler.population:
            return advance_chain((replicate, state), (arrays, sweeps, on))
        numbers = replicate + _COPY_STRIDE * jnp.arange(copies)
        states = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (copies, *leaf.shape)), state)
        return jax.tree.map(
            lambda leaf: leaf[0], together(advance_chain)((numbers, states), (arrays, sweeps, on))
        )

    @jax.jit
    def measure(sites: Sites, arrays: Arrays) -> Array:
        found = _statistics(sites, log_densities(program, arrays, sites))
        names[:] = found
        return jnp.stack(list(found.values()))

    def tuned(replicate: int) -> GibbsState:
        # On data of its own: tuning that had seen a replicate's parameters would bias that replicate.
        observed, sites = simulated(replicate)
        arrays = template._replace(observed=observed)
        state = enter(replicate, sites, arrays)._replace(clock=start_clock(setup.warmup))
        return advance(replicate, state, arrays, setup.warmup, **tuning_copies)[0]

    def one(on: np.ndarray | None, replicate: int) -> tuple[np.ndarray, np.ndarray, list[str]]:
        observed, before = simulated(replicate)
        arrays, frozen = template._replace(observed=observed), tunings[replicate % _TUNINGS]
        state = enter(replicate, before, arrays)._replace(tuning=frozen.tuning, clock=frozen.clock)
        state, after = advance(replicate, state, arrays, setup.sweeps, on)
        faulty = [block for block, faults in jax.device_get(state.faults).items() if faults[0]]
        return np.asarray(measure(before, arrays)), np.asarray(measure(after, arrays)), faulty

    def tested(replicates: range, on: np.ndarray | None = None) -> SamplerCheck:
        run = partial(one, on)
        before, after, faulty = zip(run(replicates[0]), *thread_map(run, replicates[1:]), strict=True)
        return _judged(
            pd.DataFrame(list(before), columns=names), pd.DataFrame(list(after), columns=names), faulty
        )

    def test_part(on: np.ndarray, times: int) -> Finding:
        first = setup.replicates + _TUNINGS  # new replicates, which the failure has not selected
        part = tested(range(first, first + times * setup.replicates), on)
        scores = _largest_scores(part.statistics)
        return Finding(scores.idxmax(), float(scores.max()), part.limit)

    @one_blas_thread()
    def search() -> dict[str, str]:
        labels, integrating = zip(*blocks, strict=True)
        return find_culprits(distinct(labels), integrating, test_part)

    tuning_copies = {"copies": _TUNING_COPIES} if sampler.population else {}
    names: list[str] = []
    blocks: list[tuple[str, bool]] = []
    tunings = [tuned(setup.replicates + extra) for extra in range(_TUNINGS)]
    whole = tested(range(setup.replicates))
    return replace(whole, search=search) if _largest_scores(whole.statistics).max() > whole.limit else whole


def _statistics(sites: Sites, densities: dict[str, Array]) -> dict[str, Array]:
    """Some elements and the mean of each site, and each site's log density, which ties it to the others."""
    found: dict[str, Array] = {}
    for name, value in sites.items():
        flat = jnp.ravel(value).astype(float)
        if flat.size > 1:
            chosen = np.unique(np.linspace(0, flat.size - 1, _ELEMENTS).astype(int))
            found |= {f"{name}[{cell}]": flat[cell] for cell in chosen}
        if flat.size:
            found[f"mean of {name}" if flat.size > 1 else name] = flat.mean()
    # Rounded, so that an unchanged density is a tie whatever order its terms were added in.
    return found | {f"log density of {name}": jnp.round(value, 8) for name, value in densities.items()}


def _judged(before: pd.DataFrame, after: pd.DataFrame, faulty: Sequence[list[str]]) -> SamplerCheck:
    count = len(before)
    causes = [
        f"block {block!r} drew a value that is not finite in {times} of {count} replicates"
        for block, times in pd.Series([block for blocks in faulty for block in blocks]).value_counts().items()
    ]
    broken = (np.isfinite(before) & ~np.isfinite(after)).any()
    causes += [f"{name} is not finite after the sweeps" for name in broken.index[broken]]
    moved = 1 - np.isclose(before, after, rtol=1e-9, atol=0).mean(0)
    ranks = pd.concat([before, after]).rank(pct=True).to_numpy() - 0.5
    table = pd.DataFrame({"moved": moved}, before.columns.rename("statistic"))
    for aspect, values in (("z of level", ranks), ("z of spread", ranks**2)):
        change = values[count:] - values[:count]
        table[aspect] = np.nansum(change, 0) / np.sqrt(np.maximum(np.nansum(change**2, 0), 1e-300))
    table = table[before.nunique().to_numpy() > 1]
    limit = float(stats.norm.isf(LEVEL / 2 / (2 * len(table))))
    scores = _largest_scores(table).sort_values(ascending=False)
    causes += [
        f"{name} changed its distribution (|z| = {z:.1f})" for name, z in scores[scores > limit][:5].items()
    ]
    whole_sites = [name for name in table.index if "[" not in name and not name.startswith("log density")]
    causes += [f"{name} never moved" for name in whole_sites if table.loc[name, "moved"] == 0]
    return SamplerCheck(table, limit, count, causes)


def _largest_scores(statistics: pd.DataFrame) -> pd.Series:
    return statistics[["z of level", "z of spread"]].abs().max(axis=1)
