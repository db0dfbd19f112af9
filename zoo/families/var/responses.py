"""Impulse responses and variance decompositions over many draws, and their bands."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from jax import Array
from jaxtyping import Float, Int

from zoo.kernels import var

_BATCH = 50
_PERIODS_A_YEAR = {"M": 12, "Q": 4}


def periods_a_year(dates: pd.PeriodIndex) -> int:
    """One, unless the dates are months or quarters."""
    return _PERIODS_A_YEAR.get(dates.freqstr.split("-")[0], 1)


def in_batches(function: Callable[[Any], Array], draws: Any) -> np.ndarray:
    """Apply a compiled function of one batch of `draws`. Batches that fit the cache are fastest, and compile once."""
    count, parts = len(jax.tree.leaves(draws)[0]), []
    for first in range(0, count, _BATCH):
        rows = np.minimum(np.arange(first, first + _BATCH), count - 1)
        parts.append(function(jax.tree.map(lambda values, rows=rows: values[rows], draws)))
    return np.concatenate(parts)[:count]


def with_impact(
    responses: Float[Array, "draw shock horizon n"], shocked: Int[Array, " shock"], size: float
) -> Float[Array, "draw shock horizon n"]:
    """The responses to shocks that move the variables `shocked` by `size` on impact. They have no usable mean."""
    return responses * size / responses[:, jnp.arange(len(shocked)), 0, shocked][..., None, None]


def variance_shares(
    coefficients: Float[Array, "n*lags+1 n"],
    impact: Float[Array, "shock n"],
    variances: Float[Array, "*date shock"],
    series: int,
    horizons: Sequence[int],
) -> Float[Array, "horizon *date shock"]:
    """Each orthogonal shock's share in the forecast-error variance of one series, at frozen `variances`."""
    squares = var.impulse_responses(coefficients, impact, max(horizons) - 1)[..., series] ** 2
    parts = jnp.stack([variances * squares[:, :horizon].sum(axis=1) for horizon in horizons])
    return parts / parts.sum(axis=-1, keepdims=True)


def bands(draws: xr.DataArray, probability: float) -> xr.DataArray:
    """The pointwise lower end, median and upper end, as order statistics, which infinite draws cannot spoil."""
    levels = np.array([0.5 - probability / 2, 0.5, 0.5 + probability / 2])
    ranks = np.maximum(np.ceil(levels * draws.sizes["draw"] - 1e-9).astype(int) - 1, 0)
    ordered = draws.transpose(..., "draw").astype(float, order="C")
    ordered.data.sort(-1)
    labels = [f"q{100 * level:02g}" for level in levels.round(6)]
    return ordered[..., ranks].rename(draw="quantile").assign_coords(quantile=labels)


def band_frame(limits: xr.DataArray, panel: str, along: str) -> pd.DataFrame:
    """One shock's `bands`, with a row for each panel and point, and a column for each quantile."""
    return limits.stack(row=[panel, along]).transpose("row", ...).to_pandas().rename_axis(columns=None)
