"""What a fit says: the cycle and its turning points, what drives it, the pilot's modes, and warnings."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from scipy.signal import find_peaks

from zoo.contract import Fitted
from zoo.contract.content import Analysis, Chart, Table
from zoo.families.var.responses import variance_shares
from zoo.models.financial_cycle import figures, indicators, one_sided, real_time, states
from zoo.models.financial_cycle.guides import NEGLIGIBLE
from zoo.models.financial_cycle.options import CycleOptions

_SHARE_DRAWS = 2000
_FILTER_SETTLES = 20
TRACKS_TARGET = 0.95
_MANY_EXPLOSIVE = 0.5
_FEWEST_PARTICLES = 5


def analyse(model: CycleOptions, fit: Fitted) -> Analysis:
    filtered = one_sided.filter_at_full_sample(fit)
    tables = [Table("turning_points", "Peaks and troughs of the posterior mean cycle", turning_points(fit))]
    likelihood = filtered.paths["log_likelihood"].sum(skipna=False)
    results: dict[str, Any] = {
        "cycle_sd": fit.summary("cycle_sd")["mean"].item(),
        "last_cycle": fit.bands("cycle")["mean"].iloc[-1].item(),
        "filter_log_likelihood": float(likelihood) if np.isfinite(likelihood) else None,
    }
    if "coefficients.explosive_rate" in fit.stats:
        results["explosive_share"] = fit.stats["coefficients.explosive_rate"]
    if fit.pilot is not None:
        note = (
            "A weight is approximate, by a factor of perhaps 100: it only decides where chains start. "
            "Jumps between modes are accepted by the exact posterior."
        )
        tables.append(Table("modes", "Modes that the pilot found", pilot_modes(fit), note))
        results["modes_found"] = len(tables[-1].frame)
    if "swapped" in fit.posterior:
        note = "Draws in which the cycle's shock makes most of a series' surprises, and has the livelier volatility."
        tables.append(Table("swap_modes", "Posterior mass of the swap modes", swap_modes(fit), note))
    if model.crises and model.real_time is None:
        note = "Not a fair contest: the cycle's parameters have seen the crises. Set real_time = true for the fair one."
        gaps = pd.DataFrame({"filtered at full-sample parameters": filtered.paths["cycle"]})
        gaps["Basel gap"] = real_time.basel_gap_of(model, fit.tables["data"])
        scores = indicators.contest(gaps, model.crisis_quarters)
        tables.append(Table("auroc_with_hindsight", "AUROC, with hindsight", scores, note))
    charts, cautions = charts_of(model, fit, filtered), warnings_of(fit, filtered)
    if model.real_time is None:
        return Analysis(tables, charts, cautions, results)
    timely = real_time.study(model, fit.tables["data"], **fit.record["settings"])
    cautions += timely.warnings
    return Analysis(
        [*tables, *timely.tables], [*charts, *timely.charts], cautions, {**results, **timely.results}
    )


def turning_points(fit: Fitted) -> pd.DataFrame:
    """Turns that stand out by at least the cycle's standard deviation over time."""
    bands = fit.bands("cycle")[["mean", "sd", "q16", "q84"]]
    mean = bands["mean"].to_numpy()
    turns = [
        bands.iloc[find_peaks(sign * mean, prominence=mean.std())[0]].assign(turn=name)
        for name, sign in (("peak", 1), ("trough", -1))
    ]
    return pd.concat(turns).sort_index()[["turn", *bands.columns]]


def pilot_modes(fit: Fitted) -> pd.DataFrame:
    starts, log_weights, cycles = (part[fit.pilot.modes.starts > 0] for part in fit.pilot.modes)
    dates = fit.problem.coords["date"]
    cycles = cycles[:, : len(dates)]  # a refit's pilot was padded
    return pd.DataFrame(
        {
            "starts": starts,
            "log10_weight": log_weights / np.log(10),
            "chains_start_here": np.exp(log_weights) >= NEGLIGIBLE,
            "cycle_mean": cycles.mean(axis=1),
            "cycle_sd": cycles.std(axis=1),
            "highest": [str(dates[at]) for at in cycles.argmax(axis=1)],
            "lowest": [str(dates[at]) for at in cycles.argmin(axis=1)],
        },
        pd.RangeIndex(1, len(starts) + 1, name="mode"),
    )


def swap_modes(fit: Fitted) -> pd.DataFrame:
    inside = fit.posterior["swapped"].to_numpy().astype(int)
    entries = (np.diff(inside, axis=1) == 1).sum(axis=(0, 1))
    table = {
        "mass": inside.mean(axis=(0, 1)),
        "entries": entries,
        "chains_visiting": inside.max(axis=1).sum(axis=0),
    }
    return pd.DataFrame(table, pd.Index(fit.problem.coords["auxiliary"], name="auxiliary"))


