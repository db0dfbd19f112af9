"""A regression in which some priors are not conjugate, and the exact sweep that remains.

A coefficient with such a prior is a site of its own. Its conjugate twin stays, multiplying zeros, so every array keeps
its shape. Given these sites and the noise variance the other coefficients are still normal, and can be integrated out.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from jaxtyping import Float
from numpyro.distributions import Distribution

from zoo.contract import Arrays, Sites
from zoo.families.nonconjugate import NonconjugatePrior
from zoo.kernels import conjugate, gibbs
from zoo.program import Program, distributions, log_joint, transforms

Columns = int | range | None
_MOST_RANDOM_WALK_ELEMENTS = 8
_STEPS_AN_ELEMENT = 3


@jax.tree_util.register_static
@dataclass(frozen=True)
class NonconjugateSites:
    """The sites whose priors are given as text. It sits among a design's arrays."""

    entries: tuple[tuple[str, str, Columns], ...]

    @classmethod
    def of(cls, options: Mapping[str, tuple[object, Columns]]) -> Self:
        """From each site's option, which counts if it is text, and the regressors that it multiplies."""
        return cls(tuple((site, text, at) for site, (text, at) in options.items() if isinstance(text, str)))

    @property
    def priors(self) -> dict[str, NonconjugatePrior]:
        return {site: NonconjugatePrior(text) for site, text, _ in self.entries}

    @property
    def columns(self) -> dict[str, np.ndarray]:
        """Of the sites that are coefficients."""
        return {site: np.array(at) for site, _, at in self.entries if at is not None}

    def sample(self, site: str, otherwise: Distribution) -> Array:
        law = self.priors[site].distribution() if site in self.priors else otherwise
        return jnp.asarray(numpyro.sample(site, law))

    def sample_coefficients(self) -> Sites:
        return {
            site: jnp.asarray(numpyro.sample(site, self.priors[site].distribution().expand(columns.shape)))
            for site, columns in self.columns.items()
        }

    def insert(self, coefficients: Float[Array, " k"], sites: Sites) -> Float[Array, " k"]:
        """The coefficients that the regression uses: each site takes its twin's place."""
        for site, columns in self.columns.items():
            coefficients = coefficients.at[columns].set(sites[site])
        return coefficients

    def extract(self, coefficients: Float[Array, " k"]) -> Sites:
        return {site: coefficients[columns] for site, columns in self.columns.items()}

    def split(self, regressors: Float[Array, "rows k"], sites: Sites) -> tuple[Array, Array | float]:
        """The regressors of the conjugate coefficients, and what the others add to the target."""
        if not self.columns:
            return regressors, 0.0
        ones = jnp.ones(regressors.shape[1])
        kept = self.insert(ones, dict.fromkeys(self.columns, jnp.zeros(())))
        return regressors * kept, regressors @ self.insert(0 * ones, sites)

    def start(self, sites: Sites, coefficients: Float[Array, " k"]) -> Sites:
        """A conjugate draw, with each site moved into the central 98% of its prior."""
        sites = sites | self.extract(coefficients)
        return sites | {site: jnp.clip(sites[site], *prior.central) for site, prior in self.priors.items()}


@dataclass(frozen=True)
class ConjugateCoefficients:
    """The sites `names`, which are still normal given all other sites of `program`."""

    program: Program
    arrays: Arrays
    posterior: Callable[[Sites], conjugate.Posterior]
    names: Sequence[str] = ("coefficients",)
    unpack: Callable[[Array], Sites] = lambda vector: {"coefficients": vector}
    """The posterior's vector as those sites."""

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
            self.tuned_block("own_priors", moved, self.log_marginal, self.names),
            gibbs.exact(self.names, draw, name="regression"),
        ]

    def tuned_block(
        self, name: str, moved: Sequence[str], logdensity: Callable[[Sites], Array], integrates: Sequence[str]
    ) -> gibbs.Block:
        """Random-walk Metropolis steps on the sites `moved`, or NUTS if they are many. Checkpoints hold `name`."""
        moved, priors = list(dict.fromkeys(moved)), distributions(self.program, self.arrays)
        size = sum(math.prod(priors[site].shape()) for site in moved)
        walk = partial(gibbs.metropolis, steps=_STEPS_AN_ELEMENT * size)
        kernel = walk if size <= _MOST_RANDOM_WALK_ELEMENTS else partial(gibbs.nuts, dense=True)
        supports = transforms(self.program, self.arrays)
        return kernel(moved, logdensity, transforms=supports, integrates=integrates, name=name)
