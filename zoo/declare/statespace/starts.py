"""The law of the first period's states: flat along unit roots, stationary across them, or as the user says.

Which states are which is settled once, at a few draws from the prior. A sampler then needs no eigenvalues.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.sparse.csgraph import connected_components, shortest_path

from zoo.base.errors import InputError, listed, unknown
from zoo.declare.statespace import roots
from zoo.declare.statespace.declaration import NormalStart
from zoo.declare.statespace.equations import Equations
from zoo.declare.statespace.layout import Layout
from zoo.declare.statespace.matrices import Dynamics, product
from zoo.kernels.linalg import matmul, matvec, semidefinite_cholesky, solve_lower, solve_lyapunov
from zoo.kernels.statespace import Start
from zoo.kernels.steps import LOG_2PI
from zoo.language.expressions import Expression, Lookup
from zoo.language.parser import NAME
from zoo.language.priors import is_distribution, parse_prior
from zoo.language.scope import Formula, Scope
from zoo.language.syntax import dated

DIFFUSE, STATIONARY = "diffuse", "stationary"
Initial = Mapping[str, Formula | NormalStart]


class First(NamedTuple):
    """The first states: each of `anchors` has its own law, and `gaps` x state is stationary."""

    start: Start
    gaps: Array
    gap_mean: Array
    gap_covariance: Array
    anchor_mean: Array
    anchor_sd: Array
    """Zero where the start is diffuse or known exactly."""


class Starts:
    """The states are `anchors`, whose laws are independent, and the `rest`."""

    def __init__(
        self, initial: Initial, equations: Equations, layout: Layout, generic: list[Dynamics]
    ) -> None:
        self.labels = [dated(*slot) for slot in layout.states]
        entries = {"".join(key.split()): entry for key, entry in initial.items()}
        for key in entries:
            if key in equations.variables and key not in self.labels:
                cause = f"[initial] names {key}, which follows from an identity."
                raise InputError(f"{cause} Name the variables in it.")
            if key not in self.labels:
                raise unknown("state", key, self.labels, "[initial]")
        said = [entries.get(dated(*slot), entries.get(slot[0])) for slot in layout.states]

        drivers = layout.drivers()
        upstream = np.isfinite(shortest_path(drivers, unweighted=True))
        group = connected_components(drivers, connection="strong")[1]
        blocks = [np.flatnonzero(group == label) for label in np.unique(group)]
        flat = _flat_states(blocks, generic)
        named = np.array([entries.get(label, STATIONARY) != STATIONARY for label in self.labels])
        given = upstream[:, named & ~flat].any(axis=1)
        for state, entry in enumerate(said):
            label = self.labels[state]
            if given[state] and entry in (None, STATIONARY):
                causes = listed(np.array(self.labels)[upstream[state] & named & ~flat])
                raise InputError(
                    f"[initial] sets the start of {causes}, which drives {label}, so the start of {label} cannot "
                    f'be derived. Set it too: "diffuse", a number, or "Normal(mean=..., sd=...)".'
                )
            if entries.get(label) == STATIONARY and flat[state]:
                raise InputError(f"[initial] calls {label} stationary, but it has a unit root.")

        self.flat, self.rest = np.flatnonzero(flat & ~given), np.flatnonzero(~flat & ~given)
        self.anchors = np.concatenate([self.flat, np.flatnonzero(given)])
        self.laws = [_law(said[state], self.labels[state], equations.scope) for state in self.anchors]
        """Each anchor's mean and sd; None where it is diffuse."""
        self._is_diffuse = np.array([law is None for law in self.laws], bool)
        self.diffuse = [self.labels[state] for state in self.anchors[self._is_diffuse]]
        self.expressions = [expression for law in self.laws for expression in law or ()]
        self._plan_loadings([block for block in blocks if not given[block[0]]], upstream, generic)
        self._spanning = self._spanning_gaps(generic[0])

    def _plan_loadings(self, blocks: list[np.ndarray], upstream: np.ndarray, generic: list[Dynamics]) -> None:
        self._polynomial, self._loadings = np.ones(1), np.zeros((len(self.rest), len(self.flat)))
        self._units, self._loadings_move = roots.state_units(generic[0].transition), False
        self._driven = bool(upstream[np.ix_(self.rest, self.flat)].any())
        if not self._driven:
            return
        leaders = [block[0] for block in blocks]
        polynomials, found = [], []
        for transition, *_ in generic:
            by_block = [roots.unit_roots(transition[np.ix_(block, block)]) for block in blocks]
            polynomials.append(roots.annihilator(by_block, upstream[np.ix_(leaders, leaders)]))
            found.append(roots.loadings(transition, self._units, polynomials[-1], self.flat, self.rest, np))
        self._polynomial, whole = polynomials[0], found[0].round()
        units = self._units[self.rest, None] / self._units[self.flat]
        self._loadings = np.where(np.abs(found[0] - whole) < 1e-13 * units, whole, found[0])
        relative = np.array(found) / units
        self._loadings_move = not np.allclose(relative, relative[0], rtol=1e-9, atol=1e-12)
        if self._loadings_move and not all(np.allclose(one, polynomials[0]) for one in polynomials):
            raise InputError(
                f"The unit roots of {listed(self.labels[state] for state in self.flat)} change with the parameters, "
                "so the start of the variables that they drive cannot be derived. Set it under [initial]."
            )

    def _gaps(self, transition: Any, xp: Any, *, afresh: bool = False) -> tuple[Any, Any]:
        """How all states move with the anchors, and the stationary combinations of the states."""
        loadings = self._loadings
        if self._loadings_move or afresh:
            loadings = roots.loadings(transition, self._units, self._polynomial, self.flat, self.rest, xp)
        identity = np.eye(len(self.labels))
        on_flat = loadings @ identity[self.flat]
        directions = identity + identity[:, self.rest] @ on_flat
        return directions[:, self.anchors], identity[self.rest] - on_flat

    def _spanning_gaps(self, point: Dynamics) -> np.ndarray:
        """The stationary combinations that no identity ties to the others."""
        identity = np.eye(len(self.labels))
        gaps = identity[self.rest] - self._loadings @ identity[self.flat]
        transition, reached = product(gaps, point.transition)[:, self.rest], [product(gaps, point.selection)]
        for _ in self.rest[1:]:
            reached.append(product(transition, reached[-1]))
        rows = np.hstack(reached)
        rows = rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
        return np.array(roots.independent_rows(rows, 1e-7), int)

    def diffuse_directions(self, transition: np.ndarray) -> np.ndarray:
        """(state, diffuse state): how the first moves with the second."""
        return self._gaps(transition, np, afresh=self._driven)[0][:, self._is_diffuse]

    def kinds(self) -> dict[str, str]:
        """How each state starts, in words."""
        found = dict.fromkeys(self.labels, STATIONARY)
        for state, row in zip(self.rest, self._loadings, strict=True):
            if anchors := [self.labels[anchor] for anchor in self.flat[row != 0]]:
                found[self.labels[state]] = f"stationary around {listed(anchors)}"
        for state, law in zip(self.anchors, self.laws, strict=True):
            found[self.labels[state]] = DIFFUSE if law is None else "as given"
        return found

    def largest_root(self, transition: np.ndarray) -> float:
        """The largest modulus among the roots that must be stable."""
        gaps = self._gaps(transition, np)[1]
        return float(np.abs(np.linalg.eigvals((gaps @ transition)[:, self.rest])).max(initial=0.0))

    def first(self, dynamics: Dynamics, intercept: Array | None, variances: Array, lookup: Lookup) -> First:
        """Under the first period's `intercept` and shock `variances`. It is NaN unless the rest is stable."""
        directions, gaps = self._gaps(dynamics.transition, jnp)
        count = len(self.rest)
        gap_mean, gap_covariance = jnp.zeros(count), jnp.zeros((count, count))
        if count:
            transition = matmul(gaps, dynamics.transition)[:, self.rest]
            impact = matmul(gaps, dynamics.selection)
            gap_covariance = solve_lyapunov(jnp.asarray(transition), matmul(impact * variances, impact.T))
            if intercept is not None:
                gap_mean = jnp.linalg.solve(jnp.eye(count) - transition, matvec(gaps, intercept))
        moments = [[part.evaluate(lookup, jnp) for part in law] if law else [0.0, 0.0] for law in self.laws]
        means, sds = jnp.array(moments, float).reshape(-1, 2).T
        placed = jnp.asarray(np.eye(len(self.labels))[:, self.rest])
        start = Start(
            matvec(directions, means) + matvec(placed, gap_mean),
            matmul(directions * sds**2, directions.T) + matmul(matmul(placed, gap_covariance), placed.T),
            jnp.asarray(directions[:, self._is_diffuse]),
        )
        return First(start, jnp.asarray(gaps), gap_mean, gap_covariance, means, jnp.abs(sds))

    def log_density(self, first: First, state: Array) -> Array:
        """The density of the first states on their support.

        A diffuse state has the density of a standard normal at its mean, as in the filter's diffuse likelihood.
        """
        sd = jnp.where(first.anchor_sd > 0, first.anchor_sd, 1.0)
        terms = LOG_2PI + 2 * jnp.log(sd) + ((state[self.anchors] - first.anchor_mean) / sd) ** 2
        total = jnp.where(first.anchor_sd > 0, terms, 0.0).sum() + LOG_2PI * len(self.diffuse)
        if len(kept := self._spanning):
            root = semidefinite_cholesky(first.gap_covariance[np.ix_(kept, kept)])
            standard = solve_lower(root, (matvec(first.gaps, state) - first.gap_mean)[kept, None])
            total += (LOG_2PI + 2 * jnp.log(jnp.diag(root)) + standard[:, 0] ** 2).sum()
        is_stable = jnp.isfinite(first.gap_covariance).all()
        return jnp.where(is_stable & jnp.isfinite(total), -0.5 * total, -jnp.inf)


