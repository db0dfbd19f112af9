"""The unit roots of a transition matrix, and the directions in which they move the states."""

from typing import Any

import numpy as np

# Rounding splits a repeated root by up to this much, but leaves the mean of its parts in place.
_SPLIT = 1e-3
_ON_CIRCLE = 1e-9


def unit_roots(transition: np.ndarray) -> list[complex]:
    """The eigenvalues of modulus one, each as often as it is repeated."""
    values, found = np.linalg.eigvals(transition), []
    for value in values[np.abs(np.abs(values) - 1) < _SPLIT]:
        nearest = values[np.argsort(np.abs(values - value))][: (np.abs(values - value) < _SPLIT).sum()]
        means = np.cumsum(nearest) / np.arange(1, len(nearest) + 1)
        found += [complex(mean) for mean in means[np.abs(np.abs(means) - 1) < _ON_CIRCLE][-1:]]
    return found


def annihilator(blocks: list[list[complex]], upstream: np.ndarray) -> np.ndarray:
    """A polynomial of low degree that sends every unit-root direction to zero.

    `blocks` holds each block's unit roots, and `upstream[a, b]` says that b drives a, however indirectly. Roots
    are repeated only along a chain of blocks: a high power would drown the stable roots in rounding error.
    """
    roots: list[complex] = []
    for root in (root for block in blocks for root in block):
        if not any(abs(root - seen) < _SPLIT for seen in roots):
            depth = np.zeros(len(blocks), int)
            for block in np.argsort(upstream.sum(axis=1)):
                own = sum(abs(root - other) < _SPLIT for other in blocks[block])
                depth[block] = own + depth[upstream[block]].max()
            roots += [root] * depth.max()
    return np.atleast_1d(np.poly(np.array(roots)).real)


def _at_matrix(polynomial: np.ndarray, matrix: Any) -> Any:
    identity = np.eye(len(matrix))
    total = 0 * identity
    for coefficient in polynomial:
        total = total @ matrix + coefficient * identity
    return total


def carriers(transition: np.ndarray, roots: list[complex]) -> list[int]:
    """The first states that between them fix a point in the unit-root directions."""
    chosen: list[int] = []
    if roots:
        basis = np.linalg.svd(_at_matrix(np.poly(np.array(roots)).real, transition))[2][-len(roots) :].T
        for state in range(len(basis)):
            if np.linalg.matrix_rank(basis[[*chosen, state]], tol=1e-10) > len(chosen):
                chosen.append(state)
    return chosen


def loadings(transition: Any, polynomial: np.ndarray, flat: np.ndarray, rest: np.ndarray, xp: Any) -> Any:
    """U such that state[rest] - U state[flat] is stationary. No other state may drive these."""
    order = np.concatenate([flat, rest])
    image = _at_matrix(polynomial, transition[np.ix_(order, order)])
    basis, triangle = xp.linalg.qr(image[:, len(flat) :])
    return -xp.linalg.solve(triangle, basis.T @ image[:, : len(flat)])
