"""The options and priors of the consumption regression."""

from collections.abc import Iterator
from typing import Annotated, Literal, Self

from pydantic import Field, PositiveFloat

from zoo.options import Options
from zoo.regression import RegressionPriors
from zoo.report.recessions import Recessions
from zoo.restating import AnyPrior, PositivePrior, or_prior

Trend = Literal["select", "on", "off"]

_PAPER_MEANS = {"a": 0.25, "y": 0.75}


class Priors(RegressionPriors):
    noise_variance: Annotated[float | str | None, or_prior(PositiveFloat | None, 0)] = None  # type: ignore[assignment]
    """σ0²: the prior guess of the noise variance. By default the paper's: 0.1, or 0.01 for annual data.
    Or its whole prior, such as "LogNormal(mean=0.001, sd=0.002)"."""
    means: dict[str, float] = {}
    """Prior means of the slopes, by column. Those left out are 0.25 for `a`, 0.75 for `y`, and otherwise 0."""
    intercept_mean: float = 0.0
    """The intercept's prior mean."""
    trend_variance: PositiveFloat = 1.0
    """V0 of the walk's signed scale. It moves the inclusion probability."""
    inclusion: float = Field(0.5, gt=0, lt=1)
    """The prior probability that the walk is there."""
    slope: dict[str, AnyPrior] = {}
    """Slopes' own priors, by column, as in { y = "Beta(mean=0.75, sd=0.1)" }."""
    lead_lag: AnyPrior | None = None
    """An own prior for the coefficient of each lead and lag, such as "Normal(mean=0, sd=0.2)"."""
    trend_sd: PositivePrior | None = None
    """An own prior for the sd of the walk's steps, if it is there, such as "HalfNormal(scale=0.01)"."""

    def for_frequency(self, frequency: str) -> Self:
        return self.updated(
            {"noise_variance": self.noise_variance or (0.01 if frequency.startswith("Y") else 0.1)}
        )

    def mean_of(self, column: str) -> float:
        means = _PAPER_MEANS | {name.casefold(): mean for name, mean in self.means.items()}
        return means.get(column.casefold(), 0.0)

    def slope_of(self, column: str) -> str | None:
        return {name.casefold(): text for name, text in self.slope.items()}.get(column.casefold())

    def alternatives(self) -> Iterator[tuple[str, Self]]:
        yield from super().alternatives()
        for factor in (0.1, 0.01):
            yield self.scaled("trend_variance", factor)


class CayOptions(Options):
    target: str = "c"
    """The column to explain: log consumption, in natural logs."""
    regressors: list[str] = Field(["a", "y"], min_length=1)
    """The columns that may cointegrate with it: log wealth, log income, and any trending series."""
    lags: int = Field(6, ge=0, le=1000)
    """Leads and lags of each regressor's change."""
    dols: bool = True
    """False drops all changes, the current one too. The paper does so for annual data."""
    trend: Trend = "select"
    """Whether the random walk's presence is estimated, imposed or ruled out."""
    exclude: list[str] = []
    """Dates to treat as missing. Every equation that needs one is left out."""
    priors: Priors = Priors()
    recessions: Recessions = "none"
    """What the figures shade: "nber" (US), "none", or pairs such as [["2008Q1", "2009Q2"]]."""
