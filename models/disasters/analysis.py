"""The tables, figures and warnings of one fit."""

import re
from functools import partial

import numpy as np
import pandas as pd

from zoo.base.errors import listed
from zoo.base.parallel import thread_map
from zoo.contract import Fitted
from zoo.contract.content import Analysis, Chart, Table
from zoo.models.disasters import episodes, figures
from zoo.models.disasters.options import Pricing
from zoo.models.disasters.pricing import Prices, Risk, price_assets
from zoo.report.plots import bands_of

_EPISODE_DRAWS = 1000
_PRICED_DRAWS = 200
_AVERSION_MULTIPLES = (0.625, 1.0, 1.25)
_LEAST_CONDITIONING_PROBABILITY = 0.02
_FALSE_MODE_SIGMA_STAR = 0.02


def analyse(fit: Fitted, pricing: Pricing) -> Analysis:
    world = fit.bands("world_disaster")["mean"].rename("probability")
    paths = country_paths(fit)
    episode_table = _episodes(fit, paths)
    response = episodes.typical_disaster(fit.draws("rho_z"), fit.draws("phi"), fit.draws("theta"))
    typical = bands_of(response, pd.RangeIndex(response.shape[1], name="year"))
    prices = _prices_by_aversion(fit, pricing)
    price_bands = {aversion: _bands(draws) for aversion, draws in prices.items()}
    chosen = price_bands[pricing.risk_aversion]
    premium = pd.concat(price_bands, names=["risk_aversion"]).xs("premium", level=1)

    typical_table = _typical_summary(response, fit.draws("theta"))
    price_note = _price_note(pricing, len(prices[pricing.risk_aversion]))
    tables = [
        Table("episodes", "Disaster episodes", episode_table, _EPISODE_NOTE),
        Table("typical_disaster_summary", "The typical disaster", typical_table, _TYPICAL_NOTE),
        Table("asset_prices", "Asset prices", chosen, price_note),
        Table("countries", "The countries' parameters", _country_means(fit), "Posterior means."),
    ]
    charts = [
        Chart("world_disaster", "World disasters", partial(figures.world_disasters, world), world.to_frame(),
              "The posterior probability that a world disaster starts, by year."),
        Chart("typical_disaster", "Consumption in the typical disaster",
              partial(figures.typical_disaster, typical), typical,
              f"{episodes.TYPICAL_YEARS} disaster years with both shocks at their means. Posterior mean and 90% band."),
        Chart("equity_premium", "The equity premium", partial(figures.equity_premium, premium), premium,
              "Posterior median and 90% band at three levels of risk aversion, in log expected returns."),
        *(
            Chart(_file_name(index, country), country, partial(figures.country_panels, frame), frame,
                  "Posterior means. Consumption is potential plus the disaster gap plus noise. The last row "
                  f"leaves out years whose probability of disaster is below {_LEAST_CONDITIONING_PROBABILITY}.")
            for index, (country, frame) in enumerate(paths.items(), 1)
        ),
    ]  # fmt: skip
    premium_mean = float(chosen.loc["premium", "mean"])
    results = {
        "episodes": len(episode_table),
        "typical_trough_year": float(typical_table.loc["trough_year", "q50"]),
        "typical_largest_fall": float(typical_table.loc["largest_fall", "mean"]),
        "typical_permanent_fall": float(typical_table.loc["permanent_fall", "mean"]),
        "equity_premium": None if np.isnan(premium_mean) else premium_mean,
    }
    doubts = fit.problem.context.attrs["doubts"]
    return Analysis(tables, charts, [*doubts, *_false_mode(fit), *_unpriced(prices)], results)


def country_paths(fit: Fitted) -> dict[str, pd.DataFrame]:
    """What each country's six panels show, over its own sample."""
    logs: pd.DataFrame = fit.problem.context
    gap = fit.bands("gap")
    columns = {
        "log_consumption": logs.to_numpy().ravel(),
        "potential": fit.bands("potential")["mean"],
        "probability": fit.bands("in_disaster")["mean"],
        "gap": gap["mean"],
        "gap_q05": gap["q05"],
        "gap_q95": gap["q95"],
        **{name: fit.bands(name)["mean"] for name in ("short_run_shock", "long_run_shock")},
    }
    cells = pd.DataFrame(columns)
    likely = cells["probability"].where(cells["probability"] >= _LEAST_CONDITIONING_PROBABILITY)
    for name in ("short_run_shock", "long_run_shock"):
        cells[f"{name}_given_disaster"] = cells[name] / likely
    spans = {name: slice(path.first_valid_index(), path.last_valid_index()) for name, path in logs.items()}
    return {str(name): cells.xs(name, level="country").loc[span] for name, span in spans.items()}


