"""What a model provides. The runner, the command line and the report know models only through this."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import pandas as pd
from blackjax.base import SamplingAlgorithm
from jax import Array

from zoo.base.errors import InputError
from zoo.base.options import Options
from zoo.contract.content import Analysis, Replication
from zoo.program import Arrays, Sites, distributions, run_at

if TYPE_CHECKING:
    from zoo.contract.forecaster import Forecaster
    from zoo.contract.integrand import Integrand
    from zoo.contract.settings import Settings
    from zoo.runs.fit import Fit

Tables = Mapping[str, pd.DataFrame]
"""A model's tables by name, each with a `PeriodIndex`. A model with one table calls it "data"."""

TableKind = Literal["series", "records", "any"]


@dataclass(frozen=True)
class Problem:
    """A model's reading of its tables."""

    arrays: Arrays
    coords: Mapping[str, Any] = field(default_factory=dict)
    """The labels along each named dimension, as a list or an index; "date" is a `PeriodIndex`."""
    dims: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """The dimensions of each result that is not a scalar."""
    notes: Sequence[str] = ()
    """What the user should know about how the data were used."""
    context: Any = None
    """Whatever else the model's own analysis needs. It never reaches compiled code."""
    monitored: Sequence[str] | None = None
    """In place of `Model.monitored`, for a model whose results are known only with its data."""


@dataclass(frozen=True)
class Dataset:
    """Tables that come with a model, and the sample and options that suit them."""

    tables: Tables
    about: str
    """One sentence on where the data come from. Every output repeats it."""
    simulated: bool = False
    options: Mapping[str, Any] = field(default_factory=dict)
    start: str | None = None
    end: str | None = None


def _as_is(key: Array, position: Sites, arrays: Arrays) -> Sites:
    return position


@dataclass(frozen=True)
class Sampler:
    """One exact way to draw from a program's posterior. All but `pilot` run under `jit`, for one chain."""

    about: str
    build: Callable[[Arrays], SamplingAlgorithm]
    """The sweep, from `gibbs.compose`. Work done here, outside the blocks, is done once a chunk."""
    start: Callable[[Array, Array, Arrays], Sites]
    """(key, chain number, arrays) -> a dispersed first position."""
    recover: Callable[[Array, Sites, Arrays], Sites] = _as_is
    """(key, position, arrays) -> the augmented program's sites. It runs for kept draws only."""
    enter: Callable[[Array, Sites, Arrays], Sites] = _as_is
    """The reverse of `recover`, for `zoo check`. Names that the sweep does not draw are dropped."""
    pilot: Callable[[Array, Arrays], Any] | None = None
    """(key, arrays) -> a pytree of arrays for `Arrays.pilot`, such as a mode or a proposal. It runs once, on
    the host, and counts as warm-up. The sweep must be exact whatever it returns."""
    warmup: int = 1000
    thin: int = 1
    first_draws: int = 1000
    """Draws a chain before convergence is first judged."""
    max_draws: int = 50_000
    """Draws a chain at which a run gives up on converging."""
    blank_pilot: Callable[[Arrays], Any] | None = None
    """arrays -> any values of the shapes that `pilot` returns. The sweep is then compiled while the pilot runs."""


@dataclass(frozen=True)
class CheckSetup:
    """A small problem with frozen, proper, light-tailed priors, on which `zoo check` runs."""

    model: Model
    arrays: Arrays
    """Only the names of `observed` matter: the check simulates their values."""
    replicates: int = 2000
    sweeps: int = 5
    warmup: int = 150


