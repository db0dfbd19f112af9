"""The steady state at one parameter point, from a guess that may be far off. This runs on the host."""

from collections.abc import Iterator, Mapping
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from zoo.declare.dsge.blocks import Block, in_blocks
from zoo.declare.dsge.equations import Equations
from zoo.declare.dsge.magnitudes import magnitudes
from zoo.declare.dsge.terms import Sized, at_rest, gains_and_losses, given
from zoo.kernels.newton import holds, least_inverse, newton_step, rounding, row_weights

STARTS = 24
_NEWTON_STEPS, _TRUST_STEPS = 12, 120
_CANDIDATES = 40


class Found(NamedTuple):
    point: np.ndarray
    """The steady state, or else the closest that the search came."""
    stuck: Block | None
    """The first block that could not be solved."""


def search(equations: Equations, constants: Mapping[str, Sized], guess: np.ndarray, starts: int) -> Found:
    """Solve block after block, each from at most `starts` starts."""
    known = {**constants, **dict(zip(equations.variables, map(given, guess), strict=True))}
    stuck = None
    with np.errstate(all="ignore"):
        for rows, variables in in_blocks(equations):
            block = Block(equations, rows, variables, known)
            point, solved = solve_block(block, np.array([known[name].value for name in variables]), starts)
            known.update(zip(variables, map(given, point), strict=True))
            if not solved:
                stuck = block
                break
    return Found(np.array([known[name].value for name in equations.variables]), stuck)


def solve_block(block: Block, guess: np.ndarray, starts: int) -> tuple[np.ndarray, bool]:
    """A root near the guess if Newton's method finds one, and otherwise one from a trust-region search."""
    usable = np.isfinite(guess) & (~block.logged | (guess != 0))
    guess = np.where(usable, np.where(block.logged, np.abs(guess), guess), 1.0)
    descents = (_descend(block, *start) for start in islice(_starts(block, guess), starts))
    ends = [guess]
    for point in (point for points in ([guess], descents) for point in points):
        if (root := _newton(block, point)) is not None and block.is_smooth(root):
            return root, True
        ends.append(point if root is None else root)
    return min(ends, key=lambda point: np.nan_to_num(misfit(block, point), nan=2.0).sum()), False


def misfit(block: Block, point: np.ndarray) -> np.ndarray:
    """Each residual as a share of its terms, and zero if that is only rounding."""
    residuals, sizes = block.balance(point)
    return np.where(holds(residuals, sizes), 0.0, np.abs(residuals) / sizes)


def regular_inverse(
    block: Block, point: np.ndarray, jacobian: np.ndarray, sizes: np.ndarray
) -> np.ndarray | None:
    """None if the Jacobian is singular, or so nearly that rounding could move a variable in logs by its own size."""
    weights = row_weights(jacobian, sizes, np)
    try:
        inverse = np.linalg.inv(jacobian * weights[:, None]) * weights
    except np.linalg.LinAlgError:
        return None
    loose = block.logged & (np.abs(inverse) @ sizes > 1e15 * point)
    return inverse if np.isfinite(inverse).all() and not loose.any() else None


def _newton(block: Block, point: np.ndarray) -> np.ndarray | None:
    for _ in range(_NEWTON_STEPS):
        (residuals, sizes), jacobian = block.balance(point), block.jacobian(point)
        if not np.isfinite(residuals).all():
            break
        if (inverse := regular_inverse(block, point, jacobian, sizes)) is None:
            inverse = least_inverse(jacobian, point, np)
        point, arrived = newton_step(point, residuals, sizes, inverse, block.logged, np)
        if arrived:
            clean = np.where(~block.logged & (np.abs(point) <= rounding(inverse, sizes)), 0.0, point)
            return clean if holds(*block.balance(clean)).all() else point
    return None


def _starts(block: Block, guess: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Points at which the equations can be evaluated, with the variables that move in logs, and all units."""
    random, positive, sizes = np.random.default_rng(0), block.positive(), magnitudes(block)
    # Zero is the default under `levels`, and says little.
    signs = np.where(positive, 1.0, np.sign(guess))
    kinds = [
        (guess + (guess == 0) * positive, signs != 0),
        (sizes * signs, signs != 0),
        (sizes, np.ones_like(positive)),
        (guess, block.logged),
        (sizes, positive),
    ]
    distinct = {(centre.tobytes(), logged.tobytes()): (centre, logged) for centre, logged in kinds}
    for round_number in range(STARTS):
        for centre, logged in distinct.values():
            if round_number == 0 and _can_evaluate(block, centre):
                yield centre, logged, sizes
                continue
            for spread in np.geomspace(0.3, 3, _CANDIDATES) * (1 + round_number / 2):
                factors, shifts = spread * random.standard_normal((2, len(guess)))
                point = centre * np.exp(factors) + sizes * shifts * (centre == 0) * (round_number > 0)
                if _can_evaluate(block, point):
                    yield point, logged, sizes
                    break


def _can_evaluate(block: Block, point: np.ndarray) -> bool:
    known = block.values(point)
    return all(np.isfinite(at_rest(tree, known, np)) for tree in block.trees)


def _descend(block: Block, start: np.ndarray, logged: np.ndarray, units: np.ndarray) -> np.ndarray:
    """Where a trust-region search ends. Variables keep their sign where `logged`."""
    sums = np.array([gains_and_losses(tree, block.values(start), np) for tree in block.trees])
    as_ratio = ~(block.as_terms() & ~logged).any(axis=1) & (sums > 0).all(axis=1)
    sizes, units = block.balance(start)[1], np.where(start == 0, units, np.abs(start))
    sizes = np.where(sizes > 0, sizes, np.abs(block.jacobian(start)) @ units)

    def point_at(moves: np.ndarray) -> np.ndarray:
        return np.where(logged, start * np.exp(moves), start + units * moves)

    def gaps(moves: np.ndarray) -> np.ndarray:
        known = block.values(point_at(moves).T)
        return np.array(
            [
                np.log(np.divide(*gains_and_losses(tree, known, np)))
                if ratio
                else at_rest(tree, known, np) / size
                for tree, ratio, size in zip(
                    block.trees, as_ratio, np.where(sizes > 0, sizes, 1), strict=True
                )
            ]
        )

    def slopes(moves: np.ndarray) -> np.ndarray:
        return np.nan_to_num(gaps(moves + 1e-30j * np.eye(len(moves))).imag / 1e-30, posinf=0, neginf=0)

    try:
        ended = least_squares(
            gaps, 0 * units, slopes, ftol=1e-9, xtol=1e-12, gtol=None, max_nfev=_TRUST_STEPS
        )
    except (ValueError, np.linalg.LinAlgError):  # the numbers overflowed
        return start
    return point_at(ended.x)
