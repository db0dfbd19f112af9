"""The options and priors."""

from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from zoo.base.options import Options
from zoo.language.priors import Prior, parse_prior
from zoo.report.recessions import Recessions


class Priors(Options):
    """Priors for the standardised series: the data less their sample mean, over their sample sd."""

    preset: Literal["scaled", "paper"] = "scaled"
    """Both give the priors below, which are ours: the paper's were not available."""
    mean: str = "Normal(mean=0, sd=1)"
    """The mean."""
    sigma: str = "Gamma(mean=1, sd=0.3)"
    """The root of the mean variance."""
    rho_sigma: str = "Beta(mean=0.8, sd=0.1)"
    """The variance's persistence."""
    phi_sigma: str = "Gamma(mean=0.25, sd=0.1)"
    """The sd of the variance's shocks."""

    def parsed(self) -> dict[str, Prior]:
        return {name: parse_prior(text, f"the prior of {name}") for name, text in self if name != "preset"}

    @model_validator(mode="after")
    def _within_bounds(self) -> Self:
        priors = self.parsed()
        for name, (low, high) in {
            "sigma": (0, np.inf),
            "rho_sigma": (-1, 1),
            "phi_sigma": (0, np.inf),
        }.items():
            if priors[name].quantile(0.0) < low or priors[name].quantile(1.0) > high:
                raise ValueError(f"the prior of {name} must lie between {low} and {high}.")
        return self


class LevelSvOptions(Options):
    target: str | None = None
    """The column to model. It may be left out if there is only one."""
    priors: Priors = Priors()
    recessions: Recessions = "nber"
    """What to shade: "nber" (US), "none", or pairs such as [["2008Q1", "2009Q2"]]."""
