"""A run's sampler and length. An impossible request is refused here, before anything is compiled."""

from typing import NamedTuple

from zoo.base.errors import InputError, unknown
from zoo.contract import Model, Sampler
from zoo.contract.settings import FEWEST_DRAWS, Settings
from zoo.kernels.gibbs.population import MOST_GROUPS, group_count
from zoo.sampling.population import all_samplers

# A short run is thinned less than its sampler would like, so that this many draws a chain remain.
_KEPT_BEFORE_THINNING = 250
_FEWEST_GROUPS = 8
MOST_KEPT_DRAWS = 10**7
"""Over all chains. The diagnostics of one quantity hold them all in memory."""


class Plan(NamedTuple):
    """A run's settings with the sampler's defaults filled in. Draws count those kept, a chain."""

    warmup: int
    thin: int
    first_draws: int
    most_draws: int
    groups: int | None
    """Of a population's chains."""

    @classmethod
    def of(cls, settings: Settings, sampler: Sampler) -> "Plan":
        most = settings.draws or settings.max_draws or sampler.max_draws
        thin = settings.thin or max(
            1, min(sampler.thin, most // (FEWEST_DRAWS if sampler.population else _KEPT_BEFORE_THINNING))
        )
        first = most if settings.draws else min(sampler.first_draws, most)
        warmup = sampler.warmup if settings.warmup is None else settings.warmup
        groups = group_count(settings.chains) if sampler.population else None
        if groups and groups < _FEWEST_GROUPS:
            raise InputError(
                f"{settings.sampler} judges its chains in equal groups, and cannot form {_FEWEST_GROUPS} to "
                f"{MOST_GROUPS} from {settings.chains}. Leave out --chains, or give a multiple of {MOST_GROUPS}."
            )
        if sampler.population == "particles" and not warmup:
            raise InputError(
                f"{settings.sampler} tempers during warm-up, so it needs one. Leave out --warmup."
            )
        return cls(warmup, thin, max(FEWEST_DRAWS, first // thin), max(FEWEST_DRAWS, most // thin), groups)


def sampler_named(model: Model, name: str) -> Sampler:
    samplers = all_samplers(model)
    if name not in samplers:
        raise unknown("sampler", name, samplers, model.name)
    return samplers[name]


def require_few_enough_draws(model: Model, settings: Settings) -> None:
    plan = Plan.of(settings, sampler_named(model, settings.sampler))
    if (kept := plan.first_draws * settings.chains) > MOST_KEPT_DRAWS:
        raise InputError(
            f"The run would keep {kept:,} draws over all chains, and the limit is {MOST_KEPT_DRAWS:,}. "
            "Ask for fewer draws, or thin them with --thin."
        )
