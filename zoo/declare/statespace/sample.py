"""From a table to a design, with all that can be refused before sampling starts."""

from collections import Counter
from collections.abc import Mapping
from functools import lru_cache, partial
from itertools import combinations
from typing import Any, NamedTuple, NoReturn

import jax
import numpy as np
import pandas as pd

from zoo.base.errors import InputError, listed
from zoo.contract import Arrays, Problem
from zoo.data.columns import require_varying
from zoo.declare.correlations import NOT_DEFINITE
from zoo.declare.statespace.diffuse import require_seen
from zoo.declare.statespace.structure import Design, Point, Structure
from zoo.families.level_variance.posterior import OBSERVATIONS
from zoo.identification import check_system
from zoo.language.expressions import Expression, evaluate
from zoo.language.linear import degree
from zoo.language.scope import SAMPLE_SD, undated
from zoo.language.syntax import Node, dated, names

PRIOR_DRAWS = 500
VOLATILITY = "volatility"
_UNDEFINED = "equations that are undefined"
_EXPLOSIVE = "an explosive root"
_NOT_PERSISTENCE = "a volatility's persistence outside (-1, 1)"


def _regressors_in(forms: Any, regressors: pd.DataFrame) -> pd.DataFrame:
    used = {dated(use.name, use.shift) for form in forms for node in form.values() for use in names(node)}
    return regressors[[label for label in regressors if label in used]]


