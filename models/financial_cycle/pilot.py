"""The fast sampler's pilot: find the posterior's modes, weigh them, and fit proposals to them.

1. Search. Dispersed chains settle, each in its own mode. Chains with like cycles count as one mode.
2. Weigh. A mode's log mass is its mean log density plus its entropy, taken to be that of a normal law.
3. Refine. The chains are dealt out over the modes that have weight, and the proposals are fitted again.

The weights only decide where chains start and how often a jump is tried. Jumps are accepted by the exact
posterior, so nothing here changes what the sampler converges to.
"""

from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jax import Array, lax
from pydantic import Field
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import pdist
from scipy.special import log_softmax, softmax

from zoo.base.options import Options
from zoo.base.parallel import thread_map
from zoo.kernels.gibbs import Position
from zoo.kernels.mixture import Mixture
from zoo.models.financial_cycle import moves, states, sweeps
from zoo.models.financial_cycle.conditionals import Posterior
from zoo.models.financial_cycle.moves import MOST_MODES, Guide
from zoo.models.financial_cycle.priors import Prior
from zoo.models.financial_cycle.variant import Variant
from zoo.sampling.programs import cached_jit

NEGLIGIBLE = 0.01
_SEARCH_ROUNDS, _WEIGH_ROUNDS, _REFINE_ROUNDS = 3, 2, 3
_MOST_COMPONENTS = 8
_COMPONENTS_A_MODE = 5
_SAME_MODE = 2.0  # distance between two chains' mean cycles, in posterior standard deviations
_LEAST_JUMP_WEIGHT = 0.05
_EM_STEPS = 30
_SHRINKAGE = 0.02


class Search(Options):
    """The pilot of the fast sampler. More chains find more modes."""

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
    """One position for each of the pilot's chains; the first ones cover all the modes that have weight."""
    modes: Modes


class _Trace(NamedTuple):
    """Arrays by chain and sweep."""

    points: np.ndarray
    """The moves' coordinates, divided by their units."""
    cycles: np.ndarray
    step_variances: np.ndarray
    log_densities: np.ndarray
    paths: np.ndarray
    """The log variances, averaged over each round."""

    def of(self, chains: np.ndarray) -> "_Trace":
        return _Trace(*(part[chains] for part in self))

    def by_mode(self, labels: np.ndarray) -> list["_Trace"]:
        return [self.of(labels == mode) for mode in range(labels.max() + 1)]


@partial(cached_jit, static_argnames=["variant", "length"])
def _advance(
    variant: Variant,
    length: int,
    design: states.CycleDesign,
    observed: Array,
    guide: Guide,
    key: Array,
    position: Position,
) -> tuple[Position, tuple]:
    sweep = sweeps.fast_sweep(Posterior(variant, design, observed), guide)
    units = moves.coordinate_units(design)

    def step(state: object, key: Array) -> tuple:
        state, info = sweep.step(key, state)
        now = state.position
        summary = moves.coordinates(design, now) / units, now["cycle"], now["step_variance"]
        return state, (*summary, info["collapsed"]["log_density"], now["log_variance"])

    trace: tuple
    last, trace = lax.scan(step, sweep.init(position), jax.random.split(key, length))
    return last.position, (*trace[:-1], trace[-1].mean(axis=0, keepdims=True))


@partial(cached_jit, static_argnames="variant")
def _start(variant: Variant, design: states.CycleDesign, observed: Array, key: Array) -> Position:
    return sweeps.dispersed_start(Posterior(variant, design, observed), key)


