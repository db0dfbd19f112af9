"""The panel as arrays. Years run down the first axis, so that a scan has the countries in its vector lanes."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from zoo.contract import Sites

Cells = Float[Array, "year country"]
Flags = Bool[Array, "year country"]


class PanelDesign(NamedTuple):
    """The shape of the panel."""

    active: Flags
    """From a country's first observation to its last. Outside that span it has no shocks and no disasters."""
    seen: Flags
    growth_era: Float[Array, "year growth_era"]
    """One 1 in each row."""
    noise_era: Float[Array, "year noise_era"]
    first_level: Float[Array, " country"]
    """The prior mean of potential consumption in the year before a country's first."""
    initial_sd: Float[Array, ""] | float = 1.0
    """The prior sd of that level."""


def by_year(era: Float[Array, "year era"], values: Float[Array, "era country"]) -> Cells:
    """Spread values that change with the era over the years."""
    return sum((era[:, index, None] * row for index, row in enumerate(values)), jnp.zeros(()))


def entry_probability(sites: Sites, world_disaster: Array) -> Array:
    """The chance that a calm country enters a disaster."""
    return jnp.where(world_disaster, sites["p_enter_given_world"], sites["p_enter_alone"])


def previous(path: Array, first: Array | float = 0) -> Array:
    """Each year's predecessor."""
    return jnp.concatenate([jnp.broadcast_to(first, path[:1].shape).astype(path.dtype), path[:-1]])


def following(path: Array) -> Array:
    """Each year's successor; zero after the last."""
    return jnp.concatenate([path[1:], jnp.zeros_like(path[:1])])


def held_level(design: PanelDesign, log_consumption: Cells) -> Cells:
    """The latest observation in each year, which the filter measures its state from."""

    def hold(level: Array, year: tuple[Array, Array]) -> tuple[Array, Array]:
        level = jnp.where(*year, level)
        return level, level

    return lax.scan(hold, design.first_level, (design.seen, log_consumption))[1]
