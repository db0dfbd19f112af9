"""A zoo of Bayesian macroeconometric models: one model, one posterior, three samplers.

Names load on first use, so that the command line starts without JAX.
"""

import warnings
from typing import TYPE_CHECKING

from zoo import kernels  # noqa: F401  (sets float64 and the XLA options before JAX starts)
from zoo.base.lazy import lazy_names

if TYPE_CHECKING:
    from zoo import blocks, distributions
    from zoo.api import Check, check, compare, fit, replicate
    from zoo.base.errors import ConvergenceWarning, InputError
    from zoo.base.options import Options
    from zoo.batches.result import Batch
    from zoo.batches.running import batch
    from zoo.checks.simulation import Simulation, simulate
    from zoo.contract import Arrays, CheckSetup, Dataset, Model, Problem, Sampler
    from zoo.contract.integrand import Integrand
    from zoo.contract.settings import Settings
    from zoo.distributions import LinearGaussian, StateSpaceRegression, one_series
    from zoo.evidence.result import Evidence, Ranking
    from zoo.evidence.run import marginal_likelihood, rank_models
    from zoo.forecasting.result import Forecast
    from zoo.forecasting.run import forecast
    from zoo.forecasting.score_result import Scores
    from zoo.forecasting.scores import log_scores
    from zoo.functions.model import as_model
    from zoo.predictives.result import Predictive
    from zoo.predictives.run import predictive
    from zoo.program import restrict
    from zoo.runs.comparison import Comparison
    from zoo.runs.fit import Fit
    from zoo.runs.notices import OutdatedWarning
    from zoo.runs.resuming import resume
    from zoo.runs.store import load, write_report
    from zoo.sampling.nuts import nuts_sampler

# In a notebook without ipywidgets, importing NumPyro warns about a progress bar that the zoo never shows.
warnings.filterwarnings("ignore", "IProgress not found")

__all__ = [
    "Arrays",
    "Batch",
    "Check",
    "CheckSetup",
    "Comparison",
    "ConvergenceWarning",
    "Dataset",
    "Evidence",
    "Fit",
    "Forecast",
    "InputError",
    "Integrand",
    "LinearGaussian",
    "Model",
    "Options",
    "OutdatedWarning",
    "Predictive",
    "Problem",
    "Ranking",
    "Sampler",
    "Scores",
    "Settings",
    "Simulation",
    "StateSpaceRegression",
    "as_model",
    "batch",
    "blocks",
    "check",
    "compare",
    "distributions",
    "fit",
    "forecast",
    "load",
    "log_scores",
    "marginal_likelihood",
    "nuts_sampler",
    "one_series",
    "predictive",
    "rank_models",
    "replicate",
    "restrict",
    "resume",
    "simulate",
    "write_report",
]

__getattr__ = lazy_names(
    __name__,
    {
        "api": ["Check", "check", "compare", "fit", "replicate"],
        "batches.result": ["Batch"],
        "batches.running": ["batch"],
        "blocks": [],
        "contract": ["Arrays", "CheckSetup", "Dataset", "Model", "Problem", "Sampler"],
        "distributions": ["LinearGaussian", "StateSpaceRegression", "one_series"],
        "base.errors": ["ConvergenceWarning", "InputError"],
        "contract.integrand": ["Integrand"],
        "evidence.result": ["Evidence", "Ranking"],
        "evidence.run": ["marginal_likelihood", "rank_models"],
        "forecasting.result": ["Forecast"],
        "forecasting.run": ["forecast"],
        "forecasting.score_result": ["Scores"],
        "forecasting.scores": ["log_scores"],
        "functions.model": ["as_model"],
        "base.options": ["Options"],
        "predictives.result": ["Predictive"],
        "predictives.run": ["predictive"],
        "program": ["restrict"],
        "runs.comparison": ["Comparison"],
        "runs.fit": ["Fit"],
        "runs.notices": ["OutdatedWarning"],
        "runs.resuming": ["resume"],
        "runs.store": ["load", "write_report"],
        "sampling.nuts": ["nuts_sampler"],
        "contract.settings": ["Settings"],
        "checks.simulation": ["Simulation", "simulate"],
    },
)


def __dir__() -> list[str]:
    return __all__