def _shares(model: CycleOptions, fit: Fitted) -> dict[str, pd.DataFrame]:
    """By horizon, the posterior mean share of each VAR shock in the cycle's forecast-error variance."""

    def shares(position: dict[str, Array]) -> Array:
        impact, variances = states.impact(position).T, jnp.exp(position["log_variance"][:, :-1])
        return variance_shares(position["coefficients"], impact, variances, 0, model.horizons)

    draws = jax.jit(jax.vmap(shares))(one_sided.parameter_draws(fit, _SHARE_DRAWS))
    dates, equations = fit.problem.coords["date"], fit.problem.coords["equation"]
    return {
        f"{horizon} quarters ahead": pd.DataFrame(means, dates, equations)
        for horizon, means in zip(model.horizons, np.asarray(draws).mean(axis=0), strict=True)
    }


def charts_of(model: CycleOptions, fit: Fitted, filtered: one_sided.OneSided) -> list[Chart]:
    coords, shading, cycle = fit.problem.coords, model.recessions, fit.bands("cycle")
    target, volatility = fit.problem.context.rows.iloc[:, 0], fit.bands("volatility")
    basel = real_time.basel_gap_of(model, fit.tables["data"]).reindex(cycle.index).rename("Basel gap")
    unit = f"units of {model.target}"
    charts = [
        figures.bands_chart("cycle", "The financial cycle", {"cycle": cycle}, shading, unit, basel),
        figures.bands_chart("trend", "The trend", {"trend": fit.bands("trend")}, shading, unit, target),
    ]

    rivals = {
        "smoothed cycle": cycle["mean"],
        "filtered at full-sample parameters": filtered.paths["cycle"],
        "Basel gap": basel,
        "HP gap (1600)": indicators.hp_gap(target.interpolate(limit_area="inside")),
    }
    title, gaps = "One-sided and other gaps", pd.DataFrame(rivals)
    note = (
        "The filtered cycle uses the data up to each date, but parameters from the whole sample, so it is not a "
        "real-time estimate. Set real_time = true for that, and for the early-warning contest."
    )
    charts.append(
        figures.lines_chart("one_sided", title, {"": gaps}, shading, note, unit, gaps.join(filtered.paths))
    )

    skipped = min(_FILTER_SETTLES, len(filtered.gains) // 4)
    gains = {name: filtered.gains[[name]].iloc[skipped:] for name in filtered.gains}
    title = "The filtered cycle's response to a unit surprise"
    note = (
        f"Weighted Kalman gains. The first {skipped} quarters, which reflect the vague start, are not drawn."
    )
    charts.append(figures.lines_chart("gains", title, gains, shading, note, "gain", filtered.gains))

    by_shock = {f"{shock} shock": volatility.xs(shock, level="shock") for shock in coords["shock"]}
    title, paths = "Standard deviations of the shocks", fit.summary("volatility")
    note = (
        f" These paths do not decide convergence: their largest R-hat is {paths['r_hat'].max():.2f} and their "
        f"smallest ESS {paths['ess_bulk'].min():.0f}."
    )
    charts.append(
        figures.bands_chart("volatility", title, by_shock, shading, "standard deviation", note=note)
    )
    charts.append(
        figures.coefficients_chart(fit.draws("coefficient"), coords["regressor"], coords["equation"])
    )
    if model.auxiliaries:
        charts.append(figures.shares_chart(_shares(model, fit)))
    return charts


def warnings_of(fit: Fitted, filtered: one_sided.OneSided) -> list[str]:
    cycle, stats, found = fit.bands("cycle")["q50"], fit.stats, []
    correlation = cycle.corr(fit.problem.context.rows.iloc[:, 0])
    if correlation > TRACKS_TARGET or abs(cycle.mean()) > cycle.std():
        found.append(
            f"The cycle swallows the target's level: its correlation with the target is {correlation:.2f}, and its "
            f"mean is {cycle.mean():.3g} against a standard deviation of {cycle.std():.3g}. The trend has no drift, "
            "so a persistent cycle can take its place. Try auxiliaries, a smaller tightness, or volatility = both."
        )
    elif cycle.std() < (noise := fit.bands("volatility").xs("trend", level="shock")["q50"].mean()):
        found.append(
            f"The cycle is nearly flat: its standard deviation, {cycle.std():.3g}, is less than one quarter's trend "
            f"shock, {noise:.3g}. These series say little about a cycle, or the chains are in a poor mode."
        )
    if (explosive := stats.get("coefficients.explosive_rate", 0)) > _MANY_EXPLOSIVE:
        found.append(
            f"{explosive:.0%} of the coefficient proposals were explosive, and "
            f"{stats['coefficients.gave_up_rate']:.1%} of sweeps found no stationary one. The stationarity "
            "restriction shapes this posterior: check the series for trends."
        )
    if fit.pilot is not None and (count := pilot_modes(fit)["chains_start_here"].sum()) > 1:
        found.append(
            f"The pilot found {count} modes with different cycles that may each have weight. Unless the run has "
            "converged, the bands mix them in no meaningful proportion; see the table of modes."
        )
    fewest = filtered.paths["effective_particles"].fillna(0)
    if "volatility_step_sd" in fit.posterior and fewest.min() < _FEWEST_PARTICLES:
        found.append(
            f"The particle filter has {fewest.min():.0f} effective particles at {fewest.idxmin()}, so its results from "
            "there on are noisy. Raise `particles`, or exclude that date if it is an outlier."
        )
    return found
