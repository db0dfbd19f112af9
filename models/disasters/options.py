"""The options: priors, break years and the investor."""

import math
from itertools import pairwise
from typing import Annotated, Any, Literal, NamedTuple, get_args

from pydantic import (
    AfterValidator,
    Field,
    PositiveFloat,
    ValidationError,
    ValidatorFunctionWrapHandler,
    field_validator,
)

from zoo.base.errors import listed
from zoo.base.options import Options
from zoo.families.nonconjugate import NonconjugatePrior, nonconjugate_prior, or_prior

HEADLINE = (
    "p_world",
    "p_enter_given_world",
    "p_enter_alone",
    "p_stay",
    "rho_z",
    "phi",
    "theta",
    "sigma_phi",
    "sigma_theta",
)
"""The nine parameters that all countries share, as the paper reports them."""

Form = Literal["levels", "ln", "100ln", "log10"]
"""What a table's values are: consumption, its natural log, 100 times that, or its base-10 log."""


class Bounds(NamedTuple):
    """A uniform prior."""

    lower: float
    upper: float


class Moments(NamedTuple):
    """A normal prior."""

    mean: float
    sd: float


def _within(least: float, most: float) -> AfterValidator:
    def check(bounds: Bounds) -> Bounds:
        if not least <= bounds.lower < bounds.upper <= most:
            raise ValueError(
                f"give [lower, upper] with {least:g} <= lower < upper <= {most:g}, not {list(bounds)}."
            )
        return bounds

    return AfterValidator(check)


def _spread(moments: Moments) -> Moments:
    if moments.sd <= 0:
        raise ValueError(f"give [mean, sd] with a positive sd, not {list(moments)}.")
    return moments


Share = Annotated[Bounds | str, or_prior(Annotated[Bounds, _within(0, 1)], 0, 1)]
Scale = Annotated[Bounds | str, or_prior(Annotated[Bounds, _within(0, math.inf)], 0)]
Location = Annotated[Bounds | str, or_prior(Annotated[Bounds, _within(-math.inf, math.inf)])]
Normal = Annotated[Moments | str, or_prior(Annotated[Moments, AfterValidator(_spread)])]


class Priors(Options):
    """Independent priors: each is a pair of numbers, or any distribution, such as "Beta(mean=0.04, sd=0.02)".

    The defaults are reconstructed, not checked against the article.
    """

    preset: Literal["scaled", "paper"] = "scaled"
    """The two are the same in this model: the paper's priors are on chances and log points, which have no units."""
    p_world: Share = Bounds(0, 0.1)
    """Uniform [lower, upper]: the chance that a world disaster starts in a year."""
    p_enter_given_world: Share = Bounds(0, 1)
    """Uniform [lower, upper]: the chance that a country enters a disaster in such a year."""
    p_enter_alone: Share = Bounds(0, 0.02)
    """Uniform [lower, upper]: the chance that it enters one in any other year."""
    p_stay: Share = Bounds(0, 0.9)
    """Uniform [lower, upper]: the chance that a disaster lasts another year."""
    rho_z: Share = Bounds(0, 0.9)
    """Uniform [lower, upper]: the persistence of the disaster gap."""
    theta: Normal = Moments(0, 0.2)
    """Normal [mean, sd]: the mean of the long-run shock."""
    sigma_theta: Scale = Bounds(0.01, 0.25)
    """Uniform [lower, upper]: the sd of the long-run shock."""
    phi_star: Location = Bounds(-0.25, 0)
    """Uniform [lower, upper]: the mean of the short-run shock before its truncation at 0."""
    sigma_star: Scale = Bounds(0.01, 0.25)
    """Uniform [lower, upper]: the sd of the short-run shock before its truncation at 0."""
    mu: Normal = Moments(0.02, 1)
    """Normal [mean, sd]: each country's trend growth in each era."""
    sigma_epsilon: Scale = Bounds(0, 0.15)
    """Uniform [lower, upper]: the sd of each country's transitory noise in each era."""
    sigma_eta: Scale = Bounds(0, 0.15)
    """Uniform [lower, upper]: the sd of each country's shock to potential consumption."""
    sigma_nu: Scale = Bounds(0, 0.015)
    """Uniform [lower, upper]: the sd of each country's ordinary shock to the gap."""
    initial_sd: PositiveFloat = 1.0
    """The sd of a country's first potential consumption, in logs, around its first observation."""

    def bounds(self, *names: str) -> dict[str, Bounds]:
        """Those of a uniform prior, or else the central 98%."""
        central = {name: Bounds(*prior.central) for name, prior in self.nonconjugate(*names).items()}
        return {name: getattr(self, name) for name in names} | central

    def nonconjugate(self, *names: str) -> dict[str, NonconjugatePrior]:
        """Those of the named priors that are given as distributions."""
        return {name: prior for name in names if (prior := nonconjugate_prior(getattr(self, name)))}


