"""The conjugate regression prior: its options, its calibration to the data, and its weight against them."""

from collections.abc import Callable, Iterator, Mapping
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
import pandas as pd
from pydantic import PositiveFloat, model_validator

from zoo.base.options import Options
from zoo.contract.content import Analysis, Table
from zoo.families.nonconjugate import AnyPrior, NonconjugatePrior, or_prior, refuse_families
from zoo.families.regression.basis import Basis
from zoo.families.regression.nonconjugate import NonconjugateSites
from zoo.kernels import conjugate

_SWAMPING_SHARE = 0.5
# Of the target's variance. A perfect fit leaves only rounding, which is no scale for a prior.
_LEAST_NOISE_SHARE = 1e-14
_PAPER_NUMBERS = {"noise_variance": 0.1, "variance": 1.0, "intercept_mean": 0.0}

PAPER_PRESET = {"priors": {"preset": "paper"}}
PRIOR_SHARE = "prior's share of it"


class Scales(NamedTuple):
    """All that the scaled priors take from the data."""

    origin: np.ndarray  # the regressors' means, and zero for the constant
    unit: np.ndarray  # each coefficient's natural size: the target's spread over its regressor's
    constant: int  # the intercept's place
    level: float  # the target's mean
    noise: float  # a rough estimate of the noise variance


def residual_variance(regressors: np.ndarray, target: np.ndarray) -> float:
    """Of least squares without a constant. Columns are scaled first, so that units do not decide the rank."""
    sizes = np.linalg.norm(regressors, axis=0)
    scaled = regressors[:, sizes > 0] / sizes[sizes > 0]
    coefficients, _, rank, _ = np.linalg.lstsq(scaled, target)
    squares = np.sum((target - scaled @ coefficients) ** 2)
    return float(max(squares / max(len(target) - rank, 1), _LEAST_NOISE_SHARE * np.mean(target**2)))