def explore(posterior: Posterior, key: Array, search: Search) -> Pilot:
    chains, length = search.chains, search.sweeps
    variant, design, observed = posterior.variant, posterior.design, posterior.observed
    keys = iter(jax.random.split(key, (1 + _SEARCH_ROUNDS + _WEIGH_ROUNDS + _REFINE_ROUNDS, chains)))
    positions = [jax.device_get(_start(variant, design, observed, key)) for key in next(keys)]

    guide, units = _first_guide(design), np.asarray(moves.coordinate_units(design))
    # Compiled here, so that the threads do not each trace it.
    compiled = _advance.compiled_for(variant, length, design, observed, guide, key, positions[0])

    def run_round(guide: Guide) -> _Trace:
        jobs = list(zip(next(keys), positions, strict=True))
        done = thread_map(lambda job: jax.device_get(compiled(design, observed, guide, *job)), jobs)
        positions[:], traces = zip(*done, strict=True)
        return _Trace(*map(np.stack, zip(*traces, strict=True)))

    for _ in range(_SEARCH_ROUNDS):
        trace = run_round(guide)
        guide = _fit([[one] for one in trace.by_mode(_group(trace.cycles))], None, units, walk_share=0.5)

    rounds = [run_round(guide) for _ in range(_WEIGH_ROUNDS)]
    scored = jax.tree.map(lambda *parts: np.concatenate(parts, axis=1), *rounds)
    labels = _group(scored.cycles)
    traces = scored.by_mode(labels)
    log_weights = log_softmax([_log_mass(design, trace) for trace in traces])
    order = np.argsort(-log_weights)
    modes = _report([traces[mode] for mode in order], log_weights[order])

    found, weights = [[traces[mode]] for mode in order], np.exp(log_weights[order])
    members = [np.flatnonzero(labels == mode) for mode in order[weights >= NEGLIGIBLE]]
    turns, homes = np.divmod(np.arange(chains), len(members))
    positions[:] = [
        positions[members[home][turn % len(members[home])]] for turn, home in zip(turns, homes, strict=True)
    ]
    for _ in range(_REFINE_ROUNDS):
        trace = run_round(_fit(found, weights, units, walk_share=0.2))
        for home in range(len(members)):
            found[home].append(trace.of(homes == home))
    guide = _fit(found, weights, units, walk_share=0.1)._replace(confined=jax.device_put(np.array(False)))
    return Pilot(guide, jax.tree.map(lambda *leaves: np.stack(leaves), *positions), modes)


def blank(posterior: Posterior, search: Search) -> Pilot:
    """Stand-ins with the shapes of what `explore` finds."""
    design = posterior.design
    start = jax.eval_shape(lambda: sweeps.dispersed_start(posterior, jax.random.key(0)))
    starts: dict = {name: np.zeros((search.chains, *leaf.shape)) for name, leaf in start.items()}
    cycles = np.zeros((MOST_MODES, *start["cycle"].shape))
    return Pilot(_first_guide(design), starts, Modes(np.zeros(MOST_MODES, int), np.zeros(MOST_MODES), cycles))


def _first_guide(design: states.CycleDesign) -> Guide:
    """Random-walk steps, a tenth as long as the prior's scales suggest."""
    prior = jax.tree.map(np.asarray, design.prior)
    within = np.sqrt(np.linalg.inv(prior.coefficient_precision).diagonal()[design.on_cycle])
    sds = prior.residual_sd
    scales = 0.1 * np.array([*np.outer(within, sds).ravel(), *sds[1:] / sds[0], 3])
    paths = np.zeros((len(design.dates) + 1, design.size + 1))
    centre = np.append(0 * scales[:-1], 2 * np.log(prior.units[0]))
    return _guide([_Component(0, 1.0, paths, centre, np.diag(scales**2))], np.ones(len(scales)), 1.0)


def _group(cycles: np.ndarray) -> np.ndarray:
    """Each chain's mode, from the distances between the chains' mean cycles."""
    spreads = cycles.var(axis=1).mean(axis=1, keepdims=True)
    squares = pdist(cycles.mean(axis=1), "sqeuclidean") / cycles.shape[2]
    tree = linkage(np.sqrt(squares / pdist(spreads, lambda a, b: (a + b)[0] / 2)), "average")
    labels = fcluster(tree, _SAME_MODE, "distance")
    return (labels if labels.max() <= MOST_MODES else fcluster(tree, MOST_MODES, "maxclust")) - 1


_step_logdensity = cached_jit(Prior.step_logdensity)


