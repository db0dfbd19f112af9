"""The VAR's log marginal data density over a whole grid of prior tightness.

An equation's lag variances are a few multiples, one for each block of regressors, of a fixed pattern. The
regressors whose prior no tightness scales are integrated out once, by QR. All blocks but one are integrated
out by a Cholesky factor for each of their distinct multiples. One eigendecomposition then gives the density
at every multiple of the last block. It runs on the host, because each size would need its own compilation.
"""

import numpy as np
from scipy.special import gammaln

from zoo.kernels.triangular_var import free_weights
from zoo.models.functional_var.prior import Beliefs


def _triangle(matrix: np.ndarray) -> np.ndarray:
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def rotated_regressors(series: np.ndarray, lags: int) -> np.ndarray:
    """A triangular matrix with the cross-products of (-w[t], w[t-1], ..., w[t-lags], 1)."""
    rows = len(series)
    lagged = [series[lags - lag : rows - lag] for lag in range(1, lags + 1)]
    return _triangle(np.hstack([-series[lags:], *lagged, np.ones((rows - lags, 1))]))


def equation_evidence(
    beliefs: Beliefs, design: np.ndarray, rows: int, equation: int, multiples: np.ndarray
) -> np.ndarray:
    """One equation's log density at each row of `multiples`, which has a column for each block."""
    size = len(beliefs.scale)
    lags = (design.shape[1] - 1) // size - 1
    free = free_weights(size, lags, beliefs.instruments)[equation]
    fixed_sd = np.sqrt(beliefs.fixed_variances(lags)[equation] * free)
    target = -design[:, equation] - design @ beliefs.means(lags)[equation]
    scaled = design[:, size:-1] * np.sqrt(beliefs.lag_variances(lags))

    # A weight with a fixed and a scaled variance is the sum of two independent weights on the same regressor.
    fixed = (design * fixed_sd)[:, fixed_sd > 0]
    count = fixed.shape[1]
    data = np.column_stack([fixed, scaled, target])
    upper = _triangle(np.vstack([data, np.eye(count, data.shape[1])]))
    log_determinant = 2 * np.log(np.abs(np.diag(upper)[:count])).sum()
    gram = upper[count:, count:].T @ upper[count:, count:]

    if equation < beliefs.instruments:
        more, squares = np.zeros(len(multiples)), gram[-1, -1]
    else:
        more, squares = _along_multiples(gram, np.tile(beliefs.block, lags), multiples)
    shape, scale = (part[equation] for part in beliefs.variance_prior())
    return (
        gammaln(shape + rows / 2)
        - gammaln(shape)
        + shape * np.log(scale)
        - (shape + rows / 2) * np.log(scale + squares / 2)
        - (log_determinant + more + rows * np.log(2 * np.pi)) / 2
    )


def _distinct_rows(multiples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first of each set of rows that agree to rounding error, and each row's set."""
    label = np.zeros(len(multiples), dtype=int)
    for column in np.log(multiples.T).round(11):
        label = label * len(multiples) + np.unique(column, return_inverse=True)[1]
    return np.unique(label, return_index=True, return_inverse=True)[1:]


def _along_multiples(
    gram: np.ndarray, block: np.ndarray, multiples: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """log|I + V Z'Z| and the penalised sum of squares. The last row of `gram` is the target's."""
    splits = [_distinct_rows(np.delete(multiples, one, axis=1)) for one in range(multiples.shape[1])]
    last = min(range(len(splits)), key=lambda one: (len(splits[one][0]), np.count_nonzero(block == one)))
    first_rows, which = splits[last]
    outer, inner = np.flatnonzero(block != last), np.append(np.flatnonzero(block == last), len(block))
    order, split = np.concatenate([outer, inner]), len(outer)

    variance = multiples[first_rows][:, block[outer]]
    # The trailing block may be singular: ones on its diagonal let it factor, and its factor is not used.
    diagonal = np.hstack(
        [1 / variance, np.broadcast_to(1 + np.diag(gram)[inner], (len(variance), len(inner)))]
    )
    precision = np.repeat(gram[np.ix_(order, order)][None], len(variance), axis=0)
    np.einsum("gii->gi", precision)[...] += diagonal
    root = np.linalg.cholesky(precision)
    explained = root[:, split:, :split]
    rest = gram[np.ix_(inner, inner)] - explained @ explained.mT
    log_determinant = np.log(np.einsum("gii->gi", root)[:, :split] ** 2 * variance).sum(1)

    values, vectors = np.linalg.eigh(rest[:, :-1, :-1])
    projected = (rest[:, -1:, :-1] @ vectors)[:, 0] ** 2
    multiple = multiples[:, last, None]
    growth = 1 + multiple * np.maximum(values, 0)[which]
    squares = rest[which, -1, -1] - (multiple * projected[which] / growth).sum(1)
    return log_determinant[which] + np.log(growth).sum(1), np.maximum(squares, 0)
