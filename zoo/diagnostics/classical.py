"""The diagnostics that the papers print: inefficiency factors, and Geweke's (1992) test of equal means."""

from typing import Literal

import numpy as np
from scipy import fft, special

Window = Literal["bartlett", "parzen"]

_BANDWIDTH_SHARE = 0.04
_MEMORIES = 10  # A Parzen window of ten inefficiency factors misses 3% of an AR(1)'s.


def inefficiency_factor(
    draws: np.ndarray, window: Window = "bartlett", lags: int | None = None
) -> np.ndarray:
    """1 + 2 x the weighted sum of autocorrelations, which is how many draws are worth one independent draw.

    Args:
        draws: (..., draw).
        window: The weights of the lags.
        lags: How many count. By default, 4% of the draws.

    Returns:
        (...). NaN for a constant.

    Example:
        >>> from zoo.diagnostics.classical import inefficiency_factor
        >>> inefficiency_factor(np.random.default_rng(0).normal(size=(4, 1000))).shape
        (4,)
    """
    variance, long_run = _variances(draws, window, lags)
    return long_run / np.where(variance > 0, variance, np.nan)


def fitting_lags(draws: np.ndarray) -> int:
    """A Parzen window for (chain, draw) that spans their memory. A wider one only adds noise."""
    count, lags = draws.shape[-1], _MEMORIES
    while lags < count // 2 and lags < _MEMORIES * inefficiency_factor(draws, "parzen", lags).mean():
        lags += lags // 2
    return min(lags, count // 2)


def geweke_p_value(draws: np.ndarray, share: float = 0.4) -> np.ndarray:
    """The two-sided p-value for equal means in the first and last `share` of the last axis."""
    count = max(1, int(share * draws.shape[-1]))
    early, late = draws[..., :count], draws[..., -count:]
    variance = (_variances(early, "bartlett", None)[1] + _variances(late, "bartlett", None)[1]) / count
    score = (early.mean(-1) - late.mean(-1)) / np.sqrt(np.where(variance > 0, variance, np.nan))
    return 2 * special.ndtr(-np.abs(score))


def _variances(draws: np.ndarray, window: Window, lags: int | None) -> tuple[np.ndarray, np.ndarray]:
    """The variance and the long-run variance."""
    count = draws.shape[-1]
    lags = min(count - 1, int(_BANDWIDTH_SHARE * count) if lags is None else lags)
    shifted = np.asarray(draws, float) - draws[..., :1]  # so that a constant has a variance of exactly zero
    size = fft.next_fast_len(count + lags, real=True)
    spectrum = np.abs(fft.rfft(shifted - shifted.mean(-1, keepdims=True), size)) ** 2
    covariances = fft.irfft(spectrum, size)[..., : lags + 1] / count
    weights = _weights(window, lags)
    # Taking out the chain's own mean lowers every autocovariance by that mean's variance, long_run / count.
    lost = (1 + 2 * weights @ (1 - np.arange(1, lags + 1) / count)) / count
    long_run = (covariances[..., 0] + 2 * covariances[..., 1:] @ weights) / (1 - lost if count > 1 else 1)
    return covariances[..., 0] + long_run / count, long_run


def _weights(window: Window, lags: int) -> np.ndarray:
    lag = np.arange(1, lags + 1)
    if window == "bartlett":
        return 1 - lag / (lags + 1)
    if window == "parzen":
        share = lag / max(lags, 1)
        return np.where(share <= 0.5, 1 - 6 * share**2 + 6 * share**3, 2 * (1 - share) ** 3)
    raise ValueError(f"The window is 'bartlett' or 'parzen', not {window!r}.")
