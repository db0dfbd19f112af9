"""What a fit reports beyond its draws: how much the prior decides, and a classical unit-root check."""

from functools import partial

import numpy as np
import pandas as pd

from zoo.contract import Problem
from zoo.contract.content import Analysis, Table
from zoo.families.regression.prior import sensitivity_table, swamping_warnings
from zoo.models.cay import figures
from zoo.models.cay.data import calibrated
from zoo.models.cay.exact import exact_posterior
from zoo.models.cay.options import CayOptions
from zoo.runs.fit import Fit

_MOST_TABULATED_VARIABLES = 12  # in MacKinnon's tables
_FEWEST_TESTED_ROWS = 20


def analyse(options: CayOptions, fit: Fit) -> Analysis:
    problem = fit.problem
    if not options.priors.are_conjugate:
        return Analysis(_unit_roots(problem.context.levels), figures.charts(options, fit))
    exact = exact_posterior(options.trend, problem.arrays)
    share, table = exact.prior_share(problem.arrays.design.prior), sensitivity(options, problem)
    return Analysis(
        tables=[table, *_unit_roots(problem.context.levels)],
        charts=figures.charts(options, fit),
        warnings=[
            *swamping_warnings(
                share, exact.noise_variance, problem.context.priors.guess(problem.context.scales)
            ),
            *(_verdict_warnings(table.frame["P(trend)"]) if options.trend == "select" else []),
        ],
        results={
            "log_mdd": exact.log_marginal,
            "log_bayes_factor": exact.log_bayes_factor,
            "exact_inclusion_probability": exact.inclusion_probability,
            "prior_share_of_noise_variance": share,
        },
    )


def sensitivity(options: CayOptions, problem: Problem) -> Table:
    """The verdict and the slopes under neighbouring priors."""
    regressors, present = map(np.asarray, problem.arrays.design[:2])
    rows, scales = {}, problem.context.scales
    for label, priors in problem.context.priors.alternatives(scales):
        design = calibrated(priors, options.regressors, regressors, present, scales)
        exact = exact_posterior(options.trend, problem.arrays._replace(design=design))
        rows[label] = {
            "P(trend)": exact.inclusion_probability,
            "log Bayes factor": exact.log_bayes_factor,
            **{
                f"slope[{name}]": slope
                for name, slope in zip(options.regressors, exact.coefficients, strict=False)
            },
            "noise_variance": exact.noise_variance,
            "prior's share of it": exact.prior_share(design.prior),
        }
    return sensitivity_table(rows)


def unit_root_table(residual: pd.Series, variables: int, most_lags: int = 4) -> pd.Series:
    """Dickey-Fuller t-ratios without a constant, by lag, for the residual of a regression among `variables` series.

    The critical values are MacKinnon's for such a residual.
    """
    from statsmodels.tsa.adfvalues import mackinnoncrit
    from statsmodels.tsa.stattools import adfuller

    values = residual.to_numpy()
    test = partial(adfuller, values, regression="n", result_object=False)
    ratios = {f"L = {lags}": test(lags, autolag=None)[0] for lags in range(most_lags + 1)}
    _, five, ten = mackinnoncrit(variables, "c", len(values) - 1)
    chosen = test(most_lags, autolag="BIC")[2]
    row = ratios | {"L by BIC": int(chosen), "5%": five, "10%": ten}
    return pd.Series(row, dtype=object, name=f"{residual.index[0]}-{residual.index[-1]}")


def _unit_roots(levels: pd.DataFrame) -> list[Table]:
    variables = levels.shape[1]
    if (
        levels.isna().any(axis=None)
        or variables > _MOST_TABULATED_VARIABLES
        or len(levels) < _FEWEST_TESTED_ROWS
    ):
        return []
    standard = (levels - levels.mean()) / levels.std()  # or least squares would judge the rank by the units
    target, regressors = standard.iloc[:, 0], standard.iloc[:, 1:].to_numpy()
    row = unit_root_table(target - regressors @ np.linalg.lstsq(regressors, target)[0], variables)
    note = (
        "Dickey-Fuller t-ratios with L lagged changes. A ratio below the critical value rejects a unit root."
    )
    frame = row.to_frame().T.infer_objects().rename_axis("sample")
    return [Table("unit_root", "Unit-root test on the static OLS residual", frame, note)]


def _verdict_warnings(probability: pd.Series) -> list[str]:
    if not probability.min() < 0.5 < probability.max():
        return []
    fitted = probability.iloc[0]
    opposite = probability.idxmax() if fitted < 0.5 else probability.idxmin()
    return [
        f"The prior decides the verdict: the probability of a random walk is {fitted:.3f} as fitted, "
        f"and {probability[opposite]:.3f} with priors.{opposite}."
    ]