PARAMETERS = tuple(name for name in Priors.model_fields if name not in ("preset", "initial_sd"))


class Breaks(Options):
    """Years that open a new era. Those outside the sample are left out."""

    growth: tuple[int, ...] = (1946, 1973)
    """Years in which trend growth changes."""
    noise: tuple[int, ...] = (1946,)
    """Years in which the sd of the transitory noise changes."""

    @field_validator("growth", "noise")
    @classmethod
    def _rising(cls, years: tuple[int, ...]) -> tuple[int, ...]:
        if any(later <= earlier for earlier, later in pairwise(years)):
            raise ValueError(f"list the years in rising order, each once, not {list(years)}.")
        return years


class Pricing(Options):
    """The investor, and the priced country's normal times. They do not affect the posterior."""

    risk_aversion: float = Field(6.4, gt=0, le=50)
    """Relative risk aversion, γ."""
    elasticity: float = Field(2.0, gt=0)
    """The intertemporal elasticity of substitution, ψ."""
    discount: float = Field(math.exp(-0.034), gt=0, lt=1)
    """The annual discount factor, β."""
    growth: float = 0.022
    """Trend growth of log consumption."""
    volatility: float = Field(0.018, ge=0)
    """The sd of its ordinary shock."""


class DisasterOptions(Options):
    countries: tuple[str, ...] | None = Field(None, min_length=1)
    """The countries to use; by default, all."""
    breaks: Breaks = Breaks()
    """Years that open a new era. A plain list breaks growth in each of its years, and the noise in the first."""
    country_column: str | None = None
    """A long table's column of countries, if it is not plain which."""
    target: str | None = None
    """A long table's column of real consumption per head, if it is not plain which."""
    logged: bool | Form | None = None
    """false for levels, true for natural logs, "100ln" or "log10". Left out, the data must show it beyond doubt."""
    min_years: int = Field(10, ge=2)
    """The fewest observations that a country may have."""
    gdp_stand_ins: bool = False
    """With the paper's data: add the seven countries whose consumption is missing, with GDP standing in."""
    priors: Priors = Priors()
    """The priors."""
    pricing: Pricing = Pricing()
    """The investor behind the asset prices."""

    @field_validator("countries", mode="before")
    @classmethod
    def _distinct_names(cls, names: Any) -> Any:
        names = [names] if isinstance(names, str) else names
        if not isinstance(names, list | tuple):
            return names
        names = [str(name) if isinstance(name, int) else name for name in names]
        if repeated := [name for index, name in enumerate(names) if name in names[:index]]:
            raise ValueError(f"it lists {listed(repeated)} more than once.")
        return names

    @field_validator("logged", mode="wrap")
    @classmethod
    def _one_message(cls, value: Any, validate: ValidatorFunctionWrapHandler) -> Any:
        try:
            return validate(value)
        except ValidationError:
            raise ValueError(f"give true, false or one of {listed(get_args(Form))}, not {value!r}.") from None

    @field_validator("breaks", mode="before")
    @classmethod
    def _plain_years(cls, years: Any) -> Any:
        years = [years] if isinstance(years, int) else years
        return {"growth": years, "noise": years[:1]} if isinstance(years, list | tuple) else years
