"""The keys of a state-space file."""

from collections.abc import Mapping
from typing import Any

from pydantic import ValidationInfo, field_validator

from zoo.base.options import Options
from zoo.language.scope import Formula


class Volatility(Options):
    """A shock's variance is its declared one times exp(h), where h = persistence h(-1) + sd N(0, 1)."""

    sd: Formula
    """The standard deviation of the log variance's innovation."""
    persistence: Formula = 1.0
    """At 1, h is a random walk from 0. Otherwise it is stationary."""


class NormalStart(Options):
    """A normal law for a variable's first value, which may depend on parameters."""

    mean: Formula = 0.0
    sd: Formula = 0.0


class Declaration(Options):
    """A state-space model as its author wrote it."""

    variables: tuple[str, ...] = ()
    """The endogenous variables, observed or not."""
    exogenous: tuple[str, ...] = ()
    """Data columns that the model takes as given."""
    shocks: dict[str, Formula] = {}
    """Each shock's standard deviation."""
    correlations: dict[str, Formula] = {}
    """By pair of shocks or measurement errors, as in "e1, e2" = 0.5: a number, an expression or a prior."""
    equations: tuple[str, ...] | dict[str, str] = ()
    """One linear equation a variable, with lags but no leads: a list, or a table that names them."""
    parameters: dict[str, Formula] = {}
    """A number is fixed; a distribution such as "Beta(mean=0.8, sd=0.1)" is estimated."""
    definitions: dict[str, Formula] = {}
    """Names for expressions, of parameters or of variables."""
    observables: dict[str, str] = {}
    """The expression that each data column measures."""
    measurement_errors: dict[str, Formula] = {}
    """The standard deviation of an observable's error. `sample_sd` stands for that of its column."""
    volatility: dict[str, Volatility] = {}
    """Stochastic volatility, by shock or measurement error: the log variance's `sd` and `persistence`."""
    initial: dict[str, Formula | NormalStart] = {}
    """A variable's first value, where the derived start will not do: "diffuse", "stationary", a number,
    "Normal(mean=0, sd=10)", or a table of `mean` and `sd`."""
    reported: dict[str, str] = {}
    """Further linear expressions whose paths are wanted."""

    @field_validator("equations", mode="before")
    @classmethod
    def _one_or_several(cls, equations: Any) -> Any:
        return [equations] if isinstance(equations, str) else equations

    @field_validator("shocks", "observables", mode="before")
    @classmethod
    def _not_a_list(cls, entries: Any, info: ValidationInfo) -> Any:
        if isinstance(entries, list | tuple):
            raise ValueError(
                'give each its standard deviation, as in { e = 0.5, u = "sd_u" }.'
                if info.field_name == "shocks"
                else 'say what each data column measures, as in { gdp = "trend + cycle" }.'
            )
        return entries

    @field_validator("volatility", mode="before")
    @classmethod
    def _by_shock(cls, laws: Any) -> Any:
        if isinstance(laws, Mapping) and not all(
            isinstance(law, Mapping | Volatility) for law in laws.values()
        ):
            raise ValueError(
                'each shock has a law of its own, as in e = { persistence = "rho", sd = "phi" }.'
            )
        return laws
