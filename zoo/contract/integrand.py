"""What a model provides for its marginal likelihood: see `Model.integrand`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from jax import Array

from zoo.program import Arrays, Program, Sites


@dataclass(frozen=True)
class Integrand:
    """The likelihood times the prior, with all their constants, as a function of real numbers.

    `sites` and `log_density` run under `jit`, for one draw.
    """

    program: Program
    """Its priors are proper, and its only factors are restrictions. Its latent sites are continuous."""
    data: pd.DataFrame
    """The observed series by date, NaN where missing. Only models of the same data are compared."""
    needs: Sequence[str]
    """The stored results that make up a draw."""
    sites: Callable[[Sites, Arrays], Any] | None = None
    """(draw, arrays) -> the program's latent sites, if they are not the draw itself."""
    log_density: Callable[[Any, Arrays], Array] | None = None
    """For coordinates of the model's own: (what `sites` gives, arrays) -> the density with its Jacobian."""
    seeing: Callable[[np.ndarray], Arrays] | None = None
    """(a mask like `data`) -> the arrays in which only those cells count. A training sample needs this."""
    diffuse: Sequence[str] = ()
    """The states whose start is flat."""
    least_training: int = 0
    """How many first dates it takes to pin those down."""
    notes: Sequence[str] = ()
