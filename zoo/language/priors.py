"""Priors written as text, by mean and standard deviation: "Beta(mean=0.8, sd=0.1)"."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import numpyro.distributions as dist
from scipy import optimize, special, stats

from zoo.base.errors import InputError, unknown
from zoo.language.expressions import parse
from zoo.language.parser import MAX_CHARACTERS
from zoo.language.syntax import Source
from zoo.language.truncation import Bounds, Truncated

_CALL = re.compile(r"\s*([A-Za-z][\w-]*)\s*\((.*)\)\s*", re.DOTALL)
_LEAST_MASS = 1e-6


class InverseGamma(NamedTuple):
    """The law of a parameter's `power`-th power."""

    shape: float
    rate: float
    power: int


@dataclass(frozen=True)
class Prior:
    """A prior, as a program samples it and as the host summarises it."""

    distribution: Callable[[], dist.Distribution]
    quantile: Callable[[Any], Any]
    cdf: Callable[[Any], Any]
    mean: float
    sd: float
    normal: tuple[float, float] | None = None
    """The mean and sd, if it is an untruncated normal. This and the next may allow a conjugate block."""
    inverse_gamma: InverseGamma | None = None
    text: str = ""
    """As the user wrote it."""

    @property
    def centre(self) -> float:
        """The mean, or the median if there is none."""
        return self.mean if math.isfinite(self.mean) else float(self.quantile(0.5))

    @property
    def spread(self) -> float:
        """Half the width of the central 68%, which exists where the sd does not."""
        return float(self.quantile(0.84) - self.quantile(0.16)) / 2


def scatter(
    priors: Mapping[str, Prior], count: int, tail: float = 0.0, random: np.random.Generator | None = None
) -> dict[str, np.ndarray]:
    """Draws without a share `tail` at either end. Without `random` they are the same every time."""
    shares = (random or np.random.default_rng(0)).uniform(tail, 1 - tail, (len(priors), count))
    with np.errstate(divide="ignore", over="ignore"):  # a very vague prior has infinite quantiles
        return {name: prior.quantile(row) for (name, prior), row in zip(priors.items(), shares, strict=True)}


def _prior(build: Callable[[], dist.Distribution], twin: Any) -> Prior:
    return Prior(build, twin.ppf, twin.cdf, float(twin.mean()), float(twin.std()))


def _positive(**values: float) -> None:
    for name, value in values.items():
        if not 0 < value < math.inf:
            raise ValueError(f"{name} must be positive and finite.")


def _normal(mean: float, sd: float, lower: float = -math.inf, upper: float = math.inf) -> Prior:
    _positive(sd=sd)
    low, high = (bound if math.isfinite(bound) else None for bound in (lower, upper))
    if low is None and high is None:
        return replace(_prior(lambda: dist.Normal(mean, sd), stats.norm(mean, sd)), normal=(mean, sd))
    twin = stats.truncnorm((lower - mean) / sd, (upper - mean) / sd, mean, sd)
    return _prior(lambda: dist.TruncatedNormal(mean, sd, low=low, high=high), twin)


def _beta(mean: float, sd: float) -> Prior:
    _positive(sd=sd)
    if not 0 < mean < 1:
        raise ValueError("the mean must lie between 0 and 1.")
    size = mean * (1 - mean) / sd**2 - 1
    if size <= 0:
        raise ValueError(f"with this mean, sd must be below {math.sqrt(mean * (1 - mean)):.4g}.")
    return _prior(
        lambda: dist.Beta(mean * size, (1 - mean) * size), stats.beta(mean * size, (1 - mean) * size)
    )


def _gamma(mean: float, sd: float) -> Prior:
    _positive(mean=mean, sd=sd)
    shape, rate = (mean / sd) ** 2, mean / sd**2
    return _prior(lambda: dist.Gamma(shape, rate), stats.gamma(shape, scale=1 / rate))


def _log_normal(mean: float, sd: float) -> Prior:
    _positive(mean=mean, sd=sd)
    spread = math.sqrt(math.log1p((sd / mean) ** 2))
    location = math.log(mean) - spread**2 / 2
    return _prior(lambda: dist.LogNormal(location, spread), stats.lognorm(spread, scale=math.exp(location)))