class RegressionPriors(Options):
    """coefficients | σ² ~ N(means, σ² variance / noise_variance); σ² ~ IG(strength T, strength T noise_variance)."""

    families: ClassVar[tuple[str, ...]] = ("noise_variance", "intercept")
    """The options that take a distribution."""

    preset: Literal["scaled", "paper"] = "scaled"
    """Where the numbers that you leave out come from: the data's own centres and scales, so that units decide
    nothing, or the paper, whose numbers suit only its units. What you set is in the data's units either way."""
    width: PositiveFloat = 5.0
    """In the scaled preset, a slope's prior sd in units of sd(target) / sd(regressor). The intercept's and those
    of any leads and lags are in proportion. `variance` overrides it."""
    variance: PositiveFloat | None = None
    """V0: each coefficient's prior variance when σ² equals `noise_variance`. Left out, it follows from `width`;
    the paper's is 1."""
    noise_variance: Annotated[float | str | None, or_prior(PositiveFloat | None, 0)] = None
    """σ0²: the prior guess of the noise variance σ², in the target's squared units. Left out, it comes from least
    squares; the paper's is 0.1. Or its whole prior, such as "LogNormal(mean=0.5, sd=1)"."""
    strength: PositiveFloat = 0.01
    """ν0: the weight of that guess, as a share of the sample size."""
    intercept_mean: float | None = None
    """The intercept's prior mean. Left out, the regression is centred on the data's means; the paper's is 0."""
    intercept: AnyPrior | None = None
    """Any prior for the intercept, such as "Normal(mean=0, sd=1)", in place of the conjugate one."""

    @model_validator(mode="before")
    @classmethod
    def _families_where_they_fit(cls, values: Any) -> Any:
        numbers = cls.model_fields.keys() - {*cls.families, "preset"}
        others = ", ".join(cls.families)
        reason = f"It is a number that shapes the conjugate prior. These take a distribution: {others}."
        return refuse_families(values, set(values) - numbers if isinstance(values, Mapping) else (), reason)

    @property
    def nonconjugate(self) -> dict[str, Any]:
        """The options that are given as distributions."""
        values = {name: getattr(self, name) for name in self.families}
        return {name: value for name, value in values.items() if value and isinstance(value, str | dict)}

    @property
    def are_conjugate(self) -> bool:
        return not self.nonconjugate

    def guess(self, scales: Scales) -> float:
        """σ0². If the noise variance's prior is not conjugate, that prior's mean."""
        given = self.noise_variance or self._preset_numbers(scales)["noise_variance"]
        return NonconjugatePrior(given).prior.centre if isinstance(given, str) else given

    def number(self, name: str, scales: Scales) -> Any:
        """An option as set, or else as the preset has it. None if the preset has no single number for it."""
        given = getattr(self, name)
        return self._preset_numbers(scales).get(name) if given is None else given

    def anchor(self, scales: Scales) -> float:
        """The noise variance at which a scaled prior has its stated sd. A large guess does not tighten it."""
        return min(self.guess(scales), scales.noise)

    def precision(self, scales: Scales, default_sd: Any) -> Any:
        """Per unit of noise variance."""
        if variance := self.number("variance", scales):
            return np.full(np.shape(default_sd), self.guess(scales) / variance)
        return self.anchor(scales) / default_sd**2

    def calibrated(
        self, means: np.ndarray, rows: int, scales: Scales, nonconjugate: NonconjugateSites
    ) -> tuple[conjugate.Prior, Basis | None]:
        """The prior, and the basis that it is stated in. `means` are the slopes'; the intercept's is not read."""
        mean, unit, origin = np.array(means, float), scales.unit.copy(), scales.origin
        intercept_mean = self.number("intercept_mean", scales)
        mean[scales.constant] = scales.level if intercept_mean is None else intercept_mean
        if intercept_mean is not None or self.intercept:
            # The prior is of the intercept itself, which the slopes can carry far from the target's mean.
            reach = [unit[scales.constant], scales.level - mean[scales.constant], *(origin * unit)]
            unit[scales.constant], origin = np.linalg.norm(reach), np.zeros_like(origin)
        precision, basis = self.precision(scales, self.width * unit), None
        if self.preset == "scaled":
            for columns in nonconjugate.columns.values():
                unit[columns] = 1.0
            mean, precision = mean / unit, precision * unit**2
            basis = Basis(*map(jnp.asarray, (origin, unit, np.eye(len(unit))[scales.constant])))
        shape = np.float64(self.strength * rows)
        return conjugate.Prior(*map(jnp.asarray, (mean, precision, shape, shape * self.guess(scales)))), basis

    def notes(self, scales: Scales) -> list[str]:
        source = "are scaled to the data" if self.preset == "scaled" else "are the paper's, for its units"
        notes = [f"The priors that you did not set {source} (priors.preset)."]
        if self.are_conjugate:
            return [f"{notes[0]} The guess of the noise variance is {self.guess(scales):.3g}."]
        return [
            *notes,
            "Some priors are not conjugate, so there is no quadrature: no exact results and no sensitivity table.",
        ]

    def alternatives(self, scales: Scales) -> Iterator[tuple[str, Self]]:
        """This prior and its neighbours, for a sensitivity table."""
        yield "as fitted", self
        for name, factors in self._neighbours(scales).items():
            for value in (self.number(name, scales) * factor for factor in factors):
                yield f"{name} = {value:.3g}", self.model_copy(update={name: value})

    def _neighbours(self, scales: Scales) -> dict[str, tuple[float, float]]:
        spread = {"variance": (0.1, 10.0)} if self.number("variance", scales) else {"width": (0.3, 3.0)}
        return {"noise_variance": (0.1, 10.0), "strength": (0.1, 10.0), **spread}

    def _preset_numbers(self, scales: Scales) -> dict[str, float]:
        return _PAPER_NUMBERS if self.preset == "paper" else {"noise_variance": scales.noise}


def prior_sensitivity(
    priors: RegressionPriors, scales: Scales, exact_row: Callable[[Any], Mapping[str, float]]
) -> Analysis:
    """A table of `exact_row` under `priors` and their neighbours, and a warning if they swamp the data.

    A row holds the posterior mean of `noise_variance`, and as `PRIOR_SHARE` the part that the prior's scale supplies.
    """
    rows = {label: exact_row(alternative) for label, alternative in priors.alternatives(scales)}
    frame = pd.DataFrame.from_dict(rows, orient="index").rename_axis("prior")
    note = "Posterior means by quadrature, without sampling error. Each row changes one option under priors."
    share, mean = frame.iloc[0][[PRIOR_SHARE, "noise_variance"]]
    warning = (
        f"The prior swamps the data: it supplies {share:.0%} of the noise variance's posterior mean ({mean:.3g}), "
        f"and every band widens with it. Check that priors.noise_variance = {priors.guess(scales):.3g} suits "
        "the target's units, and read the prior-sensitivity table."
    )
    return Analysis(
        [Table("prior_sensitivity", "Prior sensitivity", frame, note)],
        warnings=[warning] if share > _SWAMPING_SHARE else [],
        results={"prior_share_of_noise_variance": share},
    )