def _flat_states(blocks: list[np.ndarray], generic: list[Dynamics]) -> np.ndarray:
    """For each unit root that holds at every point, a state of its block."""
    flat = np.zeros(len(generic[0].transition), bool)
    for block in blocks:
        parts = [point.transition[np.ix_(block, block)] for point in generic]
        own = min(parts, key=lambda part: len(roots.unit_roots(part)))
        flat[block[roots.unit_root_states(own)]] = True
    return flat


def _law(entry: Formula | NormalStart | None, label: str, scope: Scope) -> list[Expression] | None:
    if entry in (None, DIFFUSE, STATIONARY):
        return None
    where = f"the start of {label}"
    if is_distribution(entry):
        normal = parse_prior(str(entry), where).normal
        if normal is None:
            raise InputError(f"In {where}: the only distribution allowed is Normal(mean=..., sd=...).")
        entry = NormalStart(mean=normal[0], sd=normal[1])
    if isinstance(entry, str) and NAME.fullmatch(entry) and entry not in scope.kinds:
        raise unknown("start", entry, [DIFFUSE, STATIONARY, *scope.priors], "[initial]")
    law = entry if isinstance(entry, NormalStart) else NormalStart(mean=entry or 0.0)
    return [scope.constant(law.mean, where), scope.constant(law.sd, where)]