def _half_normal(scale: float) -> Prior:
    _positive(scale=scale)
    return _prior(lambda: dist.HalfNormal(scale), stats.halfnorm(scale=scale))


def _uniform(lower: float, upper: float) -> Prior:
    if not -math.inf < lower < upper < math.inf:
        raise ValueError("the bounds must be finite, with lower below upper.")
    return _prior(lambda: dist.Uniform(lower, upper), stats.uniform(lower, upper - lower))


def _uniform_by_moments(mean: float, sd: float) -> Prior:
    _positive(sd=sd)
    return _uniform(mean - math.sqrt(3) * sd, mean + math.sqrt(3) * sd)


def _root_mean(df: float) -> float:
    """The mean of an IG-1 with a scale of one."""
    return math.sqrt(df / 2) / special.poch((df - 1) / 2, 0.5) if df > 1 else math.inf


def _inverse_gamma_1(df: float, scale: float) -> Prior:
    """A standard deviation whose square is InverseGamma(df/2, df scale²/2)."""
    _positive(df=df, scale=scale)
    shape, rate = df / 2, df * scale**2 / 2
    mean = scale * _root_mean(df)
    return Prior(
        lambda: dist.TransformedDistribution(
            dist.InverseGamma(shape, rate), dist.transforms.PowerTransform(0.5)
        ),
        lambda share: np.sqrt(stats.invgamma.ppf(share, shape, scale=rate)),
        lambda value: stats.invgamma.cdf(value**2, shape, scale=rate),
        mean,
        math.sqrt(rate / (shape - 1) - mean**2) if df > 2 else math.inf,
        inverse_gamma=InverseGamma(shape, rate, 2),
    )


def _inverse_gamma_1_by_moments(mean: float, sd: float) -> Prior:
    _positive(mean=mean, sd=min(sd, 1.0))
    share = 1 / (1 + (sd / mean) ** 2)
    df = optimize.brentq(lambda df: _root_mean(df) ** 2 * (df - 2) / df - share, 2, 1e9, xtol=1e-14)
    return _inverse_gamma_1(df, mean / _root_mean(df))


def _inverse_gamma_2(mean: float, sd: float) -> Prior:
    _positive(mean=mean, sd=min(sd, 1.0))
    shape = 2 + (mean / sd) ** 2
    rate = mean * (shape - 1)
    prior = _prior(lambda: dist.InverseGamma(shape, rate), stats.invgamma(shape, scale=rate))
    return replace(prior, inverse_gamma=InverseGamma(shape, rate, 1))


def _power_sums(prior: Prior, below: float, mass: float) -> np.ndarray:
    """The integrals of x and x² over `mass` of the prior. In log odds, the trapezoid rule converges fast."""
    odds, step = np.linspace(-36, 36, 289, retstep=True)
    values = prior.quantile(below + mass * special.expit(odds))
    weights = mass * step * special.expit(odds) * special.expit(-odds)
    return np.nan_to_num([values, values**2], posinf=0.0) @ weights


def _truncated(whole: Prior, lower: float = -math.inf, upper: float = math.inf) -> Prior:
    least, most = whole.quantile(0.0), whole.quantile(1.0)
    if -math.inf < lower < least or most < upper < math.inf:
        raise ValueError(
            f"bounds truncate this prior, which lies between {least:g} and {most:g}. To shift or stretch it, "
            'write a definition such as r = "2 * p - 1".'
        )
    lower, upper = float(max(lower, least)), float(min(upper, most))
    if (lower, upper) == (least, most):
        return whole
    below = float(whole.cdf(lower))
    bounds = Bounds(lower, upper, below, mass := float(whole.cdf(upper)) - below)
    if not mass > _LEAST_MASS:
        raise ValueError("almost none of the prior lies within these bounds.")
    if math.isfinite(upper):
        mean, square = _power_sums(whole, below, mass) / mass
    else:  # by difference, because a heavy tail is hard to integrate
        mean, square = ([whole.mean, whole.mean**2 + whole.sd**2] - _power_sums(whole, 0.0, below)) / mass

    def quantile(share: Any) -> Any:
        inside = np.clip(whole.quantile(below + mass * np.asarray(share)), lower, upper)
        return np.select([np.equal(share, 0), np.equal(share, 1)], [lower, upper], inside)[()]

    return Prior(
        lambda: Truncated(whole.distribution(), bounds),
        quantile,
        lambda value: np.clip((whole.cdf(value) - below) / mass, 0, 1),
        float(mean),
        math.sqrt(max(square - mean**2, 0.0)) if math.isfinite(square) else math.inf,
    )


