"""What the reader of a forecast should know: notes and warnings."""

from dataclasses import replace

from zoo.base.errors import listed
from zoo.forecasting.new_data import Update
from zoo.forecasting.result import Forecast

_FEWEST_EFFECTIVE_DRAWS = 100
_FEWEST_EFFECTIVE_CANDIDATES = 8
_SURPRISE_SDS = 6


def explained(result: Forecast, update: Update | None, notes: list[str], fit_warnings: list[str]) -> Forecast:
    facts, warnings = result.facts, list[str]()
    if not facts["converged"]:
        warnings.append(
            "The run has NOT CONVERGED, so do not use this forecast. Extend it with `zoo resume`."
        )
    warnings += fit_warnings
    if update is not None:
        notes += [*update.notes, "Priors, means and scales that came from the data stay as the run had them."]
        warnings += [*update.warnings, *_surprises(result)]
    if ragged := [name for name in result.data if result.dates_of(name)[0] < result.dates[0]]:
        notes.append(
            f"The data end earlier for {listed(ragged)}; the dates until {result.dates[0] - 1} are nowcasts."
        )
    if result.baseline is not None:
        notes.append("Conditions count as observations, which any of the shocks may bring about.")
    if facts["reweighted"]:
        notes.append(
            "The stored draws (parameters and fitted volatilities) are reweighted by the likelihood of all that the "
            f"fit has not seen, which leaves {facts['effective_draws']:,.0f} effective draws of {facts['draws']:,}."
        )
        if facts["effective_draws"] < min(_FEWEST_EFFECTIVE_DRAWS, facts["draws"] / 2):
            warnings.append(
                f"Reweighting leaves only {facts['effective_draws']:.0f} effective draws, so the bands are "
                "unreliable. Raise --draws, or fit the model again."
            )
    elif update is not None or result.baseline is not None:
        notes.append(
            "The stored draws (parameters and fitted volatilities) keep equal weights; see --reweight."
        )
    if (candidates := facts["effective_candidates"]) is not None:
        notes.append(
            "Later volatilities are updated: each draw picks one candidate path by its likelihood, "
            f"among {candidates:.0f} effective ones at the median."
        )
        if candidates < _FEWEST_EFFECTIVE_CANDIDATES:
            warnings.append(
                f"Only {candidates:.1f} candidate volatility paths a draw can explain the new values, so volatility "
                "responds too little. Raise --candidates, or fit the model again."
            )
    return replace(result, notes=notes, warnings=warnings)


def _surprises(result: Forecast) -> list[str]:
    assert result.revision is not None
    seen = result.revision.loc[list(result.data)].query("new_sd < 1e-9 * old_sd")
    distance = (seen["revision"] / seen["old_sd"]).abs()
    return [
        f"The new value of {name} at {date} lies {distance[name, date]:,.0f} standard deviations from its forecast. "
        "Check it and its units."
        for name, date in distance[distance > _SURPRISE_SDS].nlargest(3).index
    ]
