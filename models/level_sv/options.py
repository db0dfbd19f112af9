"""The options and priors."""

from typing import Annotated, Literal

from zoo.base.options import Options
from zoo.families.nonconjugate import AnyPrior, PositivePrior, within
from zoo.language.priors import Prior, parse_prior
from zoo.report.recessions import Recessions


class Priors(Options):
    """Priors for the standardised series: the data less their sample mean, over their sample sd."""

    preset: Literal["scaled", "paper"] = "scaled"
    """Both give the priors below, which are ours: the paper's were not available."""
    mean: AnyPrior = "Normal(mean=0, sd=1)"
    """The mean."""
    sigma: PositivePrior = "Gamma(mean=1, sd=0.3)"
    """The root of the mean variance."""
    rho_sigma: Annotated[str, within(-1, 1)] = "Beta(mean=0.8, sd=0.1)"
    """The variance's persistence."""
    phi_sigma: PositivePrior = "Gamma(mean=0.25, sd=0.1)"
    """The sd of the variance's shocks."""

    def parsed(self) -> dict[str, Prior]:
        return {name: parse_prior(text, f"the prior of {name}") for name, text in self if name != "preset"}


class LevelSvOptions(Options):
    target: str | None = None
    """The column to model. It may be left out if there is only one."""
    priors: Priors = Priors()
    recessions: Recessions = "nber"
    """What to shade: "nber" (US), "none", or pairs such as [["2008Q1", "2009Q2"]]."""
