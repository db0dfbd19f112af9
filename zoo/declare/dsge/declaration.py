"""The keys of a DSGE file."""

from zoo.base.options import Options
from zoo.declare.declaration import CommonKeys
from zoo.language.scope import Formula


class Volatility(Options):
    """A common variance, an AR(1) in levels around scale². Last period's value scales today's shocks."""

    persistence: Formula
    """The variance's autocorrelation."""
    sd: Formula
    """The standard deviation of the variance's innovation, in the units of scale²."""
    scale: Formula = 1.0
    """The volatility at which the shocks have their declared standard deviations."""


class Declaration(CommonKeys):
    """A DSGE model as its author wrote it."""

    variables: tuple[str, ...]
    """The endogenous variables. They are linearised in logs."""
    levels: tuple[str, ...] = ()
    """The variables to linearise in levels instead: all whose steady state may be zero or negative."""
    shocks: dict[str, Formula]
    """Each shock's standard deviation."""
    equations: tuple[str, ...] | dict[str, str]
    """One equation a variable, in Dynare's timing: a list, or a table that names them."""
    steady_state: dict[str, Formula] = {}
    """The steady state in closed form, or a guess at any part of it."""
    volatility: Volatility | None = None
    """Common stochastic volatility. Without it, variances are constant."""
