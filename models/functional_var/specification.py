"""The model that is estimated: spline sizes, lags and tightness, as given or chosen by the data."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from zoo.base.errors import InputError, listed, unknown
from zoo.base.parallel import one_blas_thread
from zoo.families.var import search
from zoo.families.var.minnesota import Tightness, TriangularMinnesota, scales
from zoo.models.functional_var.factors import Factors, extract_factors
from zoo.models.functional_var.options import BLOCK_PAIRS, VarOptions
from zoo.models.functional_var.sample import FEWEST_PERIODS, Sample

LAGS = (1, 2, 3, 4)
GRID = np.exp(np.linspace(-10, 20, 31))
_BLOCK_GRID = np.exp(np.linspace(-10, 20, 9))
_INTERCEPT_PRECISION = 0.001
# The fewest that give the errors' covariance a prior mean, which is then the squared scales.
_SCALED_DEGREES = 2.0
_LATENT_LAGS = 1
# Lambda1 and lambda2 under latent factors. The paper's shrink the factors hard towards white noise, which rare
# readings cannot undo; 25 is the Minnesota prior's customary tightness of 0.2.
_LATENT_LAMBDAS = {"scaled": (25.0, 1.0), "paper": (float(np.exp(5)), float(np.exp(1)))}

Choice = dict[str, Factors]


@dataclass(frozen=True)
class Specification:
    sample: Sample
    factors: Choice
    series: pd.DataFrame
    """The VAR's variables from the first initial lag on. Latent factors are interpolated, as a first guess."""
    prior: TriangularMinnesota
    lags: int
    tightness: Tightness
    var_term: float | None = None
    """The log marginal data density's two parts. Latent factors leave it no closed form."""
    density_term: float | None = None

    @property
    def log_mdd(self) -> float | None:
        if self.var_term is None or self.density_term is None:
            return None
        return self.var_term + self.density_term

    def settings(self) -> dict[str, float]:
        """What a search chooses, by the names of the options."""
        relative = self.tightness.relative
        pairs = {"lambda2": (0, 1)} if self.prior.inherited else BLOCK_PAIRS
        return {
            **{f"size[{name}]": one.spline.size for name, one in self.factors.items()},
            "lags": self.lags,
            "lambda1": self.tightness.lambda1,
            **{name: float(relative[pair]) for name, pair in pairs.items() if max(pair) < len(relative)},
        }


@one_blas_thread()
def candidates(model: VarOptions, sample: Sample) -> list[Specification]:
    """For each combination of spline sizes and lags, the best tightness. The best of all comes first."""
    for name in model.stationary:
        if name not in sample.aggregates:
            raise unknown("aggregate", name, sample.aggregates.columns, "option 'stationary'")
    by_density = {
        one.name: [
            extract_factors(one, size, model.density_options(one.name).seasonal, whitened=model.scaled)
            for size in one.fits
        ]
        for one in sample.sections
    }
    if sample.latent:
        return [_with_latent_factors(model, sample, by_density)]

    all_lags = [model.lags] if model.lags else LAGS
    presample = model.presample or max(*LAGS, *all_lags)
    all_lags = [lags for lags in all_lags if lags <= presample]
    _require_rows(sample, presample, max(all_lags))
    grid, found = grid_of(model), []
    for combination in product(*by_density.values()):
        factors = dict(zip(by_density, combination, strict=True))
        series = _series(sample, factors)
        prior = _prior(model, sample, factors)
        density_term = float(sum(one.density_term[presample:].sum() for one in combination))
        for lags in all_lags:
            used = series.iloc[presample - lags :]
            var_term, tightness, _ = search.best_tightness(prior, used.to_numpy(), lags, grid)
            found.append(Specification(sample, factors, used, prior, lags, tightness, var_term, density_term))
    return sorted(found, key=lambda one: -(one.log_mdd or 0.0))


def grid_of(model: VarOptions) -> search.Grid:
    values = GRID if model.prior == "asymmetric" else _BLOCK_GRID

    def axis(given: float | None) -> np.ndarray:
        return values if given is None else np.array([given])

    if model.prior == "asymmetric":
        return search.Grid(axis(model.lambda1), {(0, 1): axis(model.lambda2), (1, 0): axis(model.lambda3)})
    relative = {pair: axis(getattr(model.blocks, name)) for name, pair in BLOCK_PAIRS.items()}
    return search.Grid(axis(model.lambda1), relative)


