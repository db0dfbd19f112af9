"""New series from old, in the equation language: `100*log(GDPC1/POP)`, `diff(x)`, `x - x(-4)`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from zoo.base.errors import InputError
from zoo.data.picking import matching_name
from zoo.data.table import first_row
from zoo.language.expressions import Expression, evaluate, parse
from zoo.language.syntax import Call, Chain, Name, Node, Source, dated, names, rewrite

FRED_CODES = {
    1: "x",
    2: "diff(x)",
    3: "diff(diff(x))",
    4: "log(x)",
    5: "diff(log(x))",
    6: "diff(diff(log(x)))",
    7: "diff(x/x(-1) - 1)",
}
"""The transformations that the codes of FRED-MD and FRED-QD stand for."""

_FUNCTIONS = {"diff": 1, "fred": 1}
_MOST_TERMS = 2000


@dataclass
class Calculator:
    """Works out formulas on a table's columns. A lag stays within a panel's `groups`."""

    frame: pd.DataFrame
    faults: dict[str, str]
    codes: Mapping[str, int] = field(default_factory=dict)
    groups: Sequence[str] = ()

    def define(self, name: str, formula: str) -> None:
        """Add a series, or replace the one of that name."""
        expression = parse(formula, f"the series {name!r}", _FUNCTIONS)
        self._store(name, self._values(expression))

    def apply_code(self, name: str) -> None:
        """Replace a series by its transformation."""
        source = Source(
            FRED_CODES.get(self.codes[name], "x"), f"transformation {self.codes[name]} of {name!r}"
        )
        self._store(name, self._values(Expression(Call("fred", (Name(name),)), source)))

    def _store(self, name: str, values: np.ndarray) -> None:
        self.frame = self.frame.copy(deep=False)
        self.frame[name] = values
        self.faults.pop(name, None)

    def _values(self, expression: Expression) -> np.ndarray:
        source = expression.source
        tree = rewrite(expression.tree, lambda node: self._expanded(node, source))
        given = np.ones(len(self.frame), bool)

        def lookup(name: str, shift: int) -> np.ndarray:
            values = self._shifted(name, shift, source)
            np.logical_and(given, ~np.isnan(values), out=given)
            return values

        with np.errstate(all="ignore"):
            result = evaluate(tree, lookup, np)
        values = np.where(given, result, np.nan)
        if (undefined := given & ~np.isfinite(values)).any():
            row = first_row(undefined)
            uses = dict.fromkeys((use.name, use.shift) for use in names(tree))
            inputs = ", ".join(
                f"{dated(name, shift)} = {self._shifted(name, shift, source)[row]:g}" for name, shift in uses
            )
            label = "".join(f" ({self.frame[group].iloc[row]})" for group in self.groups[:1])
            cause = f", where {inputs}" if inputs else ""
            raise source.error(f"the value is undefined at {self.frame.index[row]}{label}{cause}.")
        if not given.any():
            raise source.error("there is no date at which all its inputs have values.")
        return values

    def _expanded(self, node: Node, source: Source) -> Node:
        """Names matched to columns, and `diff` and `fred` written out as arithmetic on lags."""
        if isinstance(node, Name):
            try:
                name = matching_name(list(self.frame.columns), node.name)
            except InputError as error:
                raise source.error(str(error), node.at) from None
            if name in self.faults:
                raise InputError(self.faults[name])
            return replace(node, name=name)
        if not isinstance(node, Call) or node.function not in _FUNCTIONS:
            return node
        argument = node.arguments[0]
        if node.function == "diff":
            if len(names(argument)) > _MOST_TERMS:
                raise source.error("differences are nested too deeply.", node.at)
            return Chain((argument, _lagged(argument, -1)), ("-",))
        if not isinstance(argument, Name) or self.codes.get(argument.name) not in FRED_CODES:
            raise source.error("fred() takes a series whose file gives it a code from 1 to 7.", node.at)

        def fill_in(part: Node) -> Node:
            if isinstance(part, Name):
                return _lagged(argument, part.shift)
            return self._expanded(part, source)

        return rewrite(parse(FRED_CODES[self.codes[argument.name]], functions=_FUNCTIONS).tree, fill_in)

    def _shifted(self, name: str, shift: int, source: Source) -> np.ndarray:
        column, dates = self.frame[name], self.frame.index
        if shift == 0:
            return column.to_numpy()
        # A day's lag is the row before, so that Monday follows Friday.
        steps = np.unique(dates.asi8, return_inverse=True)[1] if dates.freqstr == "D" else dates.asi8
        labels = [self.frame[group].to_numpy() for group in self.groups]
        rows = pd.MultiIndex.from_arrays([*labels, steps])
        if not rows.is_unique:
            raise source.error("a lag needs one row a date. In a panel, name the units' column with `by`.")
        found = rows.get_indexer(pd.MultiIndex.from_arrays([*labels, steps + shift]))
        return np.where(found >= 0, column.to_numpy()[found], np.nan)


def inputs_of(formula: str) -> set[str]:
    """The series that a formula reads, as it spells them."""
    return {use.name for use in names(parse(formula, functions=_FUNCTIONS).tree)}


def _lagged(tree: Node, shift: int) -> Node:
    return rewrite(
        tree, lambda node: replace(node, shift=node.shift + shift) if isinstance(node, Name) else node
    )