def _log_mass(design: states.CycleDesign, trace: _Trace) -> float:
    """A mode's log posterior mass, up to a constant and to an error of a few units."""
    variances = np.concatenate(trace.step_variances)
    # What a random walk's prior and entropy add up to, when each date holds information 1/2 about it.
    paths = -len(design.dates) * np.arcsinh(np.sqrt(variances / 8))
    if variances.size:
        paths += np.asarray(_step_logdensity(design.prior, np.log(variances)))
    points = np.column_stack([np.concatenate(trace.points), np.log(variances)])
    entropy = 0.5 * np.linalg.slogdet(_covariance(points))[1]
    return float(trace.log_densities.mean() + paths.sum(axis=1).mean() + entropy)


def _covariance(points: np.ndarray) -> np.ndarray:
    """Positive definite even if a chain has hardly moved."""
    estimate = np.cov(points.T)
    return estimate + np.diag(1e-3 * estimate.diagonal() + 1e-12)


def _report(traces: list[_Trace], log_weights: np.ndarray) -> Modes:
    unused = MOST_MODES - len(traces)
    return Modes(
        np.pad([len(trace.cycles) for trace in traces], (0, unused)),
        np.pad(log_weights, (0, unused)),
        np.pad([trace.cycles.mean(axis=(0, 1)) for trace in traces], ((0, unused), (0, 0))),
    )


class _Component(NamedTuple):
    mode: int
    weight: float
    paths: np.ndarray
    mean: np.ndarray
    covariance: np.ndarray


def _fit(
    draws: list[list[_Trace]], weights: np.ndarray | None, units: np.ndarray, walk_share: float
) -> Guide:
    """One component a mode, and more for modes that are known to have weight."""
    components: list[_Component] = []
    heavy = 0 if weights is None else (weights >= NEGLIGIBLE).sum()
    for mode, traces in enumerate(draws):
        weight = 1.0 if weights is None else max(weights[mode], _LEAST_JUMP_WEIGHT)
        room = (_MOST_COMPONENTS - len(draws)) // max(heavy, 1) + 1
        count = 1 if weights is None or weights[mode] < NEGLIGIBLE else min(_COMPONENTS_A_MODE, room)
        points = np.vstack([chain for trace in traces for chain in trace.points])
        paths = np.vstack([chain for trace in traces for chain in trace.paths]).mean(axis=0)
        for share, mean, covariance in _normal_mixture(points, count):
            components.append(_Component(mode, weight * share, paths, mean, covariance))
    return _guide(components, units, walk_share)


def _normal_mixture(points: np.ndarray, count: int) -> list[tuple[float, np.ndarray, np.ndarray]]:
    """EM from slices along the last coordinate. The draws are few, so covariances are shrunk to the whole's."""
    whole = _covariance(points)
    shares = np.eye(count)[points[:, -1].argsort().argsort() * count // len(points)]
    for _ in range(1 if count == 1 else _EM_STEPS):
        parts, scores = [], []
        for share in shares.T + 1e-9:
            mean = share @ points / share.sum()
            trust = share.mean() / (share.mean() + _SHRINKAGE)
            covariance = trust * np.cov(points.T, aweights=share, bias=True) + (1 - trust) * whole
            root = np.linalg.cholesky(covariance)
            distances = (((points - mean) @ np.linalg.inv(root).T) ** 2).sum(axis=1)
            parts.append((share.mean(), mean, covariance))
            scores.append(np.log(share.mean()) - np.log(root.diagonal()).sum() - distances / 2)
        shares = softmax(np.transpose(scores), axis=1)
    return parts


def _guide(components: list[_Component], units: np.ndarray, walk_share: float) -> Guide:
    padded = components + components[:1] * (_MOST_COMPONENTS - len(components))
    modes, weights, paths, means, covariances = map(np.array, zip(*padded, strict=True))
    log_weights = np.where(np.arange(_MOST_COMPONENTS) < len(components), np.log(weights), -np.inf)
    roots = np.linalg.cholesky(covariances)
    parts = log_weights, units * means, units[:, None] * roots, np.linalg.inv(roots) / units
    mixture = Mixture(*jax.device_put(parts))
    return Guide(mixture, *jax.device_put((paths, modes, np.array(True), np.array(walk_share))))
