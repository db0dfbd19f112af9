"""A run's sampler and length. It needs no engine, so an impossible request is refused before one is imported."""

from typing import NamedTuple

from zoo.base.errors import InputError, unknown
from zoo.contract import Model, Sampler
from zoo.contract.settings import FEWEST_DRAWS, Settings

# A short run is thinned less than its sampler would like, so that this many draws a chain remain.
_KEPT_BEFORE_THINNING = 250
MOST_KEPT_DRAWS = 10**7
"""Over all chains. The diagnostics of one quantity hold them all in memory."""


class Plan(NamedTuple):
    """A run's settings with the sampler's defaults filled in. Draws count those kept, a chain."""

    warmup: int
    thin: int
    first_draws: int
    most_draws: int

    @classmethod
    def of(cls, settings: Settings, sampler: Sampler) -> "Plan":
        most = settings.draws or settings.max_draws or sampler.max_draws
        thin = settings.thin or max(1, min(sampler.thin, most // _KEPT_BEFORE_THINNING))
        first = most if settings.draws else min(sampler.first_draws, most)
        warmup = sampler.warmup if settings.warmup is None else settings.warmup
        return cls(warmup, thin, max(FEWEST_DRAWS, first // thin), max(FEWEST_DRAWS, most // thin))


def sampler_named(model: Model, name: str) -> Sampler:
    samplers = model.samplers()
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
