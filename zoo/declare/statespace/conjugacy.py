"""Which parameters have a conjugate conditional given the states, read off the equations and the priors."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from zoo.declare.statespace.layout import impulse
from zoo.declare.statespace.structure import Structure
from zoo.language.linear import degree, exponent
from zoo.language.syntax import Node

Measure = Callable[[Node, Mapping[str, float]], float]


class Scale(NamedTuple):
    """An inverse-gamma parameter, and the shocks and log variances whose innovations' variance it scales."""

    name: str
    shocks: list[str]
    volatilities: list[str]


class Conjugacy:
    def __init__(self, structure: Structure) -> None:
        self._scope, equations, layout = structure.scope, structure.equations, structure.layout
        self._slopes: list[Node] = []
        """The coefficients of the equations and observables that are regressions given the states."""
        self._others: list[Node] = [expression.tree for expression in structure.starts.expressions]
        self._others += [expression.tree for expression in equations.correlations.expressions]
        # A correlated shock's sd also scales its covariances, so it has no inverse-gamma conditional.
        self._others += [
            equations.sds[name].tree for name in equations.correlated if name not in equations.laws
        ]
        for head, form in layout.rows.items():
            own = [impulse(shock) for shock, home in layout.home.items() if home == head]
            regresses = bool(own) and sum(own[0] in other for other in layout.rows.values()) == 1
            # The coefficients of these would bring a Jacobian.
            barred = {*own, *((name, 0) for name in equations.simultaneous.get(head, [head]))}
            for slot, node in form.items():
                (self._slopes if regresses and slot not in barred else self._others).append(node)
        for name, (form, _) in equations.observables.items():
            noise = form.get((layout.noise.get(name, ""), 0)) if name in layout.noise else None
            # Where a regressor switches the noise off, the observable is exact.
            regresses = noise is not None and not degree(noise, dict.fromkeys(equations.exogenous, 1.0))
            for slot, node in form.items():
                (self._slopes if regresses and slot[0] != layout.noise[name] else self._others).append(node)
        self._sds = {name: sd.tree for name, sd in equations.sds.items() if name not in equations.laws}
        self._volatility_sds = {name: law.sd.tree for name, law in equations.laws.items()}
        self._law_others = [equations.sds[name].tree for name in equations.laws]
        self._law_others += [law.persistence.tree for law in equations.laws.values() if law.persistence]

        self.regressions = self._regressions()
        """Groups of normal parameters, each jointly linear."""
        self.scales = [scale for name in structure.priors if (scale := self._scale(name))]
        self.conjugate = [
            *(name for group in self.regressions for name in group),
            *(s.name for s in self.scales),
        ]
        beyond_laws = [*self._slopes, *self._others, *self._sds.values()]
        self.of_laws = [
            name
            for name in structure.priors
            if any(self._measured(degree, [name], [*self._law_others, *self._volatility_sds.values()]))
            and not any(self._measured(degree, [name], beyond_laws))
        ]
        """The parameters that the data see only through the log variances."""

    def _measured(self, measure: Measure, names: Sequence[str], nodes: Sequence[Node]) -> list[float]:
        known = dict.fromkeys(names, 1.0)
        for name, expression in self._scope.constants.items():
            known[name] = measure(expression.tree, known)
        return [measure(node, known) for node in nodes]

    def _regressions(self) -> list[list[str]]:
        elsewhere = [*self._others, *self._sds.values(), *self._volatility_sds.values(), *self._law_others]

        def is_linear(names: list[str]) -> bool:
            return max(self._measured(degree, names, self._slopes), default=0) <= 1

        groups: list[list[str]] = []
        for name, prior in self._scope.priors.items():
            if prior.normal and is_linear([name]) and not any(self._measured(degree, [name], elsewhere)):
                group = next((group for group in groups if is_linear([*group, name])), None)
                if group is None:
                    groups.append(group := [])
                group.append(name)
        return groups

    def _scale(self, name: str) -> Scale | None:
        law = self._scope.priors[name].inverse_gamma
        if law is None or any(
            self._measured(degree, [name], [*self._slopes, *self._others, *self._law_others])
        ):
            return None
        scaled = []
        for sds in (self._sds, self._volatility_sds):
            found = self._measured(exponent, [name], list(sds.values()))
            if any(one not in (0, law.power / 2) for one in found):
                return None
            scaled.append([shock for shock, one in zip(sds, found, strict=True) if one])
        return Scale(name, *scaled)
