"""The functional VAR's options and wiring."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, NonNegativeFloat, PositiveFloat, PositiveInt, model_validator

from zoo.contract import Arrays, CheckSetup, Dataset, Model, Problem, Sampler, Sites, Tables
from zoo.errors import listed
from zoo.models.functional_var import data, program, samplers, simulation
from zoo.models.functional_var.options import BlockPrecisions, Density, Probability
from zoo.models.functional_var.prior import Scale
from zoo.models.functional_var.problem import STORED_HORIZONS, build_problem
from zoo.models.functional_var.sample import read_sample
from zoo.models.functional_var.specification import candidates
from zoo.program import run_at
from zoo.report.content import Analysis, Replication

if TYPE_CHECKING:
    from zoo.runs.fit import Fit
    from zoo.sampling.settings import Settings

_PAPER_SHOCK = -0.25


def _as_names(value: Any) -> Any:
    return ([] if value == "none" else [value]) if isinstance(value, str) else value


Names = Annotated[list[str], BeforeValidator(_as_names)]
Percentile = Annotated[float, Field(gt=0, lt=100)]


class FunctionalVar(Model):
    """A VAR in policy instruments, aggregates and the factors of one or two cross-sectional densities.

        p_t(x) ∝ exp(ζ(x)' α_t),   x = asinh(z)            a log-spline density for each period's records
        α_t = α*_t + Λ' a_t                                seasonal means and standardised factors
        A W_t = B_1 W_{t-1} + ... + B_p W_{t-p} + B_0 + e_t,   e_t ~ N(0, D),   W = (instruments, aggregates, a)

    A is unit lower triangular and D diagonal; the instruments have no lags and no intercept. Each equation has
    a conjugate prior. Spline sizes, lags, lambda1 and lambda2 that are left out are chosen by the marginal data
    density. If the cross-sections are rarer than the aggregates, a_t is latent and is read with error.

    Tables: `data` holds the instruments and aggregates. `micro` and `micro2` hold records, one row a unit and
    period. `statistics` holds sufficient statistics instead: n, zbar_1 to zbar_K, n_top and top_code.
    """

    name: ClassVar[str] = "functional-var"
    citation: ClassVar[str] = (
        "Chang, M. and F. Schorfheide (2026), On the Effects of Monetary Policy Shocks on Income and "
        "Consumption Heterogeneity, online appendix of 27 April 2026."
    )
    tables: ClassVar[Mapping[str, Literal["series", "records"]]] = {
        "data": "series",
        "micro": "records",
        "micro2": "records",
        "statistics": "series",
    }

    instruments: Names = []
    """Surprise series, ordered first. For sign restrictions: the interest rate's, then the stock market's."""
    aggregates: Names | None = None
    """The other series, in the VAR's order. Left out: all other columns."""
    densities: Annotated[list[str], BeforeValidator(_as_names), Field(max_length=2)] | None = None
    """One or two micro variables; none gives the aggregate VAR. Left out: what the micro tables hold."""
    density: dict[str, Density] = {}
    """Each density's own options, as in density.earnings.size."""
    latent: bool | None = None
    """Treat the factors as latent and read with error. Left out: if cross-sections are rarer than aggregates."""

    lags: PositiveInt | None = None
    """Left out: chosen from 1 to 4."""
    presample: PositiveInt | None = None
    """Rows held back as initial lags, the same for every lag length. Left out: 4, or the lags if more."""
    prior: Literal["asymmetric", "block"] = "asymmetric"
    """The asymmetric conjugate prior, or the block prior with a precision for each pair of blocks."""
    lambda1: PositiveFloat | None = None
    """The overall prior precision of the lags. Left out: chosen from exp(-10) to exp(20)."""
    lambda2: PositiveFloat | None = None
    """The relative precision of the densities' lags in the aggregates' equations. Left out: chosen likewise."""
    lambda3: PositiveFloat = 1.0
    """The relative precision of the aggregates' lags in the densities' equations."""
    lambda4: NonNegativeFloat = 2.0
    """The prior variance falls with the lag to this power."""
    lambda5: PositiveFloat = 0.001
    """The intercepts' prior precision."""
    blocks: BlockPrecisions = BlockPrecisions()
    """The block prior's counterparts of lambda2 and lambda3."""
    scale: Scale = "ar1"
    """A variable's scale in the prior: its AR(1) residuals' or, as the appendix says, its own sd."""
    stationary: Names = []
    """Aggregates whose prior is centred on white noise, not on a random walk."""

    identification: Literal["signs", "cholesky"] | None = None
    """Left out: sign restrictions if there are two instruments, and otherwise the Cholesky order."""
    shocks: Names | None = None
    """Under the Cholesky order, the variables whose shocks are shown. Left out: the first."""
    shock_size: float | Literal["sd"] | None = None
    """The impact on the shock's own variable, or "sd". Left out: -0.25 under signs, and otherwise "sd"."""
    horizon: PositiveInt | None = None
    """The last period of the responses. Left out: 36 months, or 12 periods."""
    percentiles: list[Percentile] = Field([10, 20, 50, 80, 90], min_length=1)
    """The percentiles whose responses are shown."""
    band: Probability = 0.8
    """The posterior probability inside the responses' pointwise bands."""
    compare_end: Annotated[str, BeforeValidator(str)] | None = None
    """Also estimate on the sample that ends at this date, and overlay the responses (pre-QE: 2008Q3)."""
    paper_data: data.PaperData = "quarterly"
    """What `--data paper` gives: quarterly earnings statistics, the monthly aggregates, or CPS records."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        series = [*self.instruments, *(self.aggregates or ())]
        for names in (series, self.densities or [], self.shocks or [], self.percentiles):
            if twice := {name for name in names if names.count(name) > 1}:  # type: ignore[arg-type]
                raise ValueError(f"{listed(sorted(twice))} is listed twice.")
        if self.identification == "signs" and len(self.instruments) < 2:
            raise ValueError(
                "Sign restrictions need two instruments. Without them, identification is cholesky."
            )
        if self.shocks and self.form.signs:
            raise ValueError("Option 'shocks' picks Cholesky shocks, so it needs identification = cholesky.")
        if self.shock_size == 0:
            raise ValueError("Option 'shock_size' cannot be 0.")
        if self.prior == "block" and (self.lambda2 or self.lambda3 != 1):
            raise ValueError(
                "The block prior takes its relative precisions from 'blocks', not lambda2 or lambda3."
            )
        if self.prior != "block" and self.blocks != BlockPrecisions():
            raise ValueError("Option 'blocks' needs prior = block.")
        if self.lags and self.presample and self.presample < self.lags:
            raise ValueError(f"A presample of {self.presample} rows is too short for {self.lags} lags.")
        return self

    @property
    def form(self) -> program.Form:
        signs = self.identification == "signs" if self.identification else len(self.instruments) == 2
        return program.Form(len(self.instruments), signs)

    @property
    def rescaled_impact(self) -> float | None:
        """The impact on each shock's own variable; None for shocks of one standard deviation."""
        if self.shock_size is None:
            return _PAPER_SHOCK if self.form.signs else None
        return None if self.shock_size == "sd" else self.shock_size

    def density_options(self, name: str) -> Density:
        return self.density.get(name, Density())

    def prepare(self, tables: Tables) -> Problem:
        return build_problem(self, candidates(self, read_sample(self, tables)))

    def program(self, design: Any) -> None:
        program.program(self.form, design)

    def samplers(self) -> Mapping[str, Sampler]:
        return samplers.samplers(self.form)

    def results(self, sites: Sites, arrays: Arrays) -> Sites:
        """The parameters, any latent factors, and responses to unit shocks: rescaled ones have no mean."""
        found = run_at(self.program, arrays, sites)
        found.pop("factor_shocks", None)
        paths = self.form.unit_responses(arrays.design, sites, max(STORED_HORIZONS))
        return found | {"unit_response": paths[:, STORED_HORIZONS]}

    def monitored(self) -> Sequence[str]:
        """The responses stand for the coefficients, of which there may be thousands."""
        return ["variance", "unit_response"]

    def dataset(self, which: Literal["example", "paper"]) -> Dataset:
        return data.example_dataset() if which == "example" else data.paper_dataset(self.paper_data)

    def check_setup(self) -> CheckSetup:
        return CheckSetup(self, simulation.check_arrays(self))

    def simulated_tables(self, tables: Tables, problem: Problem, sites: Sites) -> Tables:
        return simulation.simulated_tables(self, problem, sites)

    def analyse(self, fit: Fit) -> Analysis:
        from zoo.models.functional_var.analysis import analyse

        return analyse(self, fit)

    def replicate(self, settings: Settings) -> Replication:
        from zoo.models.functional_var.paper import replicate

        return replicate(self, settings)
