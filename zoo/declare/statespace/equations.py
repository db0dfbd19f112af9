"""A declaration's text, checked and turned into linear forms."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, maximum_bipartite_matching

from zoo.base.errors import InputError, listed, unknown
from zoo.declare.correlations import Correlations, with_correlation_priors
from zoo.declare.statespace.declaration import Declaration
from zoo.language.expressions import Expression, evaluate, parse_equation
from zoo.language.linear import CONSTANT, MINUS_ONE, ONE, Form, added, linear_form, scaled
from zoo.language.parser import NAME
from zoo.language.priors import is_distribution
from zoo.language.scope import SAMPLE_SD, Formula, Scope, labelled, undated
from zoo.language.syntax import Chain, Node, Source, dated, names, walk

# An identity larger than this stays a state, so that substitutions cannot multiply without bound.
_MOST_SUBSTITUTED_NODES = 200


class Row(NamedTuple):
    form: Form
    source: Source


class Law(NamedTuple):
    """A log variance's law. A random walk has no `persistence`."""

    sd: Expression
    persistence: Expression | None


class Equations:
    """Every expression of a declaration, parsed and checked. Bad text raises `InputError`.

    A measurement error is a shock like any other, which stands in its observable alone.
    """

    def __init__(self, declaration: Declaration) -> None:
        self.variables, self.exogenous = declaration.variables, declaration.exogenous
        kinds = {"variable": self.variables, "shock": tuple(declaration.shocks), "regressor": self.exogenous}
        parameters = with_correlation_priors(declaration.parameters, declaration.correlations)
        self.scope = Scope(parameters, declaration.definitions, kinds, {})
        self._unknowns = {*self.variables, *declaration.shocks}
        with np.errstate(all="ignore"):
            self._fixed = self.scope.values(dict.fromkeys(self.scope.priors, np.nan), np)
        self.sds = {
            name: self._read_sd(sd, f"the standard deviation of {name}")
            for name, sd in declaration.shocks.items()
        }
        """Each shock's standard deviation. Those fixed at zero are left out, here and in the forms."""
        self._silent = {name for name, sd in self.sds.items() if self.fixed_value(sd.tree) == 0}
        self.rows, self.simultaneous = self._matched(self._read_equations(declaration.equations))
        """The equation of each variable that is a state, as a form that equals zero; and the variables that are
        determined together with it."""
        self.observables = self._read_measures(declaration.observables, "the observable")
        self.paths = {name: Row({(name, 0): ONE}, row.source) for name, row in self.rows.items()}
        """The variables, then the reported quantities."""
        self._read_reported(declaration.reported)
        for name in set(self.exogenous) & set(self.observables):
            raise InputError(
                f"{name!r} is both exogenous and observed. To use an observable's lags, make it a variable "
                f'with an equation, such as "x = rho * x(-1) + e", and write {name} = "x" under [observables].'
            )
        self.errors: dict[str, str] = {}
        """The observable that each measurement error belongs to."""
        self._read_errors(declaration.measurement_errors)
        self._by_key = {observable: name for name, observable in self.errors.items()}
        self._by_key |= {name: name for name in declaration.shocks}
        self.laws = self._read_laws(declaration)
        self.correlations = Correlations(declaration.correlations, self.scope, list(self._by_key))
        self.correlated = {
            self._by_key[key]: key
            for key in self.correlations.shocks
            if self._by_key[key] not in self._silent
        }
        """Each shock that is correlated with another, and its name in `correlations`."""
        self.sds = {name: sd for name, sd in self.sds.items() if name not in self._silent}
        if not self.sds:
            raise InputError("A model needs at least one shock or measurement error that is not zero.")
        self._substitute_identities()

    def fixed_value(self, node: Node) -> float:
        """The value of a tree of fixed parameters; NaN if it holds anything else."""
        with np.errstate(all="ignore"):
            known = {use.name: self._fixed.get(use.name, np.nan) for use in names(node)}
            return np.nan if np.isnan(list(known.values())).any() else evaluate(node, undated(known), np)

    def _read_sd(self, text: Formula, where: str, extra: Sequence[str] = ()) -> Expression:
        if is_distribution(text):
            raise InputError(
                f"In {where}: a prior needs a name. Put it under [parameters], and write the name here."
            )
        sd = self.scope.constant(text, where, extra)
        if (value := self.fixed_value(sd.tree)) < 0:
            raise sd.source.error(f"the value is {value:g}, but must not be negative.")
        return sd

    def _row(self, tree: Node, source: Source) -> Row:
        for use in names(tree):
            if use.shift > 0:
                raise source.error(
                    f"{dated(use.name, use.shift)} is a lead, and a state-space model looks only backward. Date the "
                    'equation so that its latest term is today\'s, or use kind = "dsge" for expectations.',
                    use.at,
                )
        form = linear_form(tree, self._unknowns, source)
        kept = {slot: node for slot, node in form.items() if slot[0] not in self._silent}
        return Row({slot: node for slot, node in kept.items() if self.fixed_value(node) != 0}, source)

    def _read_equations(self, written: tuple[str, ...] | Mapping[str, str]) -> list[Row]:
        rows = []
        for where, text in labelled(written).items():
            left, right = map(self.scope.expand, parse_equation(text, where))
            rows.append(row := self._row(Chain((left.tree, right.tree), ("-",)), left.source))
            if not any(shift == 0 and name in self.variables for name, shift in row.form):
                raise row.source.error("there is no variable of the current period, so this determines none.")
            for slot, node in row.form.items():
                for use in names(node):
                    if slot != CONSTANT and use.name in self.exogenous:
                        cause = f"the regressor {use.name} multiplies {dated(*slot)}, which only [observables] may do."
                        raise row.source.error(cause, use.at)
        return rows

    def _matched(self, rows: list[Row]) -> tuple[dict[str, Row], dict[str, set[str]]]:
        variables = self.variables
        uses = np.array([[(name, 0) in row.form for row in rows] for name in variables], float)
        uses = uses.reshape(len(variables), len(rows))
        match = maximum_bipartite_matching(csr_array(uses), perm_type="column")
        spare = [name for name, index in zip(variables, match, strict=True) if index < 0]
        extra = [row.source for index, row in enumerate(rows) if index not in match]
        if spare or extra:
            lines = [
                f"The model has {len(rows)} equations for {len(variables)} variables, and needs one for each."
            ]
            lines += [f"No equation determines the current value of {listed(spare)}."] * bool(spare)
            lines += [str(source.error("its variables are all determined already.")) for source in extra[:1]]
            raise InputError("\n".join(lines))
        group = connected_components(csr_array(uses[:, match]), connection="strong")[1]
        together = {
            name: {other for other, its in zip(variables, group, strict=True) if its == own}
            for name, own in zip(variables, group, strict=True)
        }
        return {name: rows[index] for name, index in zip(variables, match, strict=True)}, together

    def _read_measures(self, texts: Mapping[str, str], kind: str) -> dict[str, Row]:
        found = {
            name: self.scope.expand(self.scope.parse(text, f"{kind} {name}")) for name, text in texts.items()
        }
        return {name: self._row(expression.tree, expression.source) for name, expression in found.items()}

    def _read_reported(self, texts: Mapping[str, str]) -> None:
        for name in texts:
            if not NAME.fullmatch(name) or name in self.variables or name in self.scope.priors:
                raise InputError(
                    f"The reported quantity {name[:60]!r} needs a name of its own, made of letters, digits and "
                    "underscores."
                )
        self.paths |= self._read_measures(texts, "the reported quantity")

    def _error_name(self, observable: str) -> str:
        return f"{observable} (error)" if observable in self._unknowns else observable

    def _read_errors(self, errors: Mapping[str, float | str]) -> None:
        for observable, text in errors.items():
            if observable not in self.observables:
                raise unknown("observable", observable, self.observables, "[measurement_errors]")
            name = self._error_name(observable)
            self.sds[name] = self._read_sd(text, f"the measurement error of {observable}", [SAMPLE_SD])
            self.errors[name] = observable
            if self.fixed_value(self.sds[name].tree) == 0:
                self._silent.add(name)
            else:
                self.observables[observable].form[name, 0] = ONE

    def _read_laws(self, declaration: Declaration) -> dict[str, Law]:
        shocks, laws = self._by_key, {}
        for key, law in declaration.volatility.items():
            if key not in shocks:
                raise unknown("shock or measurement error", key, shocks, "[volatility]")
            sd = self._read_sd(law.sd, f"volatility.{key}.sd")
            persistence = self.scope.constant(law.persistence, f"volatility.{key}.persistence")
            fixed = self.fixed_value(persistence.tree)
            if fixed > 1 or fixed <= -1:
                raise persistence.source.error(f"the value is {fixed:g}, but must be above -1 and at most 1.")
            if shocks[key] not in self._silent and self.fixed_value(sd.tree) != 0:
                laws[shocks[key]] = Law(sd, None if fixed == 1 else persistence)
        return laws

    def _substitute_identities(self) -> None:
        """A variable such as y in y = trend + cycle needs no state, unless it is lagged."""
        tables = self.rows, self.observables, self.paths
        lagged = {name for table in tables for row in table.values() for name, shift in row.form if shift}
        for name in self.variables:
            rest = dict(self.rows[name].form)
            own = rest.pop((name, 0))
            if (
                name in lagged
                or len(self.simultaneous[name]) > 1
                or any(shift or other in self.sds for other, shift in rest)
                or sum(1 for node in (own, *rest.values()) for _ in walk(node)) > _MOST_SUBSTITUTED_NODES
            ):
                continue
            value = scaled(rest, "/", Chain((MINUS_ONE, own), ("*",)))
            del self.rows[name]
            for table in tables:
                for key, (form, source) in table.items():
                    if (name, 0) in form:
                        coefficient = form.pop((name, 0))
                        table[key] = Row(added(form, scaled(value, "*", coefficient)), source)