_EPISODE_NOTE = (
    f"An episode is a run of years, each a disaster with probability above {episodes.LEAST_PROBABILITY}, whose "
    "probabilities sum to more than 1 (expected_years). Falls are percent of consumption, at the posterior mean "
    "of the log effect of the episode's own disaster shocks; a negative fall is a rise."
)
_TYPICAL_NOTE = (
    f"{episodes.TYPICAL_YEARS} disaster years with both shocks at their means, and nothing else. "
    "Falls are percent of consumption."
)


def _episodes(fit: Fitted, paths: dict[str, pd.DataFrame]) -> pd.DataFrame:
    probability = pd.DataFrame({country: frame["probability"] for country, frame in paths.items()})
    probability = probability.reindex(fit.problem.coords["date"]).fillna(0.0)
    draws = (fit.draws(name, _EPISODE_DRAWS) for name in ("rho_z", "short_run_shock", "long_run_shock"))
    return episodes.episode_table(probability, *draws)


def _typical_summary(response: np.ndarray, theta: np.ndarray) -> pd.DataFrame:
    falls = {"largest_fall": response.min(1), "permanent_fall": episodes.TYPICAL_YEARS * theta}
    return _bands((-100 * np.expm1(pd.DataFrame(falls))).assign(trough_year=response.argmin(1)))


def _prices_by_aversion(fit: Fitted, pricing: Pricing) -> dict[float, pd.DataFrame]:
    """Prices for evenly spaced draws; a row is empty where no finite price exists."""
    risks = list(map(Risk, *(fit.draws(name, _PRICED_DRAWS) for name in Risk._fields)))
    prices = {}
    for multiple in _AVERSION_MULTIPLES:
        investor = pricing.model_copy(update={"risk_aversion": multiple * pricing.risk_aversion})
        found = thread_map(partial(price_assets, pricing=investor), risks)
        rows = [list(one or [np.nan] * len(Prices._fields)) for one in found]
        prices[investor.risk_aversion] = pd.DataFrame(rows, columns=Prices._fields)
    return prices


def _bands(draws: pd.DataFrame) -> pd.DataFrame:
    quantiles = {f"q{level:02d}": draws.quantile(level / 100) for level in (5, 50, 95)}
    return pd.DataFrame({"mean": draws.mean()} | quantiles).rename_axis("quantity")


def _price_note(pricing: Pricing, draws: int) -> str:
    return (
        f"Epstein-Zin investor with risk aversion {pricing.risk_aversion:g}, elasticity {pricing.elasticity:g} and "
        f"discount factor {pricing.discount:.4g}, who knows the parameters; equity is an unlevered claim to "
        f"consumption. Returns are log expected annual returns. The bands are over {draws} posterior draws."
    )


def _country_means(fit: Fitted) -> pd.DataFrame:
    by_era = [
        fit.bands(name)["mean"].unstack(0, sort=False).add_prefix(f"{name} ")
        for name in ("mu", "sigma_epsilon")
    ]
    constant = [fit.bands(name)["mean"].rename(name) for name in ("sigma_eta", "sigma_nu")]
    return pd.concat(by_era + constant, axis=1)


def _file_name(index: int, country: str) -> str:
    return f"country_{index}_{re.sub('[^a-z0-9]+', '_', country.lower())[:40]}".rstrip("_")


def _false_mode(fit: Fitted) -> list[str]:
    stuck = np.flatnonzero(np.median(fit.posterior["sigma_star"], axis=1) < _FALSE_MODE_SIGMA_STAR)
    if not len(stuck):
        return []
    return [
        f"sigma_star stays below {_FALSE_MODE_SIGMA_STAR} in chain {listed(stuck)}. That is the mark of a false "
        "mode in which ordinary years count as tiny disasters. Use the fast sampler with a warm-up of 1,000 "
        "sweeps or more, or raise the lower bound of priors.sigma_star."
    ]


def _unpriced(prices: dict[float, pd.DataFrame]) -> list[str]:
    return [
        f"At risk aversion {aversion:g}, equity has no finite price in {share:.0%} of the draws; the asset prices "
        "leave those out."
        for aversion, draws in prices.items()
        if (share := draws["premium"].isna().mean()) > 0
    ]