def aligned(structure: Structure, columns: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The observables and the lagged regressors, from the first usable date to the last.

    An observable whose own regressor is missing counts as missing.
    """
    equations = structure.equations
    lagged = {dated(name, shift): columns[name].shift(-shift) for name, shift in structure.layout.regressors}
    regressors, data = pd.DataFrame(lagged, columns.index), columns[structure.series].copy()
    for name, row in equations.observables.items():
        data.loc[_regressors_in([row.form], regressors).isna().any(axis=1), name] = np.nan
    always = [row.form for row in (*equations.rows.values(), *equations.paths.values())]
    needed = _regressors_in(always, regressors)
    usable = data.index[data.notna().any(axis=1) & needed.notna().all(axis=1)]
    if len(usable) < 2:
        raise InputError(
            "Fewer than two dates have an observation together with the regressors that it needs."
        )
    span = slice(usable[0], usable[-1])
    for label, values in needed.loc[span].items():
        if values.isna().any():
            raise InputError(
                f"The regressor {label} has no value at {listed(values.index[values.isna()])}, and the equations "
                "need it at every date. Fill the gap, or cut the sample with --start or --end."
            )
    require_varying(data.loc[span])
    for one, other in combinations(data.columns, 2):
        if data[one].equals(data[other]):
            raise InputError(
                f"The columns {one!r} and {other!r} hold the same values. Leave one of them out."
            )
    return data.loc[span], regressors.loc[span]


class Survey(NamedTuple):
    """The model over its prior."""

    stable: list[dict[str, float]]
    """The draws that have a density."""
    typical: dict[str, float]
    faults: Mapping[str, int]
    """How many draws have none, by cause."""


def fault_at(structure: Structure, point: Mapping[str, float]) -> str | None:
    """Why a parameter point has zero density, if it has."""
    equations = structure.equations
    with np.errstate(all="ignore"):
        known = {SAMPLE_SD: 1.0} | structure.scope.values(point, np)
        lookup, solved = undated(known), structure.host_dynamics(point)
        values = [evaluate(tree, lookup, np) for tree in _undated_terms(structure)]
        if solved is None or not np.isfinite(values).all():
            return _UNDEFINED
        if np.isnan(structure.correlation_root(lookup, np)).any():
            return NOT_DEFINITE
        if structure.starts.largest_root(solved.transition) >= 1:
            return _EXPLOSIVE
        laws = equations.laws.values()
        inside = all(abs(law.persistence.evaluate(lookup, np)) < 1 for law in laws if law.persistence)
        return None if inside else _NOT_PERSISTENCE


def _constant_expressions(structure: Structure) -> list[Expression]:
    equations = structure.equations
    return [
        *equations.sds.values(),
        *(law.sd for law in equations.laws.values()),
        *structure.starts.expressions,
    ]


@lru_cache(maxsize=32)
def _undated_terms(structure: Structure) -> list[Node]:
    """Every coefficient, constant and standard deviation that holds no regressor."""
    equations = structure.equations
    rows = (*equations.rows.values(), *equations.observables.values())
    trees = [node for form, _ in rows for node in form.values()]
    trees += [expression.tree for expression in _constant_expressions(structure)]
    return [tree for tree in trees if not any(use.name in equations.exogenous for use in names(tree))]


def _refuse(structure: Structure, fault: str, point: Mapping[str, float]) -> NoReturn:
    """No draw from the prior has a density, and `point` has the commonest fault."""
    where = f"at all of {PRIOR_DRAWS} draws from the prior" if structure.priors else "at these parameters"
    solved = structure.host_dynamics(point)
    if fault == _UNDEFINED:
        with np.errstate(all="ignore"):
            _require_finite(structure, point, np.ones((1, len(structure.layout.regressors))), None)
    if fault == _EXPLOSIVE and solved is not None:
        root = structure.starts.largest_root(solved.transition)
        states = listed(structure.starts.labels[state] for state in structure.starts.rest)
        raise InputError(
            f"The model is explosive {where} (a root of modulus {root:.9g}), so there is no stationary start "
            f"for {states}. Change the parameters, or give the explosive variable a start under [initial]."
        )
    raise InputError(f"The model has {fault} {where}.")


@lru_cache(maxsize=32)
def survey(structure: Structure) -> Survey:
    points = structure.prior_points(PRIOR_DRAWS)
    found = [fault_at(structure, point) for point in points]
    stable, faults = (
        [point for point, fault in zip(points, found, strict=True) if not fault],
        Counter(filter(None, found)),
    )
    if not stable:
        commonest = faults.most_common(1)[0][0]
        _refuse(structure, commonest, points[found.index(commonest)])

    def remoteness(point: Mapping[str, float]) -> float:
        priors = structure.priors.items()
        return sum(abs(point[name] - prior.quantile(0.5)) / prior.spread for name, prior in priors)

    return Survey(stable, min(stable[:20], key=remoteness), faults)


def _require_finite(
    structure: Structure, parameters: Mapping[str, float], values: Any, dates: pd.Index | None
) -> None:
    """`values` are the regressors'. Without `dates` they are stand-ins, and terms that hold them pass."""
    equations, regressors = structure.equations, dict.fromkeys(structure.equations.exogenous, 1.0)
    lookup = structure.lookup(parameters, np, values)
    for form, source in (
        *equations.rows.values(),
        *equations.observables.values(),
        *equations.paths.values(),
    ):
        for node in form.values():
            if (broken := ~np.isfinite(evaluate(node, lookup, np))).any():
                if not degree(node, regressors):
                    raise source.error("a term is not finite at these parameters.")
                if dates is not None:
                    raise source.error(f"a term is not finite at {dates[broken.argmax()]}.")
    known = {SAMPLE_SD: 1.0} | structure.scope.values(parameters, np)
    for expression in _constant_expressions(structure):
        value = expression.evaluate(undated(known), np)
        if not np.isfinite(value):
            raise expression.source.error("the value is not finite at these parameters.")


@partial(jax.jit, static_argnums=0)
def constant_system(structure: Structure, parameters: Mapping[str, float], design: Design) -> Any:
    """The system and its start, with every shock at its declared standard deviation."""
    system, first = Point(structure, parameters, design).system(None)
    return system, first.start


def _oversights(structure: Structure) -> list[str]:
    """What is legal, but seldom meant."""
    equations, notes = structure.equations, []
    rows = (*equations.rows.values(), *equations.observables.values())
    used = {name for form, _ in rows for name, _ in form} | {name for name, _ in structure.layout.regressors}
    if idle := [name for name in (*equations.sds, *equations.exogenous) if name not in used]:
        notes.append(f"No equation or observable holds {listed(idle)}.")
    points = [
        {SAMPLE_SD: 1.0} | structure.scope.values(point, np) for point in survey(structure).stable[:100]
    ]
    for sd in (*equations.sds.values(), *(law.sd for law in equations.laws.values())):
        if any(sd.evaluate(undated(point), np) < 0 for point in points):
            notes.append(
                f"The prior lets {sd.source.where} be negative. Only its size counts, so the posterior may have two "
                "modes. HalfNormal, Gamma and InvGamma1 have no such twin."
            )
    return notes


def problem_of(
    structure: Structure, data: pd.DataFrame, regressors: pd.DataFrame, check_starts: bool = True
) -> Problem:
    # A regressor is missing only where it counts for nothing, but a NaN would spoil the gradients.
    design = Design(
        data.notna().to_numpy(), regressors.ffill().bfill().to_numpy(float), data.std().to_numpy()
    )
    _, typical, faults = survey(structure)
    with np.errstate(all="ignore"):
        _require_finite(structure, typical, design.regressors, data.index)
        oversights = _oversights(structure)
    if check_starts:
        require_seen(structure, typical, design)
    system, start = constant_system(structure, typical, design)
    check_system(system, start, structure.series, list(data.index), design.seen)

    starts = structure.starts
    notes = [f"The start is diffuse for {listed(starts.diffuse)}."] * bool(starts.diffuse)
    notes += [
        f"{count / PRIOR_DRAWS:.1%} of {PRIOR_DRAWS} draws from the prior have {fault}. Such points have zero density."
        for fault, count in faults.items()
    ]
    notes += oversights
    if missing := int((~design.seen).sum()):
        notes.append(f"{missing} of {data.size} cells are missing, and are left out of the likelihood.")
    dims = {name: ["date"] for name in structure.equations.paths}
    dims |= {VOLATILITY: ["shock", "date"], OBSERVATIONS: ["date", "series"]}
    coords = {"date": data.index, "series": structure.series, "shock": structure.volatile}
    return Problem(
        Arrays(design, {OBSERVATIONS: data.fillna(0.0).to_numpy()}), coords, dims, notes, context=data
    )