class Model(Options):
    """A model: its fields are its options, and its docstring states its equations."""

    name: ClassVar[str]
    citation: ClassVar[str] = ""
    tables: ClassVar[Mapping[str, TableKind]] = {"data": "series"}
    """The tables it reads. Series have one row a date; records (panels, cross-sections) may repeat dates; "any"
    takes either, and also rows without dates and a dict of arrays."""

    @classmethod
    def migrated(cls, options: Mapping[str, Any]) -> Mapping[str, Any]:
        """Options stored in format 1, as today's options for the same posterior."""
        return options

    @abstractmethod
    def prepare(self, tables: Tables) -> Problem:
        """Check the tables, calibrate the priors, and return arrays. Bad input raises `InputError`."""

    def from_row(self, table: pd.DataFrame, first: int) -> pd.DataFrame:
        """The table of a sample that starts at row `first`. A model may keep earlier rows for its lags."""
        return table.iloc[first:]

    def require_plausible(self, problem: Problem) -> None:
        """Raise `InputError` if the priors cannot produce data of this scale. It runs only before a new fit."""

    @abstractmethod
    def program(self, design: Any) -> None:
        """The generative NumPyro program, in augmented form. The zoo conditions it on `Arrays.observed`."""

    def samplers(self) -> Mapping[str, Sampler]:
        """The samplers by name: "gibbs" (the paper's), "nuts" and "fast" (the default). Left out: generic ones."""
        from zoo.sampling.automatic import automatic_samplers

        return automatic_samplers(self.program)

    def results(self, sites: Sites, arrays: Arrays) -> Sites:
        """What is stored of one draw, under `jit`. By default, every latent and deterministic site."""
        return run_at(self.program, arrays, sites)

    def monitored(self) -> Sequence[str] | None:
        """The results that decide convergence; None for all. Boolean results count as indicators."""
        return None

    def dataset(self, which: Literal["example", "paper"]) -> Dataset:
        """The data behind `--data example` and `--data paper`."""
        raise InputError(f"{self.name} comes with no {which} data. Give a file with --data FILE.")

    def analyse(self, fit: Fit) -> Analysis:
        """The model's own tables, figures, warnings and scalar results."""
        return Analysis()

    def forecaster(self, problem: Problem) -> Forecaster:
        """How a fit of `problem` goes on past its sample, for `zoo forecast` and `zoo score`."""
        raise InputError(f"{self.name} does not say how to forecast: it has no `forecaster` method.")

    def integrand(self, problem: Problem) -> Integrand:
        """What `zoo evidence` integrates for the marginal likelihood of `problem`."""
        raise InputError(
            f"{self.name} does not say what its marginal likelihood integrates: it has no `integrand` method. "
            "Models declared in a file have one."
        )

    def check_setup(self) -> CheckSetup:
        """A small version of this model, with the same structural options, for `zoo check`."""
        return self.check_setup_on(self.dataset("example").tables)

    def brings_check_data(self) -> bool:
        """Whether `zoo check` prefers `check_setup` to the data that a run file names."""
        return type(self).check_setup is not Model.check_setup

    def check_setup_on(self, tables: Tables) -> CheckSetup:
        """The set-up for `zoo check --data`."""
        return CheckSetup(self, self.prepare(tables).arrays)

    def predictive_program(self, design: Any) -> None:
        """What `zoo predictive` simulates. A collapsed form lets it start diffuse states where the data are."""
        self.program(design)

    def held_sites(self, draw: Sites, arrays: Arrays) -> Sites | None:
        """From one draw of the results, the sites that a posterior predictive sample keeps; it draws the rest anew.

        Under `jit`. None if the results do not tell: then the run is repeated to find the sites.
        """
        stores_sites = type(self).results is Model.results
        return {name: draw[name] for name in distributions(self.program, arrays)} if stores_sites else None

    def observed_series(self, problem: Problem, observed: Sites) -> Mapping[str, pd.DataFrame]:
        """Draws of the observed sites (on a first axis) as a frame of draws by dates for each series.

        They are in the data's units. A date without data is NaN, at least where the draw is the data themselves.
        """
        from zoo.contract.series import by_series

        return {
            name: frame
            for site in observed
            for name, frame in by_series(problem, site, observed[site]).items()
        }

    def require_generative(self, problem: Problem) -> None:
        """Raise `InputError` if simulating the program would not follow its density."""

    def provenance(self, problem: Problem) -> Mapping[str, Any] | None:
        """What a stored run keeps of a model that was made from a function."""
        return None

    def simulated_tables(self, tables: Tables, problem: Problem, sites: Sites) -> Tables:
        """Tables that `prepare` can read, holding the observed sites of one simulation."""
        raise InputError(f"{self.name} cannot write its simulations as tables.")

    def replicate(self, settings: Settings) -> Replication:
        """The paper's results on the paper's data, published values beside ours."""
        raise InputError(f"{self.name} has no published results to replicate.")
