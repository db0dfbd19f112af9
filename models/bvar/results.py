"""What is stored of a draw, in the data's units, and the way back to the program's sites."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from zoo.contract import Arrays, Sites
from zoo.families.var.identification import rotation_order
from zoo.kernels import rotations, var
from zoo.kernels.linalg import matmul, solve_lower
from zoo.kernels.normal_equations import cholesky
from zoo.models.bvar.options import BvarOptions
from zoo.models.bvar.program import Var, VarDesign

HYPERPARAMETERS = (
    "tightness",
    "volatility_persistence",
    "volatility_sd",
    "volatility_level",
    "outlier_probability",
)
MONITORED = *HYPERPARAMETERS, "residual_sd", "last_log_variance", "watched_responses"
_WATCHED = 48


def _regressors(design: VarDesign) -> tuple[Array, Array, Array]:
    """Their origins and scales, and which is the intercept."""

    def laid_out(values: Array, intercept: float) -> Array:
        return jnp.hstack(
            [jnp.tile(values[: design.size], len(design.before)), intercept, values[design.size :]]
        )

    return laid_out(design.origin, 0.0), laid_out(design.scale, 1.0), laid_out(0 * design.scale, 1.0)


def results(options: BvarOptions, sites: Sites, arrays: Arrays) -> Sites:
    design, size = arrays.design, arrays.design.size
    at, origin, scale = (
        Var(options, design, arrays.observed["series"], sites),
        design.origin[:size],
        design.scale[:size],
    )
    origins, scales, intercept = _regressors(design)
    slopes, root = sites["coefficients"] * scale / scales[:, None], scale[:, None] * at.root
    covariance = matmul(root, root.T)
    found = {name: sites[name] for name in HYPERPARAMETERS if name in sites}
    found["residual_sd"] = jnp.sqrt(jnp.diag(covariance))
    found["coefficients"] = slopes + intercept[:, None] * (origin - (origins[:, None] * slopes).sum(0))
    found["covariance"] = covariance
    if options.has_volatility:
        found["log_variance"] = sites["log_variance"]
        found["last_log_variance"] = sites["log_variance"][design.counted.sum() - 1] - jnp.log(at.usual)
    if options.has_outliers:
        found["outlier_scale"] = (1 + sites["outlier"]).astype(jnp.int8)
    if len(design.gaps):
        found["missing"] = origin[design.gaps[:, 1]] + scale[design.gaps[:, 1]] * at.gaps
    impact, zeros = root.T, None
    if options.shocks:
        found |= _identified(at)
        impact, zeros = found["impact"][: len(options.shocks)], design.restrictions.zeros
    responses = var.impulse_responses(slopes[: design.before.size + 1], impact, options.horizon).mT
    if zeros is not None:  # in place of rounding errors
        named = np.array([list(options.shocks).index(name) for name in rotation_order(options.shocks)])
        responses = responses.at[jnp.asarray(named)[zeros[:, 0]], zeros[:, 1], zeros[:, 2]].set(
            0.0, mode="drop"
        )
    return found | {"responses": responses, "watched_responses": responses[_watched(*responses.shape)]}


def _watched(shocks: int, variables: int, horizons: int) -> tuple[np.ndarray, ...]:
    """The responses that stand for all the thousands, and for the coefficients, when convergence is judged."""
    steps = np.unique([0, (horizons - 1) // 2])
    chosen = np.unique(np.linspace(0, shocks * variables * len(steps) - 1, _WATCHED).astype(int))
    shock, variable, step = np.unravel_index(chosen, (shocks, variables, len(steps)))
    return shock, variable, steps[step]


def watched_labels(shocks: Sequence[str], variables: Sequence[str], horizon: int) -> list[str]:
    cells = zip(*_watched(len(shocks), len(variables), horizon + 1), strict=True)
    return [f"{variables[variable]} to {shocks[shock]} at {step}" for shock, variable, step in cells]


def _identified(at: Var) -> Sites:
    """Any shocks that complete the rotation follow the named ones."""
    restrictions, named = at.design.restrictions, list(at.options.shocks)
    assert restrictions is not None
    rows, order = (
        rotations.rotation(restrictions, at.frame, at.sites["rotation"])[0],
        rotation_order(at.options.shocks),
    )
    rest = jnp.linalg.qr(rows.T, mode="complete")[0].T[len(rows) :]
    whole = jnp.vstack([rows[np.array([order.index(name) for name in named])], rows[len(named) :], rest])
    found = {
        "impact": whole @ at.root.T * at.design.scale[: at.design.size],
        "rotation": at.sites["rotation"],
    }
    if count := restrictions.instruments.shape[1]:
        shocks, variances = at.cholesky_shocks
        found["instrument_reliability"], found["instrument_f"] = jax.vmap(
            rotations.strength, (1, 1, None, None)
        )(restrictions.instruments, shocks @ rows[:count].T, shocks @ at.root.T, variances)
    return found


def stored(options: BvarOptions, draw: Sites, arrays: Arrays) -> Var:
    """The VAR at one stored draw."""
    design, size, series = arrays.design, arrays.design.size, arrays.observed["series"]
    origin, scale = design.origin[:size], design.scale[:size]
    sites = {name: draw[name] for name in (*HYPERPARAMETERS, "log_variance", "rotation") if name in draw}
    origins, scales, intercept = _regressors(design)
    slopes = draw["coefficients"]
    sites["coefficients"] = (
        (slopes - intercept[:, None] * (origin - origins @ slopes)) * scales[:, None] / scale
    )
    root = cholesky(draw["covariance"] / scale / scale[:, None]) / jnp.sqrt(
        Var(options, design, series, sites).usual
    )
    sites["contemporaneous"] = solve_lower(root, jnp.eye(size))
    if "outlier_scale" in draw:
        sites["outlier"] = draw["outlier_scale"].astype(int) - 1
    if "missing" in draw:
        sites["gaps"] = (draw["missing"] - origin[design.gaps[:, 1]]) / scale[design.gaps[:, 1]]
    return Var(options, design, series, sites)


def names(options: BvarOptions, design: VarDesign, among: tuple[str, ...]) -> list[str]:
    """Those of `among` that this variant stores."""
    absent = {
        ("tightness",): not options.priors.estimated,
        (
            "volatility_persistence",
            "volatility_sd",
            "log_variance",
            "last_log_variance",
        ): not options.has_volatility,
        ("volatility_level",): options.volatility != "stochastic",
        ("outlier_probability", "outlier_scale"): not options.has_outliers,
        ("missing",): not len(design.gaps),
        ("impact",): not options.shocks,
    }
    return [name for name in among if not any(name in group and lacking for group, lacking in absent.items())]


def residuals(at: Var) -> Float[Array, "t n"]:
    """In the data's units."""
    regressors, values = at.regression
    return (values - regressors @ at.sites["coefficients"]) * at.design.scale[: at.design.size]