_MOMENTS = ("mean", "sd")
_FAMILIES: dict[str, dict[tuple[str, ...], Callable[..., Prior]]] = {
    "Normal": {_MOMENTS: _normal},
    "Beta": {_MOMENTS: _beta},
    "Gamma": {_MOMENTS: _gamma},
    "InvGamma1": {_MOMENTS: _inverse_gamma_1_by_moments, ("df", "scale"): _inverse_gamma_1},
    "InvGamma2": {_MOMENTS: _inverse_gamma_2},
    "LogNormal": {_MOMENTS: _log_normal},
    "HalfNormal": {("scale",): _half_normal},
    "Uniform": {("lower", "upper"): _uniform, _MOMENTS: _uniform_by_moments},
}
# As in Dynare, the plain inverse gamma is of type 1.
_ALIASES = {"invgamma": "InvGamma1", "inversegamma": "InvGamma1", "ig1": "InvGamma1", "ig2": "InvGamma2"}
_BY_KEY = {name.lower(): name for name in _FAMILIES} | _ALIASES


def _number(text: str, source: Source) -> float:
    try:
        expression = parse(text)
        expression.require_known(["inf"])
    except InputError:
        raise source.error(f"{text.strip()[:40]!r} is not a number.", source.text.find(text)) from None
    with np.errstate(all="ignore"):
        return float(expression.evaluate(lambda name, shift: math.inf, np))


def is_distribution(formula: object) -> bool:
    """Whether it is written like Normal(mean=0, sd=1)."""
    return isinstance(formula, str) and bool(re.match(r"\s*[\w-]+\s*\(.*=", formula))


def parse_prior(text: str, where: str) -> Prior:
    """Read a prior, or raise `InputError`."""
    source = Source(text, where)
    call = _CALL.fullmatch(text) if len(text) <= MAX_CHARACTERS else None
    if call is None:
        raise source.error(
            'expected a number without quotes, or a prior such as "Beta(mean=0.8, sd=0.1)". '
            "A formula belongs under [definitions]."
        )
    family = _BY_KEY.get(re.sub("[-_]", "", call[1]).lower())
    if family is None:
        raise source.error(str(unknown("distribution", call[1][:40], _FAMILIES)), call.start(1))
    pairs = [argument.partition("=") for argument in call[2].split(",")]
    written = [name.strip() for name, _, _ in pairs]
    limits = {"lower", "upper"} & set(written) if family != "Uniform" else set()
    given = sorted(name for name in written if name not in limits or written.count(name) > 1)
    build = next((build for form, build in _FAMILIES[family].items() if sorted(form) == given), None)
    if build is None:
        forms = " or ".join(f"{family}({'=..., '.join(form)}=...)" for form in _FAMILIES[family])
        fault = (
            "these are not its arguments. Write"
            if all(sign for _, sign, _ in pairs)
            else "name the arguments, as in"
        )
        bounded = ", with lower= or upper= to truncate it" * (family != "Uniform")
        raise source.error(f"{fault} {forms}{bounded}.", call.start(2))
    arguments = {name.strip(): _number(value, source) for name, _, value in pairs}
    try:
        if not math.isfinite(arguments.get("mean", 0.0)):
            raise ValueError("the mean must be finite.")
        bounds = {name: arguments.pop(name) for name in limits}
        if not bounds.get("lower", -math.inf) < bounds.get("upper", math.inf):
            raise ValueError("lower must be below upper.")
        with np.errstate(all="ignore"):
            if family == "Normal" or not bounds:
                return replace(build(**arguments, **bounds), text=text.strip())
            return replace(_truncated(build(**arguments), **bounds), text=text.strip())
    except ValueError as error:
        raise source.error(str(error), call.start(2)) from None
    except ArithmeticError:
        raise source.error("these numbers are too extreme.", call.start(2)) from None
