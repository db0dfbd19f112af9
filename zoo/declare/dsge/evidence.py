"""What the marginal likelihood integrates: the parameters, and the variance path in its innovations."""

from collections.abc import Sequence

from jax import Array

from zoo.contract import Arrays, Problem, Sites
from zoo.evidence import Integrand
from zoo.families.level_variance.posterior import VARIANCE, Coordinates, Posterior

_COORDINATES = Coordinates(innovations=True)


def integrand(posterior: Posterior, problem: Problem, notes: Sequence[str] = ()) -> Integrand:
    def free(draw: Sites, arrays: Arrays) -> Array:
        variance = {VARIANCE: draw["volatility"] ** 2} if posterior.variance_law else {}
        return posterior.unconstrain(draw | variance, _COORDINATES)

    arrays = problem.arrays
    return Integrand(
        posterior.program,
        problem.context,
        [*posterior.priors, *["volatility"] * bool(posterior.variance_law)],
        sites=free,
        log_density=lambda free, arrays: posterior.free_density(free, _COORDINATES, arrays),
        seeing=lambda seen: arrays._replace(design=arrays.design._replace(seen=seen)),
        notes=notes,
    )
