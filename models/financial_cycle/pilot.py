"""The samplers' pilot: find the posterior's modes, weigh them, and fit proposals to them.

1. Search. Dispersed chains settle, each in its own mode. Chains with like cycles count as one mode.
2. Weigh. A mode's log mass is its mean log density plus its entropy, taken to be that of a normal law.
3. Refine. The chains are dealt out over the modes that have weight, and the proposals are fitted again. With a
   volatile VAR they leap between the regimes that have been seen so far.

The weights only decide where chains start and how often a jump is tried. Jumps are accepted by the exact
posterior, so nothing here changes what the sampler converges to. The chains run on the compiled `fast` sampler.
"""

import threading
from collections import defaultdict
from collections.abc import Callable, Hashable
from functools import partial
from itertools import compress
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from pydantic import Field
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import pdist
from scipy.special import log_softmax

from zoo.base import budget
from zoo.base.options import Options
from zoo.contract import Arrays
from zoo.kernels.gibbs import Position
from zoo.kernels.mixture import Mixture
from zoo.models.financial_cycle import conditionals, guides, moves, regime_fitting, regimes, sweeps
from zoo.models.financial_cycle.conditionals import Posterior
from zoo.models.financial_cycle.design import CycleDesign
from zoo.models.financial_cycle.moves import MOST_MODES, Guide
from zoo.models.financial_cycle.priors import Prior
from zoo.models.financial_cycle.variant import Variant
from zoo.sampling.compilation import counted_as_compiling
from zoo.sampling.engine import Engine, layout_of, on_device
from zoo.sampling.programs import cached_jit

_SEARCH_ROUNDS, _WEIGH_ROUNDS, _REFINE_ROUNDS = 3, 2, 3
_SAME_MODE = 2.0  # distance between two chains' mean cycles, in posterior standard deviations
_LEAST_STARTS = 16  # so that a smaller search compiles no other sampler
_HURRIED_SWEEPS = 10
_MOST_FEATURES = 40  # draws of a chain in a round
_FEWEST_STRETCHES, _MOST_STRETCHES = 10, 100
_HOPELESS = -15.0  # a log weight that no error of the estimate explains

EngineOf = Callable[[Arrays], Engine]
"""The `fast` sampler for arrays like these."""

_compiling: dict[Hashable, threading.Lock] = defaultdict(threading.Lock)


class Search(Options):
    """The samplers' pilot. More chains find more modes."""

    chains: int = Field(16, ge=2, le=256)
    """Dispersed starts."""
    sweeps: int = Field(80, ge=20, le=10_000)
    """Sweeps a chain in each of the pilot's eight rounds."""


class Modes(NamedTuple):
    """Modes in order of weight. An unused row has no starts."""

    starts: np.ndarray
    log_weights: np.ndarray
    cycles: np.ndarray


class Pilot(NamedTuple):
    guide: Guide
    starts: Position
    """The pilot's last positions, repeated if they are few; the first ones cover all the modes that have weight."""
    modes: Modes


class Earlier(NamedTuple):
    """What a fit hands on to the pilot of a longer sample."""

    mixture: Mixture
    positions: Position
    """A draw of the parameters from each chain."""


class _Trace(NamedTuple):
    """Arrays by chain and sweep."""

    points: np.ndarray
    """The moves' coordinates, divided by their units."""
    cycles: np.ndarray
    step_variances: np.ndarray
    log_densities: np.ndarray
    levels: np.ndarray
    """Of the trend's log variance."""
    paths: np.ndarray
    """The log variances, averaged over each round."""

    def of(self, chains: np.ndarray) -> "_Trace":
        return _Trace(*(part[chains] for part in self))

    def by_mode(self, labels: np.ndarray) -> list["_Trace"]:
        return [self.of(labels == mode) for mode in range(labels.max() + 1)]


@partial(cached_jit, static_argnames="variant", brief=True)
def _start(variant: Variant, design: CycleDesign, observed: Array, key: Array) -> Position:
    return sweeps.dispersed_start(Posterior(variant, design, observed), key)


@partial(cached_jit, static_argnames="variant", brief=True)
def _carried_over(
    variant: Variant, design: CycleDesign, observed: Array, key: Array, given: Position
) -> Position:
    """Another sample's parameters, with states that suit this one."""
    position = given | {"gaps": jnp.zeros(len(design.gap_dates))}
    return position | conditionals.draw_states_banded(Posterior(variant, design, observed), key, position)


