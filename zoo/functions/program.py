"""A function that passes `obs=` as a generative program, which the zoo conditions itself."""

import hashlib
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pandas as pd
from jax import Array
from numpyro.ops.pytree import PytreeTrace
from numpyro.primitives import Messenger

from zoo.base.errors import InputError
from zoo.base.user_code import blamed
from zoo.contract import Sites
from zoo.distributions import without_cells
from zoo.functions.arguments import Inputs
from zoo.functions.masks import with_cells
from zoo.language.priors import Prior
from zoo.program import is_factor


class Link(NamedTuple):
    """An observed site's flat `positions` are an array's flat `cells`."""

    positions: np.ndarray
    cells: np.ndarray


@dataclass(frozen=True, eq=False)
class Fixed:
    """What compiled code takes as constants: the data that are not `traced`. Equal contents share that code."""

    inputs: Inputs
    traced: tuple[str, ...] = ()

    @cached_property
    def _digest(self) -> bytes:
        inputs = self.inputs
        digest = hashlib.sha256(
            repr((self.traced, inputs.passed, inputs.whole, inputs.as_frame, inputs.as_jax)).encode()
        )
        for name, value in {**inputs.constants, **inputs.arrays}.items():
            if isinstance(value, np.ndarray) and name not in self.traced:
                digest.update(repr((name, value.shape, value.dtype)).encode() + value.tobytes())
            elif name not in self.traced:
                digest.update(repr((name, value)).encode())
        if inputs.whole:
            digest.update(repr((inputs.table.dtypes.to_dict(), inputs.table.index.dtype)).encode())
            digest.update(pd.util.hash_pandas_object(inputs.table).to_numpy().tobytes())
        return digest.digest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Fixed) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class FunctionDesign:
    """A `zoo.program.Recursive` design."""

    traced: dict[str, Any]
    present: dict[str, Any]
    """For each observed site with missing cells, those that have a value."""
    links: dict[str, dict[str, Link]]
    """By observed site and array."""
    fixed: Fixed = field(metadata={"static": True})
    feeds_back: bool = field(default=False, metadata={"static": True})
    redraw: bool = field(default=True, metadata={"static": True})
    unused: dict[str, Any] = field(default_factory=dict)
    """For each latent site with masked cells that nothing uses, those cells."""

    def given(self, observed: Sites, redraw: bool = False) -> Self:
        arrays = self.arrays_at(observed)
        traced = {name: arrays[name] for name in self.traced} if self.feeds_back else self.traced
        return replace(self, traced=traced, redraw=redraw)

    def arrays_at(self, observed: Sites) -> dict[str, Any]:
        """The data, with the cells that are observed sites' at these values."""
        arrays = {**self.fixed.inputs.arrays, **self.traced}
        for site, links in self.links.items():
            for name, link in links.items():
                values, old = jnp.ravel(observed[site])[link.positions], jnp.asarray(arrays[name])
                flat = old.ravel().astype(jnp.result_type(old, values))
                arrays[name] = flat.at[link.cells].set(values).reshape(old.shape)
        return arrays


def run(function: Callable[..., Any], design: FunctionDesign, priors: Mapping[str, Prior]) -> None:
    call = inspect.signature(function).bind_partial()
    call.arguments.update(design.fixed.inputs.keywords(design.traced))
    call.apply_defaults()
    with _AsProgram(design, priors), blamed(function):
        function(*call.args, **call.kwargs)


class _AsProgram(Messenger):
    """Leaves missing cells out, puts new priors in and, to simulate, forgets the observations."""

    def __init__(self, design: FunctionDesign, priors: Mapping[str, Prior]) -> None:
        self.design, self.priors = design, priors
        super().__init__()

    def process_message(self, msg: dict[str, Any]) -> None:
        if msg["type"] == "control_flow" and self.design.redraw:
            # Handlers do not reach into a `scan`, which takes this stack of substitutions instead.
            msg["kwargs"]["substitute_stack"].append(("substitute", _redrawn))
        if msg["type"] == "plate" and msg["args"][1] not in (None, msg["args"][0]):
            raise InputError(
                f"Plate {msg['name']!r} takes a subsample, which would give another posterior. Drop `subsample_size`."
            )
        if msg["type"] not in ("sample", "deterministic"):
            return
        name, scanned = msg["name"], msg.get("scanned", False)
        if scanned and ("/" in name or name in self.priors):
            raise InputError(f"Site {name!r} is inside a scan, so it can have neither a new prior nor a '/'.")
        name = msg["name"] = name.replace("/", ".")  # `handlers.scope` writes them, and netCDF refuses them
        if msg["type"] == "deterministic" or is_factor(msg):
            return
        if not scanned:
            msg["fn"], msg["kwargs"]["sample_shape"] = msg["fn"].expand_by(msg["kwargs"]["sample_shape"]), ()
        if msg["is_observed"]:
            _fit_shapes(msg)
            if name in self.design.present:
                msg["fn"] = without_cells(msg["fn"], self.design.present[name])
            if self.design.redraw and not scanned:
                msg["value"], msg["is_observed"] = None, False
        elif name in self.priors:
            if msg["fn"].support.is_discrete:
                raise InputError(f"Site {name!r} is discrete, so priors.{name} cannot replace its prior.")
            law = self.priors[name].distribution()
            msg["fn"] = law.expand(msg["fn"].shape()).to_event(msg["fn"].event_dim)
        elif name in self.design.unused:
            msg["fn"] = with_cells(msg["fn"], self.design.unused[name])

    def postprocess_message(self, msg: dict[str, Any]) -> None:
        """The sites of a `scan` are announced after it has run. Mark them as such."""
        if msg["type"] == "control_flow":
            for part in jax.tree.leaves(msg["value"], lambda part: isinstance(part, PytreeTrace)):
                for site in part.trace.values() if isinstance(part, PytreeTrace) else ():
                    site["scanned"] = True


def _fit_shapes(site: dict[str, Any]) -> None:
    """Give an observed site's distribution and value one shape."""
    law, value = site["fn"], jnp.asarray(np.asarray(v) if hasattr(v := site["value"], "iloc") else v)
    try:
        shape = jnp.broadcast_shapes(law.shape(), value.shape)
    except ValueError:
        shape = None
    if shape is None or 1 < value.size < np.prod(shape):
        raise ValueError(
            f"site {site['name']!r} observes shape {value.shape}, but its distribution has shape {law.shape()}."
        )
    site["fn"] = law.expand(shape[: len(shape) - law.event_dim])
    site["value"] = jnp.broadcast_to(value, shape)


def _redrawn(site: dict[str, Any]) -> Array | None:
    if not site["is_observed"] or is_factor(site):
        return None
    _fit_shapes(site)
    site["is_observed"] = False
    drawn = site["fn"].sample(numpyro.prng_key())
    return drawn.astype(jnp.result_type(site["value"], drawn))  # a scan's carry has the data's type
