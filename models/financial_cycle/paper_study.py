"""What the parts of the replication share: each country's case, the settings, and fits that outlive an interruption."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from zoo.base.parallel import Result
from zoo.contract.content import Chart, Table
from zoo.contract.replication import Target
from zoo.contract.settings import Settings
from zoo.models.financial_cycle import real_time
from zoo.models.financial_cycle.options import CycleOptions
from zoo.models.financial_cycle.real_time import RealTimeRun
from zoo.models.financial_cycle.refit import DIAGNOSTICS, refit
from zoo.runs.case import Case, open_case
from zoo.runs.fit import Fit
from zoo.runs.replicating import kept_arrays, side_by_side

PAPER_COUNTRIES = ("US", "UK")
# Samples are padded to one of these lengths, the last of which is the US's. Each takes a compilation.
_LENGTHS = (72, 112, 152, 185)
_MOST_DRAWS = 20_000  # a fit that needs more is left out
_NATIONAL = ("auxiliaries", "detrend", "crises", "recessions")
# Refitting wherever the filter's weights fail can take a fit every other year.
_FULL = {"real_time": {"every": 24, "least_draws": 50, "refit_early": False}}
_SHORT = {
    "real_time": {"every": 72, "least_draws": 10, "refit_early": False},
    "search": {"chains": 4},
    "particles": 500,
}
_SHORT_SETTINGS = {"warmup": 20, "draws": 100}


class Part(NamedTuple):
    targets: Sequence[Target] = ()
    tables: Sequence[Table] = ()
    charts: Sequence[Chart] = ()
    warnings: Sequence[str] = ()


def options_of(case: Case) -> CycleOptions:
    assert isinstance(case.model, CycleOptions)
    return case.model


@dataclass
class Study:
    asked: CycleOptions
    settings: Settings
    chosen: dict[str, float] = field(default_factory=dict)
    """By country, the tightness with the best log score."""
    fits: dict[str, dict[str, Any]] = field(default_factory=dict)
    """The diagnostics of every fit so far."""
    main: dict[str, Fit] = field(default_factory=dict)
    """By country, the fit behind its figures."""
    _runs: dict[str, RealTimeRun] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.short:
            self.settings = self.settings.with_defaults(_SHORT_SETTINGS)

    @property
    def short(self) -> bool:
        return self.asked.replication.short

    def case(self, country: str, end: str | None = None, **changes: Any) -> Case:
        """Options that name a country's columns or dates hold only for the country that they were given for."""
        own = self.asked.model_dump(
            exclude_unset=True, exclude=None if country == self.asked.country else set(_NATIONAL)
        )
        own = {name: value for name, value in own.items() if value is not None}
        model = type(self.asked)(**own).with_defaults(_SHORT if self.short else _FULL)
        return open_case(model.updated({"country": country} | changes), "paper", end=end)

    def tuned(self, country: str, **changes: Any) -> Case:
        """For a fit of the whole sample, at the chosen tightness if there is one."""
        tightness = {"tightness": self.chosen[country]} if country in self.chosen else {}
        return self.case(country, None, real_time=None, **tightness, **changes)

    def judged(self, *converged: bool) -> bool:
        """Whether a figure from fits with these verdicts counts."""
        return all(converged) and not self.short

    def sound(self, run: RealTimeRun) -> pd.DataFrame:
        """What may be reported of a real-time run. A rehearsal shows all, and judges none."""
        return run.paths[["cycle", "log_score"]] if self.short else run.converged()

    def _results(self, part: str, jobs: Sequence[Callable[[], Result]]) -> list[Result]:
        # The other samplers trace the NumPyro program, which two threads cannot do at once.
        is_safe = self.settings.sampler in ("fast", "gibbs")
        return side_by_side(part, jobs, self.settings if is_safe else self.settings.updated({"cores": 1}))

    def _side_settings(self) -> Settings:
        quiet = self.settings.updated({"progress": False})
        return quiet if quiet.draws or quiet.max_draws else quiet.updated({"max_draws": _MOST_DRAWS})

    def real_time(
        self, part: str, cases: Sequence[Case], needed: Mapping[str, pd.Index]
    ) -> list[RealTimeRun]:
        """`needed` holds, for some countries, the only dates that count. No run is made twice."""
        settings = self._side_settings()

        def run(label: str, case: Case) -> RealTimeRun:
            model = options_of(case)
            # The US's model has too few fits to repay further compilations.
            lengths = _LENGTHS[-1:] if self.short else _LENGTHS[-2:] if model.country == "US" else _LENGTHS
            dates = needed.get(model.country)
            return real_time.real_time_run(model, case.tables["data"], settings, label, lengths, dates)

        labels = [f"{model.country}, tightness {model.tightness:g}," for model in map(options_of, cases)]
        new = {label: case for label, case in zip(labels, cases, strict=True) if label not in self._runs}
        jobs = [partial(run, *job) for job in new.items()]
        for label, found in zip(new, self._results(part, jobs), strict=True):
            self._runs[label] = found
            self.fits |= {f"{label} to {origin}": dict(row) for origin, row in found.fits.iterrows()}
        return [self._runs[label] for label in labels]

    def median_cycles(self, part: str, cases: Mapping[str, Case]) -> dict[str, pd.Series]:
        """By label, of fits of which nothing else is needed. Their diagnostics go into `fits`."""
        settings = self._side_settings()

        def compute(case: Case) -> dict[str, Any]:
            fit = refit(options_of(case), case.problem, settings, _LENGTHS[-1:])
            return fit.diagnostics | {"cycle": fit.median_cycle().to_numpy()}

        dates, cycles = {label: case.problem.coords["date"] for label, case in cases.items()}, {}
        jobs = [partial(kept_arrays, label, partial(compute, case)) for label, case in cases.items()]
        for label, found in zip(cases, self._results(part, jobs), strict=True):
            self.fits[label] = {name: found[name].item() for name in DIAGNOSTICS}
            cycles[label] = pd.Series(found["cycle"], dates[label])
        return cycles