def _round(
    posterior: Posterior, engine_of: EngineOf, pilot: Pilot, seed: int, chains: int, sweeps: int
) -> tuple[list[Position], dict[str, np.ndarray]]:
    """Advance chains from the first `starts`. Returns where they end, and their results and log densities."""
    arrays = on_device(Arrays(posterior.design, {"series": posterior.observed}, pilot))
    # Of two fits side by side, one compiles and the other waits for it.
    with _compiling[posterior.variant, layout_of(arrays)], counted_as_compiling():
        engine = engine_of(arrays)
        engine.compile()
    if budget.is_late():
        sweeps = min(sweeps, _HURRIED_SWEEPS)
        budget.cut_search_short()
    ended, kept = engine.advance(engine.start(seed, chains, 0, arrays), seed, arrays, sweeps, 1)
    return _rows(ended.position), kept.posterior | {"log_density": kept.sample_stats["collapsed.log_density"]}


def _parameters(posterior: Posterior, results: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    design = posterior.design
    return posterior.variant.parameters(results, design.lags, design.lags + _length(design))


def _length(design: CycleDesign) -> int:
    return len(design.dates) if design.inside is None else int(np.asarray(design.inside).sum())


@partial(cached_jit, brief=True)
def _units(design: CycleDesign) -> Array:
    return moves.coordinate_units(design)


def _trace(posterior: Posterior, results: dict[str, np.ndarray], units: np.ndarray) -> _Trace:
    design, found = posterior.design, _parameters(posterior, results)
    levels = found["log_variance"][:, :, : _length(design) + 1].mean(axis=2)
    on_cycle = found["coefficients"][:, :, design.on_cycle].reshape(*levels.shape[:2], -1)
    points = np.concatenate([on_cycle, found["contemporaneous"][..., 1:, 0], levels[..., :1]], axis=2)
    rest = found["step_variance"], results["log_density"], levels[..., -1]
    return _Trace(points / units, results["cycle"], *rest, found["log_variance"].mean(axis=1, keepdims=True))


@partial(cached_jit, static_argnames="variant", brief=True)
def _features(variant: Variant, design: CycleDesign, observed: Array, draws: Position) -> regimes.Features:
    return jax.vmap(partial(regimes.features, Posterior(variant, design, observed)))(draws)


def _stretches(posterior: Posterior, results: dict[str, np.ndarray]) -> list[regimes.Features]:
    """Of each chain."""
    chosen = np.arange(_MOST_FEATURES) * results["cycle"].shape[1] // _MOST_FEATURES
    draws: Any = _parameters(posterior, {name: values[:, chosen] for name, values in results.items()})
    fixed = posterior.variant, posterior.design, posterior.observed
    return [jax.device_get(_features(*fixed, chain)) for chain in _rows(draws)]


def _first_guide(posterior: Posterior) -> Guide:
    design, variant = posterior.design, posterior.variant
    blank = regime_fitting.blank_regimes(design, variant.paths) if variant.moving_var else None
    return guides.first_guide(design)._replace(regimes=blank)


def _seeds(key: Array, count: int) -> list[int]:
    return (
        np.random.SeedSequence(np.asarray(jax.random.key_data(key)).tolist()).generate_state(count).tolist()
    )


def explore(
    posterior: Posterior, engine_of: EngineOf, key: Array, search: Search, earlier: Earlier | None = None
) -> Pilot:
    """With an `earlier` fit there are half as many chains. Half of those still start dispersed, because a mode
    that had no weight then may have it now."""
    variant, design, observed = posterior.variant, posterior.design, posterior.observed
    chains = search.chains if earlier is None else max(2, search.chains // 2)
    seeds = iter(_seeds(key, _SEARCH_ROUNDS + _WEIGH_ROUNDS + _REFINE_ROUNDS))
    guide, units = _first_guide(posterior), np.asarray(_units(design))
    given = (
        []
        if earlier is None
        else [_stretched(one, design) for one in _rows(earlier.positions)[: chains // 2]]
    )
    positions = [
        jax.device_get(
            _carried_over(variant, design, observed, key, given[chain])
            if chain < len(given)
            else _start(variant, design, observed, key)
        )
        for chain, key in enumerate(jax.random.split(key, chains))
    ]
    if earlier is not None:
        guide = guide._replace(mixture=earlier.mixture, walk_share=jax.device_put(np.array(0.5)))

    stretches: list[regimes.Features] = []

    def run_round(guide: Guide, keep: bool = True) -> _Trace:
        so_far = Pilot(guide, _starts(positions, search), _no_modes(design))
        positions[:], results = _round(posterior, engine_of, so_far, next(seeds), chains, search.sweeps)
        stretches.extend(_stretches(posterior, results) if keep and variant.moving_var else [])
        return _trace(posterior, results, units)

    def fit(found: list[list[_Trace]], weights: np.ndarray | None, walk_share: float) -> Guide:
        fitted = guides.fitted_guide(
            [_pooled(traces) for traces in found], weights, design, units, walk_share
        )
        return _with_leaps(fitted, design, stretches) if stretches else fitted._replace(regimes=guide.regimes)

    for _ in range(_SEARCH_ROUNDS):
        trace = run_round(guide, keep=False)
        guide = fit([[one] for one in trace.by_mode(_group(trace.cycles))], None, walk_share=0.5)

    rounds = [run_round(guide) for _ in range(_WEIGH_ROUNDS)]
    scored = jax.tree.map(lambda *parts: np.concatenate(parts, axis=1), *rounds)
    labels = _group(scored.cycles)
    traces = scored.by_mode(labels)
    log_weights = log_softmax([_log_mass(design, trace) for trace in traces])
    order = np.argsort(-log_weights)
    modes = _report([traces[mode] for mode in order], log_weights[order])

    # A light mode gets one round in which chains may leap to it. If none does, it would only take up regimes.
    own_weights = np.tile(log_weights[labels], _WEIGH_ROUNDS)
    heavy = list(compress(stretches, own_weights >= np.log(guides.NEGLIGIBLE)))
    stretches[:] = compress(stretches, own_weights > _HOPELESS)
    found, weights = [[traces[mode]] for mode in order], np.exp(log_weights[order])
    members = [np.flatnonzero(labels == mode) for mode in order[weights >= guides.NEGLIGIBLE]]
    turns, homes = np.divmod(np.arange(chains), len(members))
    positions[:] = [
        positions[members[home][turn % len(members[home])]] for turn, home in zip(turns, homes, strict=True)
    ]
    for _ in range(_REFINE_ROUNDS):
        refined = fit(found, weights, walk_share=0.2)
        stretches = heavy
        trace = run_round(refined)
        for home in range(min(len(members), chains)):
            found[home].append(trace.of(homes == home))
    return Pilot(_released(fit(found, weights, walk_share=0.1)), _starts(positions, search), modes)


def _with_leaps(guide: Guide, design: CycleDesign, stretches: list[regimes.Features]) -> Guide:
    stacked = jax.tree.map(lambda *parts: np.stack(parts), *stretches)
    return _released(guide)._replace(
        regimes=regime_fitting.fitted_regimes(stacked, _length(design), design.size)
    )


def _released(guide: Guide) -> Guide:
    return guide._replace(confined=jax.device_put(np.array(False)))


def retuned(posterior: Posterior, pilot: Pilot, results: dict[str, np.ndarray]) -> Pilot | None:
    """With proposals for what a run's first draws have come upon, which may be regimes that the pilot never saw."""
    if pilot.guide.regimes is None:
        return None
    design, (chains, draws) = posterior.design, results["cycle"].shape[:2]
    firsts = np.linspace(0, chains * (draws // _MOST_FEATURES), _MOST_STRETCHES, endpoint=False).astype(int)
    chain, stretch = np.divmod(np.unique(firsts), max(draws // _MOST_FEATURES, 1))
    if len(chain) < _FEWEST_STRETCHES:
        return None
    rows = stretch[:, None] * _MOST_FEATURES + np.arange(_MOST_FEATURES)
    results = {name: values[chain[:, None], rows] for name, values in results.items()}
    units = np.asarray(_units(design))
    trace = _trace(posterior, results | {"log_density": np.zeros(rows.shape)}, units)
    guide = guides.fitted_guide([_pooled([trace])], np.ones(1), design, units, walk_share=0.1)
    return pilot._replace(guide=_with_leaps(guide, design, _stretches(posterior, results)))


def further_draws(
    posterior: Posterior, engine_of: EngineOf, key: Array, search: Search, pilot: Pilot
) -> Position:
    """Parameters on a first axis, from chains that go on where the pilot ended."""
    sweeps = _REFINE_ROUNDS * search.sweeps
    results = _round(posterior, engine_of, pilot, _seeds(key, 1)[0], search.chains, sweeps)[1]
    return jax.tree.map(np.concatenate, _parameters(posterior, results))


def blank(posterior: Posterior, search: Search) -> Pilot:
    """Stand-ins with the shapes of what `explore` finds."""
    start = jax.eval_shape(lambda: sweeps.dispersed_start(posterior, jax.random.key(0)))
    starts = _starts([jax.tree.map(lambda leaf: np.zeros(leaf.shape), start)], search)
    return Pilot(_first_guide(posterior), starts, _no_modes(posterior.design))


def _starts(positions: list[Position], search: Search) -> Position:
    rows = [positions[row % len(positions)] for row in range(max(search.chains, _LEAST_STARTS))]
    return jax.tree.map(lambda *leaves: np.stack(leaves), *rows)


def _no_modes(design: CycleDesign) -> Modes:
    cycles = np.zeros((MOST_MODES, design.lags + len(design.dates)))
    return Modes(np.zeros(MOST_MODES, int), np.zeros(MOST_MODES), cycles)


def _stretched(position: Position, design: CycleDesign) -> Position:
    """With the last log variances held to the end of a longer padding."""
    rows = np.minimum(np.arange(len(design.dates) + 1), len(position["log_variance"]) - 1)
    return position | {"log_variance": position["log_variance"][rows]}


def _rows(stacked: Position) -> list[Position]:
    columns = {name: np.asarray(rows) for name, rows in stacked.items()}
    return [
        {name: rows[row] for name, rows in columns.items()} for row in range(len(columns["coefficients"]))
    ]


def _pooled(traces: list[_Trace]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    points, levels, paths = (
        np.concatenate([chain for trace in traces for chain in getattr(trace, part)])
        for part in ("points", "levels", "paths")
    )
    return points, levels, paths.mean(axis=0)


def _group(cycles: np.ndarray) -> np.ndarray:
    """Each chain's mode, from the distances between the chains' mean cycles."""
    spreads = cycles.var(axis=1).mean(axis=1, keepdims=True)
    squares = pdist(cycles.mean(axis=1), "sqeuclidean") / cycles.shape[2]
    tree = linkage(np.sqrt(squares / pdist(spreads, lambda a, b: (a + b)[0] / 2)), "average")
    labels = fcluster(tree, _SAME_MODE, "distance")
    return (labels if labels.max() <= MOST_MODES else fcluster(tree, MOST_MODES, "maxclust")) - 1


_step_logdensity = cached_jit(Prior.step_logdensity, brief=True)


def _log_mass(design: CycleDesign, trace: _Trace) -> float:
    """A mode's log posterior mass, up to a constant and to an error of a few units."""
    variances = np.concatenate(trace.step_variances)
    # What a random walk's prior and entropy add up to, when each date holds information 1/2 about it.
    paths = -_length(design) * np.arcsinh(np.sqrt(variances / 8))
    if variances.size:
        paths += np.asarray(_step_logdensity(design.prior, np.log(variances)))
    points = np.column_stack([np.concatenate(trace.points), np.log(variances)])
    entropy = 0.5 * np.linalg.slogdet(guides.sound_covariance(points))[1]
    # Where rounding spoils a density, a chain has strayed into a variance of next to nothing.
    log_densities = np.where(np.isfinite(trace.log_densities), trace.log_densities, -1e6)
    return float(log_densities.mean() + paths.sum(axis=1).mean() + entropy)


def _report(traces: list[_Trace], log_weights: np.ndarray) -> Modes:
    unused = MOST_MODES - len(traces)
    return Modes(
        np.pad([len(trace.cycles) for trace in traces], (0, unused)),
        np.pad(log_weights, (0, unused)),
        np.pad([trace.cycles.mean(axis=(0, 1)) for trace in traces], ((0, unused), (0, 0))),
    )
