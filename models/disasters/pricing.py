"""Epstein-Zin prices of a bill and of an unlevered claim to one country's consumption.

The investor sees the disaster indicator and the gap z. Without the small shocks ε and ν, growth is
g = μ + η + (ρ - 1) z + I' φ'. The unknown is u, the log ratio of utility to consumption:

    u = log(1 - β + β exp((1 - 1/ψ) e)) / (1 - 1/ψ),    e = log E[exp((1 - γ)(g + u'))] / (1 - γ)

The price-dividend ratio is then β / (1 - β) exp((1 - 1/ψ) e). This form has limits at ψ = 1 and γ = 1.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax

from zoo.models.disasters.options import Pricing

Floats = NDArray[np.floating]

_GAP_STEP = 0.035
_GAPS = np.arange(-58, 43) * _GAP_STEP
_NO_GAP = 58
_LONG_NODES = np.polynomial.hermite_e.hermegauss(8)
_SHORT_NODES = np.polynomial.legendre.leggauss(18)


class Risk(NamedTuple):
    """The disaster process of one country."""

    p_enter: float
    p_stay: float
    rho_z: float
    theta: float
    sigma_theta: float
    phi_star: float
    sigma_star: float


class Prices(NamedTuple):
    """Log expected returns over the stationary law, and price-dividend ratios at a zero gap."""

    equity: float
    bill: float
    premium: float
    price_dividend_calm: float
    price_dividend_disaster: float


class _Moves(NamedTuple):
    """Next year's outcomes from each gap; outcome 0 is a calm year. States run over (indicator, gap)."""

    strike: Floats
    """The chance of a disaster, by this year's indicator. Nothing else depends on that."""
    chance: Floats
    """Of each outcome, given next year's indicator."""
    growth: Floats
    below: NDArray[np.intp]
    """The state just below the outcome."""
    share: Floats
    """The outcome's distance from that state in grid steps; outside [0, 1] off the grid."""

    def at_outcomes(self, values: Floats) -> Floats:
        return values[self.below] + self.share * np.diff(values)[self.below]

    def mean(self, values: Floats) -> Floats:
        """By state, of values by gap and outcome."""
        return (
            np.outer(1 - self.strike, values[:, 0]) + np.outer(self.strike, values[:, 1:] @ self.chance[1:])
        ).ravel()

    def matrix(self, weights: Floats | float) -> Floats:
        """The map from values on the grid to the `mean` of their products with `weights`."""
        gaps, weights = len(_GAPS), weights * self.chance
        cells = (np.arange(gaps)[:, None] * 2 * gaps + self.below).ravel()
        lower = np.bincount(cells, (weights * (1 - self.share)).ravel(), 2 * gaps**2)
        upper = np.bincount(cells + 1, (weights * self.share).ravel(), 2 * gaps**2)
        chances = np.c_[1 - self.strike, self.strike].repeat(gaps, axis=1)[:, None]
        return (chances * (lower + upper).reshape(gaps, -1)).reshape(2 * gaps, -1)


def price_assets(risk: Risk, pricing: Pricing) -> Prices | None:
    """The prices, or None if the claim to consumption has no finite price."""
    moves = _moves(risk, pricing)
    solution = _solve_utility(moves, pricing)
    if solution is None:
        return None
    utility, equivalent = solution
    aversion, variance = pricing.risk_aversion, pricing.volatility**2
    ratio = pricing.discount / (1 - pricing.discount) * np.exp((1 - 1 / pricing.elasticity) * equivalent)
    payoff = np.exp(moves.growth + variance / 2 + moves.at_outcomes(np.log1p(ratio)))
    power, centre = 1 / pricing.elasticity - aversion, equivalent[: len(_GAPS)]
    discounts = np.exp(power * (moves.at_outcomes(utility) - centre[:, None]) - aversion * moves.growth)
    log_scale = power * (np.tile(centre, 2) - equivalent) + aversion**2 * variance / 2
    bill_price = pricing.discount * moves.mean(discounts) * np.exp(log_scale)

    law = _stationary_law(moves)
    equity, bill = np.log(law @ (moves.mean(payoff) / ratio)), np.log(law @ (1 / bill_price))
    return Prices(equity, bill, equity - bill, ratio[_NO_GAP], ratio[len(_GAPS) + _NO_GAP])


def _moves(risk: Risk, pricing: Pricing) -> _Moves:
    # High risk aversion weighs the deep shocks most, so the nodes reach far down.
    deepest = min(risk.phi_star - pricing.risk_aversion * risk.sigma_star**2, 0) - 6 * risk.sigma_star
    mildest = min(risk.phi_star + 6 * risk.sigma_star, 0)
    short = deepest + (mildest - deepest) * (_SHORT_NODES[0] + 1) / 2
    short_weight = softmax(np.log(_SHORT_NODES[1]) - 0.5 * ((short - risk.phi_star) / risk.sigma_star) ** 2)
    long = risk.theta + risk.sigma_theta * _LONG_NODES[0]
    weight = np.outer(short_weight, _LONG_NODES[1] / _LONG_NODES[1].sum()).ravel()

    gap = _GAPS[:, None]
    place = (risk.rho_z * gap + np.r_[0, np.subtract.outer(short, long).ravel()] - _GAPS[0]) / _GAP_STEP
    below = np.clip(np.floor(place).astype(np.intp), 0, len(_GAPS) - 2)
    return _Moves(
        np.array([risk.p_enter, risk.p_stay]),
        np.r_[1, weight],
        pricing.growth + (risk.rho_z - 1) * gap + np.r_[0, np.repeat(short, len(long))],
        below + len(_GAPS) * (np.arange(place.shape[1]) > 0),
        place - below,
    )


def _solve_utility(moves: _Moves, pricing: Pricing) -> tuple[Floats, Floats] | None:
    """Newton's method for u and e. Plain iteration would need hundreds of steps."""
    tilt, curvature, discount = 1 - pricing.risk_aversion, 1 - 1 / pricing.elasticity, pricing.discount
    utility = np.zeros(2 * len(_GAPS))
    for _ in range(60):
        outcomes = moves.growth + moves.at_outcomes(utility)
        centre = moves.mean(outcomes)
        with np.errstate(all="ignore"):  # without a solution the iterates run off to infinity
            tilted = np.exp(tilt * (outcomes - centre[: len(_GAPS), None]))
            total = moves.mean(tilted)
            certain = np.tile(centre[: len(_GAPS)], 2) + np.log(total) / tilt if tilt else centre
            equivalent = certain + tilt * pricing.volatility**2 / 2
            future = discount * np.exp(curvature * equivalent)
            implied = np.log(1 - discount + future) / curvature if curvature else discount * equivalent
            patience = future / (1 - discount + future)
        if not np.all(np.isfinite(implied) & (patience < 1 - 1e-9)):
            return None
        if np.abs(implied - utility).max() < 1e-9:
            return utility, equivalent
        slope = moves.matrix(tilted) * (patience / total)[:, None]
        utility = utility + np.linalg.solve(np.eye(len(utility)) - slope, implied - utility)
    return None


def _stationary_law(moves: _Moves) -> Floats:
    transition = moves._replace(share=moves.share.clip(0, 1)).matrix(1.0)
    uniform = np.full(len(transition), 1 / len(transition))
    return np.linalg.solve((np.eye(len(transition)) - transition + uniform).T, uniform)
