"""How much the prior decides, by quadrature over the errors' persistence."""

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special

from zoo.contract import Arrays
from zoo.kernels import conjugate
from zoo.models.predictive_regression import figures
from zoo.models.predictive_regression.data import calibrated
from zoo.models.predictive_regression.options import PredictiveOptions
from zoo.models.predictive_regression.program import given_ar
from zoo.regression import sensitivity_table, swamping_warnings
from zoo.report.content import Analysis
from zoo.runs.fit import Fit

# Midpoints of cells that end at -1 and 1, where a truncated prior does.
_GRID = np.arange(-3, 3, 0.001) + 0.0005


def analyse(options: PredictiveOptions, fit: Fit) -> Analysis:
    arrays, charts = fit.problem.arrays, figures.charts(options, fit)
    results = {"probability_of_positive_slope": float((fit.draws("slope") > 0).mean())}
    if not options.priors.are_conjugate:
        return Analysis(charts=charts, results=results)
    predictor, first = np.asarray(arrays.design.regressors[:, 1]), float(arrays.design.first_target)
    rows = {
        label: exact_means(arrays._replace(design=calibrated(priors, options.stationary, predictor, first)))
        for label, priors in options.priors.alternatives()
    }
    table = sensitivity_table(rows)
    share, variance = table.frame.iloc[0][["prior's share of it", "noise_variance"]]
    return Analysis(
        tables=[table],
        charts=charts,
        warnings=swamping_warnings(share, variance, options.priors),
        results=results | {"prior_share_of_noise_variance": share},
    )


def exact_means(arrays: Arrays) -> dict[str, float]:
    nodes = jax.device_get(_on_grid(arrays))
    weights = special.softmax(nodes.log_marginal)
    return {
        **dict(zip(("intercept", "slope"), weights @ nodes.mean, strict=True)),
        "error_ar": weights @ _GRID,
        "noise_variance": weights @ (nodes.scale / (nodes.shape - 1)),
        "prior's share of it": float(arrays.design.prior.scale) / (weights @ nodes.scale),
    }


@jax.jit
def _on_grid(arrays: Arrays) -> conjugate.Posterior:
    return jax.lax.map(lambda error_ar: given_ar(arrays, error_ar), jnp.asarray(_GRID))
