"""The unit roots of a transition matrix, and the directions in which they move the states.

Rounding splits a root that is repeated m times by about 1e-16^(1/m), so the eigenvalues cannot tell it from an
explosive one. The characteristic polynomial can: its first m Taylor coefficients there vanish, but for rounding.
"""

from typing import Any

import numpy as np
from scipy.linalg import matrix_balance

_ON_CIRCLE = 1e-9
# Coefficients written with ten digits split a repeated root by less than this.
_WRITTEN_SPLIT = 1e-3
_WIDEST_SPLIT = 0.3
_SAME_ROOT = 1e-6
_COPIES, _MARGIN, _NEWTON_STEPS = 4, 10.0, 4


def state_units(transition: np.ndarray) -> np.ndarray:
    """Powers of two, in which units the states move each other by about one, whatever the user's units."""
    rows, columns = np.nonzero(transition * (1 - np.eye(len(transition))))
    links = np.eye(len(transition))[rows] - np.eye(len(transition))[columns]
    sizes = np.log2(np.abs(transition[rows, columns]))
    return 2.0 ** np.linalg.lstsq(links.T @ links, links.T @ sizes, rcond=None)[0].round()


def _balanced(transition: np.ndarray) -> np.ndarray:
    return matrix_balance(transition, permute=False)[0]


def _multiplicity(spectra: np.ndarray, root: complex, most: int) -> int:
    """How often `root` is one of `spectra[0]`. The other spectra show what rounding can do."""
    taylor = np.array([np.poly(values - root)[::-1][: most + 1] for values in spectra])
    size, rounding = np.abs(taylor[0]), _MARGIN * np.abs(taylor - taylor[0]).max(axis=0)
    written = _ON_CIRCLE * size * (np.arange(most + 1) <= (np.abs(spectra[0] - root) < _WRITTEN_SPLIT).sum())
    counts = [m for m in range(1, most + 1) if (size[:m] <= rounding[:m] + written[m]).all()]
    return max(counts, default=0)


def _repeated_root(spectra: np.ndarray, near: np.ndarray) -> list[complex]:
    """The unit root, if any, into which as many as possible of the eigenvalues `near` merge."""
    if near.imag.min() <= 0 <= near.imag.max():
        root = complex(np.copysign(1, near[0].real))
        if count := _multiplicity(spectra, root, len(near)):
            return [root] * count
    for count in range(len(near), 0, -1):
        root = near[:count].mean()
        for _ in range(_NEWTON_STEPS):  # on the derivative of which it is a simple root
            root = np.exp(1j * np.angle(root))
            taylor = np.poly(spectra[0] - root)[::-1]
            root -= taylor[count - 1] / (count * taylor[count]) if taylor[count] else 0.0
        close = abs(root - near[0]) <= np.abs(near - near[0]).max() + _ON_CIRCLE
        if close and root.imag and _multiplicity(spectra, root / abs(root), count) == count:
            return [complex(root / abs(root))] * count
    return []


def unit_roots(transition: np.ndarray) -> list[complex]:
    """The eigenvalues of modulus one, each as often as it is repeated."""
    matrix = _balanced(transition)
    errors = np.random.default_rng(0).normal(size=(_COPIES, *matrix.shape)) * np.spacing(np.abs(matrix).max())
    spectra = np.linalg.eigvals([matrix, *(matrix + errors)]).astype(complex)
    values = spectra[0]
    rounding = _MARGIN * np.abs(values[:, None, None] - spectra[1:]).min(axis=2).max(axis=1)
    radius = rounding.clip(_WRITTEN_SPLIT, _WIDEST_SPLIT)
    pending = (np.abs(np.abs(values) - 1) <= radius) & (values.imag >= 0)
    found: list[complex] = []
    for index in np.argsort(-rounding):
        if not pending[index]:
            continue
        distance = np.abs(values - values[index])
        near = values[np.argsort(distance)[: (distance <= radius[index]).sum()]]
        if len(near) == 1:
            own = [complex(near[0])] * bool(abs(abs(near[0]) - 1) < _ON_CIRCLE)
        else:
            own = _repeated_root(spectra, near)
        if own and not any(abs(own[0] - root) < _SAME_ROOT for root in found):
            found += own + [root.conjugate() for root in own if root.imag]
            distance = np.abs(values - own[0])
            pending[np.argsort(distance)[: len(own)]] = False
            pending[distance <= np.minimum(rounding, radius)] = False
    return found


def _polynomial(roots: list[complex]) -> np.ndarray:
    """From its values on the circle: multiplying the factors out loses every digit to a long season's roots."""
    points = np.exp(2j * np.pi * np.arange(len(roots) + 1) / (len(roots) + 1))
    found = np.fft.fft((points[:, None] - np.array(roots)).prod(axis=1)).real[::-1] / len(points)
    return np.where(np.abs(found - found.round()) < 1e-12 * np.abs(found).max(), found.round(), found)


def annihilator(blocks: list[list[complex]], upstream: np.ndarray) -> np.ndarray:
    """A polynomial of low degree that sends every unit-root direction to zero.

    `blocks` holds each block's unit roots, and `upstream[a, b]` says that b drives a, however indirectly. Roots
    are repeated only along a chain of blocks: a high power would drown the stable roots in rounding error.
    """
    roots: list[complex] = []
    for root in (root for block in blocks for root in block):
        if not any(abs(root - seen) < _SAME_ROOT for seen in roots):
            depth = np.zeros(len(blocks), int)
            for block in np.argsort(upstream.sum(axis=1)):
                own = sum(abs(root - other) < _SAME_ROOT for other in blocks[block])
                depth[block] = own + depth[upstream[block]].max()
            roots += [root] * depth.max()
    return _polynomial(roots)


def _at_matrix(polynomial: np.ndarray, matrix: Any) -> Any:
    identity = np.eye(len(matrix))
    total = 0 * identity
    for coefficient in polynomial:
        total = total @ matrix + coefficient * identity
    return total


def independent_rows(rows: np.ndarray, tolerance: float) -> list[int]:
    """The first rows that span them all."""
    if not rows.size:
        return []
    chosen: list[int] = []
    rows = np.asarray(np.linalg.qr(rows.T, mode="r")).T  # as few columns as rows, and the same ranks
    if np.linalg.matrix_rank(rows, tol=tolerance) == len(rows):
        return list(range(len(rows)))
    for row in range(len(rows)):
        if np.linalg.matrix_rank(rows[[*chosen, row]], tol=tolerance) > len(chosen):
            chosen.append(row)
    return chosen


def unit_root_states(transition: np.ndarray) -> list[int]:
    """The first states that between them fix a point in the unit-root directions."""
    if not (roots := unit_roots(transition)):
        return []
    basis = np.linalg.svd(_at_matrix(_polynomial(roots), _balanced(transition)))[2][-len(roots) :].T
    return independent_rows(basis, 1e-10)


def loadings(
    transition: Any, units: np.ndarray, polynomial: np.ndarray, flat: np.ndarray, rest: np.ndarray, xp: Any
) -> Any:
    """U such that state[rest] - U state[flat] is stationary. No other state may drive these."""
    order = np.concatenate([flat, rest])
    image = _at_matrix(polynomial, (transition * units / units[:, None])[np.ix_(order, order)])
    basis, triangle = xp.linalg.qr(image[:, len(flat) :])
    return -xp.linalg.solve(triangle, basis.T @ image[:, : len(flat)]) * units[rest, None] / units[flat]
