"""Fewer draws for the manual's examples and the notebooks, which stay as a reader sees them."""

import warnings

import zoo.api
from zoo.errors import ConvergenceWarning
from zoo.sampling.runner import Plan

_WARMUP, _THIN, _DRAWS, _REPLICATES = 60, 2, 60, 200


def shorten(patch=setattr):
    """Cap every run's warm-up, thinning and draws, and every check's replicates."""
    plan_of, check = Plan.of, zoo.api.check

    def short_plan(settings, sampler):
        plan = plan_of(settings, sampler)
        # Still rising in the draws asked for, so that a run can be extended.
        draws = min(plan.first_draws, _DRAWS + plan.first_draws // 25)
        short = {"warmup": min(plan.warmup, _WARMUP), "thin": min(plan.thin, _THIN)}
        return plan._replace(**short, first_draws=draws, most_draws=draws)

    def short_check(*arguments, replicates=None, **keywords):
        return check(*arguments, replicates=min(replicates or _REPLICATES, _REPLICATES), **keywords)

    patch(Plan, "of", staticmethod(short_plan))
    patch(zoo, "check", short_check)
    warnings.filterwarnings("ignore", category=ConvergenceWarning)
