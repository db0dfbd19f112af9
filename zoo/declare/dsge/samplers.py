"""The three samplers of a declared model."""

from functools import partial

from zoo.contract import Arrays, Sampler, Sites
from zoo.families.level_variance.pilot import Pilot, blank_pilot, run_pilot
from zoo.families.level_variance.posterior import Coordinates, Posterior
from zoo.families.level_variance.samplers import joint_nuts, pilot_start, tailored_sweep
from zoo.kernels import gibbs
from zoo.sampling.jumping import Space, across_modes
from zoo.sampling.modes import Modes


def samplers(posterior: Posterior, join_probability: float, passes: int) -> dict[str, Sampler]:
    def paper_sweep(arrays: Arrays) -> gibbs.Sweep:
        return tailored_sweep(
            posterior, arrays, arrays.pilot.anchor, arrays.pilot.scale, join_probability, passes
        )

    blank = partial(blank_pilot, posterior)
    found = {
        "gibbs": Sampler(
            "Rapach and Tan's sweep: tailored random blocks of parameters, then each date's variance.",
            paper_sweep,
            pilot_start,
            pilot=partial(run_pilot, posterior, 1.0),
            blank_pilot=blank,
            warmup=200,
            thin=5,
            first_draws=5000,
            max_draws=200_000,
        ),
        "nuts": joint_nuts(
            "NUTS on the parameters and the variance path together, with a dense metric.",
            posterior,
            Coordinates(power=0.0),
            pilot_start,
            # A warm-up has too few draws to learn the covariance of a whole path.
            learn_covariance=posterior.variance_law is None,
            pilot=partial(run_pilot, posterior, 0.0),
            blank_pilot=blank,
            warmup=200 if posterior.variance_law else 700,
        ),
        "fast": joint_nuts(
            "NUTS with the path in units of its own sd, and the posterior's average curvature as the metric.",
            posterior,
            Coordinates(power=1.0),
            pilot_start,
            learn_covariance=False,
            pilot=partial(run_pilot, posterior, 1.0),
            blank_pilot=blank,
            warmup=150,
            first_draws=400,
        ),
    }
    return {
        name: across_modes(
            sampler, partial(_space, posterior), "with nuts" if name == "fast" else "never", modes_of=_modes
        )
        for name, sampler in found.items()
    }


def _space(posterior: Posterior, sites: Sites | None, arrays: Arrays) -> Space:
    return Space(
        lambda sites: posterior.unconstrain(sites, Coordinates()),
        lambda key, vector: posterior.constrain(vector, Coordinates())[0],
        lambda vector: posterior.free_density(vector, Coordinates(), arrays),
    )


def _modes(pilot: Pilot) -> Modes | None:
    return getattr(pilot, "modes", None)  # the pilot of a run stored in format 1 has no such field
