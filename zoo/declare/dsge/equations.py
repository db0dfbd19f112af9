"""A declaration's text, checked and turned into residuals."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching

from zoo.base.errors import InputError, listed, unknown
from zoo.declare.correlations import Correlations, with_correlation_priors
from zoo.declare.dsge.declaration import Declaration
from zoo.language.expressions import Expression, Lookup, parse_equation
from zoo.language.scope import SAMPLE_SD, Scope, in_order, labelled, undated
from zoo.language.syntax import Call, Chain, Name, Node, Source, children, names, rewrite, walk

EXPECTATION, STEADY = "E", "steady_state"


@dataclass(frozen=True)
class Row:
    """An expression to linearise. If it is `risky`, the model says that E exp(it) = 1."""

    tree: Node
    source: Source
    risky: bool = False


def moving_names(node: Node) -> list[Name]:
    """The uses of names outside `steady_state(...)`."""
    if isinstance(node, Call) and node.function == STEADY:
        return []
    return (
        [node] if isinstance(node, Name) else [use for child in children(node) for use in moving_names(child)]
    )


def _expectations(node: Node) -> list[Call]:
    return [found for found in walk(node) if isinstance(found, Call) and found.function == EXPECTATION]


def _looks_ahead(node: Node) -> bool:
    return any(use.shift > 0 for use in moving_names(node))


def _log_ratio(numerator: Node, denominator: Node) -> Node:
    return Call("log", (Chain((numerator, denominator), ("/",)),))


class Equations:
    """Every expression of a declaration, parsed and checked. Bad text raises `InputError`."""

    def __init__(self, declaration: Declaration) -> None:
        self.variables, self.shocks = declaration.variables, tuple(declaration.shocks)
        dated = {"variable": self.variables, "shock": self.shocks}
        parameters = with_correlation_priors(declaration.parameters, declaration.correlations)
        self.scope = Scope(parameters, declaration.definitions, dated, {EXPECTATION: 1, STEADY: 1})
        for name in declaration.levels:
            if name not in self.variables:
                raise unknown("variable", name, self.variables, "levels")
        self.in_levels = {*declaration.levels, *self.shocks}
        self.sides = self._read_equations(declaration.equations)
        self.gaps = [Chain((left.tree, right.tree), ("-",)) for left, right in self.sides]
        self.uses = self._incidence()
        """(equation, variable): one where the equation mentions the variable."""
        self._require_one_each()
        self.expected: dict[str, Node] = {}
        """An extra variable for each E(...) that is only a part of its equation."""
        self._extra_rows: list[Row] = []
        self.rows = [self._row(left, right) for left, right in self.sides] + self._extra_rows
        self.observables = self._read_measures(declaration.observables, "the observable")
        self.reported = self._read_measures(declaration.reported, "the reported quantity")
        self.guess = self._read_steady_state(declaration)
        self.shock_sd = [
            self.scope.constant(sd, f"the standard deviation of {name}")
            for name, sd in declaration.shocks.items()
        ]
        self.correlations = Correlations(declaration.correlations, self.scope, self.shocks)
        self.errors = self._read_errors(declaration)
        law = declaration.volatility.model_dump() if declaration.volatility else {}
        self.volatility = {key: self.scope.constant(text, f"volatility.{key}") for key, text in law.items()}

    def _read_equations(
        self, written: tuple[str, ...] | Mapping[str, str]
    ) -> list[tuple[Expression, Expression]]:
        sides = []
        for where, text in labelled(written).items():
            left, right = map(self.scope.expand, parse_equation(text, where, self.scope.functions))
            if not any(
                use.name in self.variables for use in moving_names(left.tree) + moving_names(right.tree)
            ):
                raise left.source.error("there is no variable. A formula of parameters is a definition.")
            sides.append((left, right))
        return sides

    def _incidence(self) -> np.ndarray:
        column = {name: index for index, name in enumerate(self.variables)}
        uses = np.zeros((len(self.gaps), len(column)))
        for row, gap in enumerate(self.gaps):
            uses[row, [column[use.name] for use in names(gap) if use.name in column]] = 1
        return uses

    def _require_one_each(self) -> None:
        """Match equations to variables, so that a message can name what is left over."""
        if not self.variables or not self.shocks:
            raise InputError("A model needs at least one variable and one shock.")
        sides, uses = self.sides, self.uses
        column = {name: index for index, name in enumerate(self.variables)}
        match = maximum_bipartite_matching(csr_array(uses), perm_type="column")
        spare = [name for name, index in column.items() if index not in match]
        extra = [left.source for (left, _), index in zip(sides, match, strict=True) if index < 0]
        if not spare and not extra:
            return
        lines = [f"The model has {len(sides)} equations for {len(column)} variables, and needs one for each."]
        if absent := [name for name, index in column.items() if not uses[:, index].any()]:
            lines.append(f"No equation mentions {listed(absent)}.")
        elif spare:
            lines.append(
                f"Add an equation for {listed(spare)}, or for a variable that shares an equation with it."
            )
        if extra:
            lines.append(str(extra[0].error("every variable is already determined by another equation.")))
        raise InputError("\n".join(lines))

    def _is_linear(self, node: Node) -> bool:
        """Whether the future enters linearly and in levels, so that its variance does not matter."""
        if not _looks_ahead(node):
            return True
        if isinstance(node, Name):
            return node.name in self.in_levels
        if isinstance(node, Call):
            logged = node.arguments[0]
            return (
                node.function in ("log", "ln")
                and isinstance(logged, Name)
                and logged.name not in self.in_levels
            )
        assert isinstance(node, Chain)
        if node.operators[0] in "+-":
            return all(map(self._is_linear, node.operands))
        symbols = ("*", *node.operators)
        ahead = [
            (symbol, part) for symbol, part in zip(symbols, node.operands, strict=True) if _looks_ahead(part)
        ]
        return "^" not in symbols and len(ahead) == 1 and ahead[0][0] == "*" and self._is_linear(ahead[0][1])

    def _row(self, left: Expression, right: Expression) -> Row:
        source = left.source
        for call in _expectations(left.tree) + _expectations(right.tree):
            if inner := _expectations(call.arguments[0]):
                raise source.error(
                    "E(...) cannot stand inside E(...). Give it a variable of its own.", inner[0].at
                )

        def plain_if_linear(node: Node) -> Node:
            is_plain = (
                isinstance(node, Call) and node.function == EXPECTATION and self._is_linear(node.arguments[0])
            )
            return children(node)[0] if is_plain else node

        def as_variable(node: Node) -> Node:
            if not (isinstance(node, Call) and node.function == EXPECTATION):
                return node
            name = Name(f"E[{len(self.expected) + 1}]")
            self.expected[name.name] = node.arguments[0]
            self._extra_rows.append(Row(_log_ratio(node.arguments[0], name), source, risky=True))
            return name

        sides = rewrite(left.tree, plain_if_linear), rewrite(right.tree, plain_if_linear)
        for side, other in (sides, sides[::-1]):
            if side in _expectations(side) and not _looks_ahead(other):
                return Row(_log_ratio(children(side)[0], other), source, risky=True)
        return Row(Chain(tuple(rewrite(side, as_variable) for side in sides), ("-",)), source)

    def _read_measures(self, texts: Mapping[str, str], kind: str) -> dict[str, Row]:
        rows = {}
        for name, text in texts.items():
            found = self.scope.expand(self.scope.parse(text, f"{kind} {name}"))
            ahead = [*_expectations(found.tree), *(use for use in names(found.tree) if use.shift > 0)]
            if ahead:
                cause = (
                    "the future cannot be measured. Give the forecast a variable and an equation of its own."
                )
                raise found.source.error(cause, getattr(ahead[0], "at", None))
            rows[name] = Row(found.tree, found.source)
        return rows

    def _read_steady_state(self, declaration: Declaration) -> dict[str, Expression]:
        for name in declaration.steady_state:
            if name not in self.variables:
                hint = "Names for other quantities belong under [definitions]."
                raise InputError(f"{unknown('variable', name, self.variables, '[steady_state]')} {hint}")
        defaults = {name: float(name not in self.in_levels) for name in self.variables}
        entries = {
            name: self.scope.expand(self.scope.parse(text, f"the steady state of {name}"))
            for name, text in (defaults | declaration.steady_state).items()
        }
        return {name: entries[name] for name in in_order(entries, "steady_state")}

    def _read_errors(self, declaration: Declaration) -> dict[str, Expression]:
        for name in declaration.measurement_errors:
            if name not in self.observables:
                raise unknown("observable", name, self.observables, "[measurement_errors]")
        return {
            name: self.scope.constant(
                declaration.measurement_errors.get(name, 0.0), f"the measurement error of {name}", [SAMPLE_SD]
            )
            for name in self.observables
        }

    def shock_root(self, lookup: Lookup, xp: Any) -> Any:
        """The lower Cholesky factor of the shocks' covariance; NaN if the correlations cannot hold together."""
        sd = xp.abs(xp.asarray([sd.evaluate(lookup, xp) for sd in self.shock_sd], float))
        if not self.correlations:
            return xp.diag(sd)
        # A shock that is switched off must not take a part of the later ones with it.
        with np.errstate(all="ignore"):
            fixed = undated(self.scope.values(dict.fromkeys(self.scope.priors, np.nan), np))
            sizes = zip(self.shocks, self.shock_sd, strict=True)
            active = [name if size.evaluate(fixed, np) != 0 else "" for name, size in sizes]
        return sd[:, None] * self.correlations.root(active, lookup, xp)

    def unused_parameters(self) -> list[str]:
        """The estimated parameters that do not enter the likelihood."""
        rows = [Expression(row.tree, row.source) for row in [*self.rows, *self.observables.values()]]
        shocks = [*self.shock_sd, *self.correlations.expressions]
        return self.scope.unused([*rows, *shocks, *self.errors.values(), *self.volatility.values()])
