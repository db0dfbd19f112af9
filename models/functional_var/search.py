"""The choice of lags and prior tightness by the marginal data density."""

from collections.abc import Mapping
from itertools import product
from typing import NamedTuple

import numpy as np

from zoo.models.functional_var.evidence import equation_evidence, rotated_regressors
from zoo.models.functional_var.prior import Beliefs, Tightness

LAGS = (1, 2, 3, 4)
GRID = np.exp(np.linspace(-10, 20, 31))
BLOCK_GRID = np.exp(np.linspace(-10, 20, 9))


class Grid(NamedTuple):
    """The candidates of `Tightness`: of lambda1, and of each relative precision by its (row, column)."""

    lambda1: np.ndarray
    relative: Mapping[tuple[int, int], np.ndarray]


class Best(NamedTuple):
    var_term: float
    tightness: Tightness
    surface: np.ndarray
    """The VAR term by lambda1 and lambda2. Under the block prior it has one column: the best for each lambda1."""


def _candidates(grid: Grid, blocks: int, pairs: list[tuple[int, int]]) -> np.ndarray:
    """Every combination of the relative precisions at `pairs`, as matrices with ones elsewhere."""
    combinations = np.array(list(product(*(grid.relative[pair] for pair in pairs))))
    relative = np.ones((len(combinations), blocks, blocks))
    for (row, column), values in zip(pairs, combinations.T, strict=True):
        relative[:, row, column] = values
    return relative


def best_tightness(beliefs: Beliefs, series: np.ndarray, lags: int, grid: Grid) -> Best:
    """The exact maximum over the grid, for `series[lags:]` given the rows before."""
    design, blocks = rotated_regressors(series - beliefs.origin, lags), beliefs.block.max() + 1
    pairs = [pair for pair in grid.relative if max(pair) < blocks]

    def surface(relative: np.ndarray, equations: np.ndarray) -> np.ndarray:
        multiples = beliefs.block_variances(relative) / grid.lambda1[:, None, None, None]
        total = sum(
            equation_evidence(beliefs, design, len(series) - lags, i, multiples[:, :, i].reshape(-1, blocks))
            for i in equations
        )
        return np.reshape(total, multiples.shape[:2])

    if beliefs.inherited:
        relative = _candidates(grid, blocks, pairs)
        values = surface(relative, np.arange(len(beliefs.block)))
        row, column = np.unravel_index(values.argmax(), values.shape)
        return Best(float(values.max()), Tightness(float(grid.lambda1[row]), relative[column]), values)

    # Given lambda1, each block of equations has its own precisions, so the blocks are searched one by one.
    profile, chosen = np.zeros(len(grid.lambda1)), np.ones((len(grid.lambda1), blocks, blocks))
    for block in range(blocks):
        relative = _candidates(grid, blocks, [pair for pair in pairs if pair[0] == block])
        values = surface(relative, np.flatnonzero(beliefs.block == block))
        profile += values.max(1)
        chosen[:, block] = relative[values.argmax(1), block]
    row = profile.argmax()
    return Best(float(profile[row]), Tightness(float(grid.lambda1[row]), chosen[row]), profile[:, None])