def _require_rows(sample: Sample, presample: int, lags: int) -> None:
    dates, needed = sample.aggregates.index, presample + max(FEWEST_PERIODS, lags)
    if len(dates) < needed:
        raise InputError(
            f"The sample has {len(dates)} periods ({dates[0]} to {dates[-1]}), too few for {lags} lags: "
            f"the first {presample} are held back, and at least {needed} are needed."
        )


def _series(sample: Sample, factors: Choice) -> pd.DataFrame:
    dates = sample.aggregates.index
    columns = {
        column: np.interp(dates.asi8, one.sections.dates.asi8, values)
        for one in factors.values()
        for column, values in zip(one.columns, one.values.T, strict=True)
    }
    if taken := sorted(set(columns) & set(sample.aggregates)):
        raise InputError(f"The names {listed(taken)} belong to the densities' factors. Rename those columns.")
    return pd.concat([sample.aggregates, pd.DataFrame(columns, index=dates)], axis=1)


def _prior(model: VarOptions, sample: Sample, factors: Choice) -> TriangularMinnesota:
    columns, inherited = sample.aggregates.columns, model.prior == "asymmetric"
    values = sample.aggregates.to_numpy()
    scale, block = [scales(values, model.scale)], [np.zeros(len(columns), dtype=int)]
    if (exact := scale[0] < 1e-9 * values.std(0)).any():
        raise InputError(
            f"Column {columns[exact][0]!r} is an exact trend, so it has no shocks. Leave it out."
        )
    for number, one in enumerate(factors.values(), 1):
        spacing = float(np.median(np.diff(one.sections.dates.asi8)))
        scale.append(scales(one.values, model.scale, spacing))
        block.append(np.full(len(one.loadings), 1 if inherited else number))
    levels = ~columns.isin([*model.instruments, *model.stationary])
    latter = (0, sum(map(len, block[1:])))
    # The instruments' equations have no intercept, and the factors' means are zero already.
    origin = values.mean(0) * ~columns.isin(model.instruments) * model.centred
    return model.minnesota(
        np.concatenate(scale),
        np.concatenate(block),
        np.pad(levels, latter),
        lag_decay=model.lambda4,
        intercept_precision=model.lambda5 or _INTERCEPT_PRECISION,
        degrees=_SCALED_DEGREES if model.scaled and model.priors.degrees is None else model.priors.degrees,
        origin=np.pad(origin, latter),
    )


def _with_latent_factors(
    model: VarOptions, sample: Sample, by_density: dict[str, list[Factors]]
) -> Specification:
    """No search can run, so what is left out takes the preset's values, and K the best static fit."""

    def static_evidence(one: Factors) -> float:
        return one.density_term.sum() - 0.5 * (one.values**2 + np.log(2 * np.pi)).sum()

    factors = {name: max(sizes, key=static_evidence) for name, sizes in by_density.items()}
    lags = model.lags or _LATENT_LAGS
    _require_rows(sample, lags, lags)
    prior = _prior(model, sample, factors)
    lambda1, lambda2 = _LATENT_LAMBDAS[model.priors.preset]
    relative = np.ones((prior.block.max() + 1,) * 2)
    for pair, values in grid_of(model).relative.items():
        if max(pair) < len(relative):
            relative[pair] = values[0] if len(values) == 1 else lambda2 if pair[0] == 0 else 1.0
    tightness = Tightness(model.lambda1 or lambda1, relative)
    return Specification(sample, factors, _series(sample, factors), prior, lags, tightness)


def describe_choice(model: VarOptions, chosen: Specification) -> list[str]:
    """Notes on what was chosen, and on the spline sizes that could not take part."""
    sections = chosen.sample.sections
    notes = [
        f"{why} K = {size} is left out of the search."
        for one in sections
        for size, why in one.refused.items()
    ]
    given = {"lags": model.lags, "lambda1": model.lambda1, "lambda2": model.lambda2, **dict(model.blocks)}
    given |= {f"size[{one.name}]": len(one.fits) + len(one.refused) == 1 for one in sections}
    left_out = listed(f"{name} = {value:.4g}" for name, value in chosen.settings().items() if not given[name])
    if left_out and chosen.sample.latent:
        notes.append(
            "With latent factors the marginal data density has no closed form, so nothing is searched. Sizes "
            "are those that fit the cross-sections best on their own, and the rest comes from the "
            f"{model.priors.preset} preset: {left_out}."
        )
    elif left_out:
        notes.append(f"Chosen by the marginal data density: {left_out}.")
    return notes
