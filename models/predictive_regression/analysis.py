"""How much the prior decides, by quadrature over the errors' persistence."""

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special

from zoo.contract import Arrays
from zoo.contract.content import Analysis
from zoo.families.regression.basis import standardised, to_data_matrix
from zoo.families.regression.prior import sensitivity_table, swamping_warnings
from zoo.kernels import conjugate
from zoo.models.predictive_regression import figures
from zoo.models.predictive_regression.data import calibrated
from zoo.models.predictive_regression.options import PredictiveOptions
from zoo.models.predictive_regression.program import given_ar
from zoo.runs.fit import Fit

# Cells end at -1 and 1, where a truncated prior does. They narrow towards 1, where the intercept drops out of the
# likelihood and the density has a peak as sharp as the intercept's prior is wide.
_EDGES = np.union1d(np.arange(-3000, 3001) / 1000, 1 + np.outer([-1, 1], np.geomspace(1e-7, 0.0095, 120)))
_GRID = (_EDGES[1:] + _EDGES[:-1]) / 2


def analyse(options: PredictiveOptions, fit: Fit) -> Analysis:
    arrays, charts = fit.problem.arrays, figures.charts(options, fit)
    results = {"probability_of_positive_slope": float((fit.draws("slope") > 0).mean())}
    if not options.priors.are_conjugate:
        return Analysis(charts=charts, results=results)
    predictor, first = np.asarray(arrays.design.regressors[:, 1]), float(arrays.design.first_target)
    scales = fit.problem.context
    rows = {
        label: exact_means(
            arrays._replace(design=calibrated(priors, options.stationary, predictor, first, scales))
        )
        for label, priors in options.priors.alternatives(scales)
    }
    table = sensitivity_table(rows)
    share, variance = table.frame.iloc[0][["prior's share of it", "noise_variance"]]
    return Analysis(
        tables=[table],
        charts=charts,
        warnings=swamping_warnings(share, variance, options.priors.guess(scales)),
        results=results | {"prior_share_of_noise_variance": share},
    )


def exact_means(arrays: Arrays) -> dict[str, float]:
    nodes, to_data = jax.device_get(_on_grid(arrays))
    weights = special.softmax(nodes.log_marginal + np.log(np.diff(_EDGES)))
    return {
        **dict(zip(("intercept", "slope"), to_data @ (weights @ nodes.mean), strict=True)),
        "error_ar": weights @ _GRID,
        "noise_variance": weights @ (nodes.scale / (nodes.shape - 1)),
        "prior's share of it": float(arrays.design.prior.scale) / (weights @ nodes.scale),
    }


@jax.jit
def _on_grid(arrays: Arrays) -> tuple[conjugate.Posterior, jax.Array]:
    standard = standardised(arrays)
    nodes = jax.lax.map(lambda error_ar: given_ar(standard, error_ar), jnp.asarray(_GRID))
    return nodes, to_data_matrix(arrays.design)
