"""The paper's data, and a simulated example."""

from functools import cache

import jax
import numpy as np
import pandas as pd

from zoo.contract import Dataset
from zoo.data import read_table
from zoo.data.catalogue import fetch
from zoo.declare.dsge.economy import economy_of
from zoo.families.level_variance.reporting import positive_path
from zoo.kernels.affine import filter as kalman
from zoo.kernels.affine.reduction import Plan
from zoo.models.dsge_sv.program import declaration

COLUMNS = ["EXR", "RFR", "CGR", "IGR", "WGR"]

# The mean and sd of the free variant's posterior on the paper's data, from a separate JAX implementation
# (one NUTS chain of 3,899 draws, smallest ESS 401).
FREE_POSTERIOR = {
    "psi": (2.1867, 0.3527),
    "phi": (15.4419, 2.6562),
    "chi": (0.3236, 0.0360),
    "r_Q": (1.8049, 0.1516),
    "gamma_Q": (0.4908, 0.0681),
    "rho_v": (0.9955, 0.0012),
    "rho_nu": (0.9742, 0.0063),
    "rho_z": (0.1870, 0.0493),
    "phi_v": (0.0933, 0.0109),
    "phi_nu": (7.2731, 0.7603),
    "sigma_pct": (1.1927, 0.0794),
    "rho_sigma": (0.8665, 0.0200),
    "omega": (0.1799, 0.0302),
    "leverage": (1.7196, 0.0908),
}
_SAMPLE_SD = np.array([8.25, 0.57, 0.49, 2.87, 0.80])


def paper() -> Dataset:
    table = read_table(fetch("rapach_tan_Data.txt"), names=COLUMNS, first_date="1973Q1")
    about = "Rapach and Tan's US data, 1973Q1-2018Q4, from their toolbox."
    return Dataset({"data": table}, about, options={"priors": {"preset": "paper"}})


@cache
def _simulated() -> np.ndarray:
    economy = economy_of(declaration("free", {}))
    truth = {name: np.float64(mean) for name, (mean, _) in FREE_POSTERIOR.items()}
    system, _ = economy.system(truth, _SAMPLE_SD, Plan())

    @jax.jit
    def draw(system: kalman.System) -> jax.Array:
        path_key, shock_key = jax.random.split(jax.random.key(2020))
        return kalman.simulate(
            shock_key, system, positive_path(path_key, economy.variance_law(truth), 184)
        ).observed

    # Rounded, so that a stored run's data do not change with the last bit of a library.
    return np.asarray(draw(system)).round(6)


def example() -> Dataset:
    dates = pd.period_range("1973Q1", periods=184, freq="Q", name="date")
    about = "Simulated from the free variant at its posterior mean on the paper's data. The dates are only labels."
    table = pd.DataFrame(_simulated(), dates, COLUMNS, copy=True)
    return Dataset({"data": table}, about, simulated=True, options={"recessions": "none"})


def check_priors() -> dict[str, str]:
    """Light-tailed priors around the posterior, where one tuning suits every simulated data set."""
    return {
        name: f"{'Beta' if name.startswith('rho') else 'Gamma'}(mean={mean}, sd={sd})"
        for name, (mean, sd) in FREE_POSTERIOR.items()
    }
