"""The samplers whose chains learn from one another. A model that has `nuts` gets them for nothing."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from zoo.base.errors import InputError
from zoo.contract import Arrays, Model, Sampler
from zoo.kernels import gibbs
from zoo.kernels.gibbs import chees
from zoo.kernels.gibbs.adaptive import nuts_replaced_by
from zoo.sampling.smc import smc_sampler


def all_samplers(model: Model) -> Mapping[str, Sampler]:
    """The model's own, then `chees` and `smc` unless it has taken those names."""
    found = dict(model.samplers())
    if nuts := found.get("nuts"):
        found.setdefault("chees", chees_sampler(nuts))
        if nuts.form:
            found.setdefault("smc", smc_sampler(nuts.form))
    return found


def chees_sampler(nuts: Sampler) -> Sampler:
    """`nuts` with its pilot, its coordinates and its other blocks, and ChEES in place of each NUTS block."""

    def build(arrays: Arrays) -> Any:
        made = []

        def block(*arguments: Any, **options: Any) -> gibbs.Block:
            made.append(chees.chees(*arguments, **options))
            return made[-1]

        with nuts_replaced_by(block):
            sweep = nuts.build(arrays)
        if not made:
            raise InputError("chees takes the place of a NUTS block, and this model's `nuts` has none.")
        return sweep

    about = "ChEES-HMC: many short chains, which share one step size, trajectory length and metric."
    lengths = {"warmup": 300, "first_draws": 32 * nuts.thin, "max_draws": 2000 * nuts.thin}
    return replace(nuts, about=about, build=build, population="superchains", **lengths)  # type: ignore[arg-type]
