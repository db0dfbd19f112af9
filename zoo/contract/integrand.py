"""What a model provides for its marginal likelihood: see `Model.integrand`."""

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

    Args:
        program: Its priors are proper, and its only factors are restrictions. Its latent sites are continuous.
        data: The observed series by date, NaN where missing. Only models of the same data are compared.
        needs: The stored results that make up a draw.
        sites: (draw, arrays) -> the program's latent sites, if they are not the draw itself.
        log_density: For coordinates of the model's own: (what `sites` gives, arrays) -> the density with its
            Jacobian.
        seeing: (a mask like `data`) -> the arrays in which only those cells count. A training sample needs this.
        diffuse: The states whose start is flat.
        least_training: How many first dates it takes to pin those down.
        notes: What the user should know about the result.
    """

    program: Program
    data: pd.DataFrame
    needs: Sequence[str]
    sites: Callable[[Sites, Arrays], Any] | None = None
    log_density: Callable[[Any, Arrays], Array] | None = None
    seeing: Callable[[np.ndarray], Arrays] | None = None
    diffuse: Sequence[str] = ()
    least_training: int = 0
    notes: Sequence[str] = ()
