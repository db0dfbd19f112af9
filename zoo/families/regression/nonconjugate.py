"""A conjugate regression in which some parameters have priors of their own, and the exact sweep that remains.

Such a coefficient is a site of its own. Its conjugate twin stays, multiplying zeros, so every array keeps its shape.
Given these sites and the noise variance the other coefficients are still normal, and can be integrated out.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from jaxtyping import Float

from zoo.contract import Arrays, Sites
from zoo.families.nonconjugate import Stated
from zoo.kernels import conjugate, gibbs
from zoo.program import Program, distributions, log_joint, transforms

_MOST_WALKED_ELEMENTS = 8
_STEPS_AN_ELEMENT = 3


class Own(NamedTuple):
    site: str
    prior: Stated
    columns: int | range | None = None
    """The regressors that it multiplies, if it is a coefficient."""


@jax.tree_util.register_static
@dataclass(frozen=True)
class OwnPriors:
    """The sites whose priors a user has stated. It sits in a design, and is false if there are none."""

    entries: tuple[Own, ...] = ()

    @classmethod
    def of(cls, options: Mapping[str, tuple[object, int | range | None]]) -> "OwnPriors":
        """From each site's option and columns. An option counts if it is text."""
        return cls(
            tuple(
                Own(site, Stated(text), at) for site, (text, at) in options.items() if isinstance(text, str)
            )
        )

    def __bool__(self) -> bool:
        return bool(self.entries)

    def prior(self, site: str) -> Stated | None:
        return next((own.prior for own in self.entries if own.site == site), None)

    @property
    def sites(self) -> list[str]:
        return [own.site for own in self.entries]

    @property
    def coefficient_sites(self) -> list[str]:
        return [own.site for own in self._coefficients()]

    @property
    def columns(self) -> list[int]:
        """The regressors whose coefficients have priors of their own."""
        return [int(column) for own in self._coefficients() for column in np.ravel(np.asarray(own.columns))]

    def sample_coefficients(self) -> Sites:
        return {
            site: jnp.asarray(numpyro.sample(site, prior.distribution().expand(np.asarray(columns).shape)))
            for site, prior, columns in self._coefficients()
        }

    def placed(self, coefficients: Float[Array, " k"], sites: Sites) -> Float[Array, " k"]:
        """The coefficients that the regression uses."""
        for site, _, columns in self._coefficients():
            coefficients = coefficients.at[np.asarray(columns)].set(sites[site])
        return coefficients

    def picked(self, coefficients: Float[Array, " k"]) -> Sites:
        """The reverse of `placed`."""
        return {site: coefficients[np.asarray(columns)] for site, _, columns in self._coefficients()}

    def split(self, regressors: Float[Array, "rows k"], sites: Sites) -> tuple[Array, Array | float]:
        """The regressors of the conjugate coefficients, and what the others add to the target."""
        if not self._coefficients():
            return regressors, 0.0
        ones = jnp.ones(regressors.shape[1])
        kept = self.placed(ones, dict.fromkeys(self.sites, jnp.zeros(())))
        return regressors * kept, regressors @ self.placed(0 * ones, sites)

    def plausible(self, sites: Sites, coefficients: Float[Array, " k"]) -> Sites:
        """A start from a conjugate draw, with each stated site moved to where its prior has mass."""
        sites = sites | self.picked(coefficients)
        return sites | {site: prior.plausible(sites[site]) for site, prior, _ in self.entries}

    def _coefficients(self) -> list[Own]:
        return [own for own in self.entries if own.columns is not None]


@dataclass(frozen=True)
class Remainder:
    """The coefficients that are still conjugate, given all other sites of `program`."""

    program: Program
    arrays: Arrays
    names: Sequence[str]
    posterior: Callable[[Sites], conjugate.Posterior]
    unpack: Callable[[Array], Sites]
    """The posterior's vector as the sites `names`."""

    def log_marginal(self, position: Sites) -> Array:
        """The program's density over their conditional's, at their mean (Chib 1995), up to a constant."""
        law = self.posterior(position)
        peak = jnp.log(jnp.diag(law.root) / jnp.sqrt(position["noise_variance"])).sum()
        return log_joint(self.program, self.arrays, position | self.unpack(law.mean)) - peak

    def blocks(self, moved: Sequence[str]) -> list[gibbs.Block]:
        """Tuned steps on `moved` with the coefficients integrated out, and then their draw."""

        def draw(key: Array, position: Sites) -> Sites:
            law, variance = self.posterior(position), position["noise_variance"]
            return self.unpack(conjugate.draw_coefficients(key, law, variance))

        return [
            tuned_block(self.program, self.arrays, moved, self.log_marginal, self.names, "own_priors"),
            gibbs.exact(self.names, draw, name="regression"),
        ]


def tuned_block(
    program: Program,
    arrays: Arrays,
    moved: Sequence[str],
    logdensity: Callable[[Sites], Array],
    integrates: Sequence[str],
    name: str,
) -> gibbs.Block:
    """Metropolis steps on the sites `moved` of `program`, or NUTS if they are many."""
    moved, priors = list(dict.fromkeys(moved)), distributions(program, arrays)
    size = sum(math.prod(priors[site].shape()) for site in moved)
    kernel = (
        partial(gibbs.metropolis, steps=_STEPS_AN_ELEMENT * size)
        if size <= _MOST_WALKED_ELEMENTS
        else partial(gibbs.nuts, dense=True)
    )
    return kernel(moved, logdensity, transforms=transforms(program, arrays), integrates=integrates, name=name)
