"""What a function does with its data, found by running it: its sites, what they observe, and what feeds back."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro import handlers
from numpyro.distributions import ImproperUniform, biject_to

from zoo.base.errors import InputError, listed
from zoo.base.user_code import UserCodeError, blamed
from zoo.contract import Sites
from zoo.functions.arguments import Inputs
from zoo.functions.masks import Values, counted_cells, is_masked, may_be_flat, unused_cells
from zoo.functions.program import Fixed, FunctionDesign, Link
from zoo.program import Program, cell_law, is_factor
from zoo.sampling.programs import cached_jit

_POINT = 0.3  # on the real line, for every latent site; zero would hide whatever a coefficient multiplies
_MARK = 10**6
_OFFSETS = (0.0, -1.7, 2.9)  # from `_POINT`; beyond 1, discrete sites move too


class Site(NamedTuple):
    role: str
    """latent, observed, deterministic or factor."""
    shape: tuple[int, ...]
    plates: dict[int, str]
    """By axis."""


@dataclass(frozen=True)
class Survey:
    design: FunctionDesign
    observed: dict[str, np.ndarray]
    sites: dict[str, Site]
    weighted: list[str]
    """The factors and scaled sites, which shape the density in a way that no simulation can follow."""
    holds_data: bool
    """Whether distributions depend on observed cells that stay at the sample's values in a simulation."""
    log_density: float
    """At a fixed point. It changes when the function does."""
    unused: dict[str, np.ndarray]
    """By latent site, the cells on which the density does not depend."""
    improper: list[str]
    """The sites among those that have no distribution to fall back on."""
    constants: list[str]
    """What `numpyro.param` and `numpyro.primitives.mutable` declare, and no sampler moves."""

    @property
    def inputs(self) -> Inputs:
        return self.design.fixed.inputs

    def named(self, *roles: str) -> list[str]:
        return [name for name, site in self.sites.items() if site.role in roles]


def survey(function: Callable[..., Any], program: Program, inputs: Inputs) -> Survey:
    """Tables hold floats, and may have gaps at their ends, so several readings are tried in turn."""
    errors = []
    for order, reading in enumerate(_readings(inputs)):
        try:
            return _Probe(function, program, reading).survey()
        except (UserCodeError, _Gap) as error:
            # The error to show is the one that our choice of reading is least likely to have caused.
            own = not isinstance(error.__cause__, jax.errors.JAXTypeError)
            errors.append(((isinstance(error, _Gap), reading.as_frame, own, order), error))
    raise max(errors)[1]


class _Gap(InputError):
    """The function cannot do without a missing value."""


def _readings(inputs: Inputs) -> Iterator[Inputs]:
    spans = [inputs]
    if gaps := inputs.gaps():
        full = np.setdiff1d(np.arange(len(inputs.table)), np.concatenate(list(gaps.values())))
        if len(full) > 0 and full[-1] - full[0] + 1 < len(inputs.table):
            spans.append(inputs.rows(slice(full[0], full[-1] + 1)))
    for span in spans:
        for as_frame, as_jax in dict.fromkeys(
            [(bool(inputs.whole) and inputs.as_frame, False), (False, False), (False, True)]
        ):
            yield (reading := replace(span, as_frame=as_frame, as_jax=as_jax))
            if (integers := reading.with_integers()) is not reading:
                yield integers


class _Probe:
    def __init__(self, function: Callable[..., Any], program: Program, inputs: Inputs) -> None:
        self.function, self.program, self.inputs = function, program, inputs
        self.sites: dict[str, Site] = {}
        self.scaled: set[str] = set()
        self.flat: dict[str, bool] = {}
        """The latent sites that may have cells without a density, and whether each is improper."""
        self.constants: dict[str, None] = {}
        self._densities = cached_jit(self._log_densities)

    def survey(self) -> Survey:
        observed = self._observations(self.inputs)
        present = {site: ~np.isnan(value) for site, value in observed.items() if np.isnan(value).any()}
        links = self._links(observed)
        linked = tuple(dict.fromkeys(name for site in links.values() for name in site))
        design = self._design(present, links, linked)
        densities, outside, derivative = jax.device_get(self._densities(design, observed))
        self._require_values(densities, derivative)
        for site, cells in outside.items():
            if (cells := cells & ~np.isnan(observed[site]).reshape(*cells.shape, -1).any(-1)).any():
                raise InputError(self._impossible(site, cells, observed[site], links.get(site, {})))
        depends, is_causal = self._dependence(design, observed, densities, linked)
        feeds_back = depends and is_causal and set(linked) <= set(design.traced)
        factors = [name for name, site in self.sites.items() if site.role == "factor"]
        unused = self._unused(design, observed) if self.flat else {}
        return Survey(
            replace(design, feeds_back=feeds_back, redraw=True),
            observed,
            self.sites,
            [*sorted(self.scaled), *(n for n in factors if not np.isin(densities[n], (0, -np.inf)).all())],
            depends and not feeds_back,
            float(sum(np.sum(np.nan_to_num(density, neginf=0)) for density in densities.values())),
            unused,
            [name for name in unused if self.flat[name] or name in self.scaled],
            list(self.constants),
        )

    def _unused(self, design: FunctionDesign, observed: dict[str, Any]) -> dict[str, np.ndarray]:
        @cached_jit
        def point(design: FunctionDesign, observed: Sites, offset: Array) -> tuple[Sites, Sites]:
            trace = self._trace(design, observed, offset)
            values = {name: site["value"] for name, site in trace.items() if _role(site) == "latent"}
            return values, {name: counted_cells(trace[name]["fn"]) for name in self.flat}

        @cached_jit
        def terms(design: FunctionDesign, observed: Sites, values: Sites) -> Array:
            given = handlers.substitute(handlers.condition(self.program, observed), values)
            sites = [
                site for site in handlers.trace(given).get_trace(design).values() if site["type"] == "sample"
            ]
            cells = jnp.concatenate([jnp.ravel(site["fn"].log_prob(site["value"])) for site in sites])
            return jnp.nan_to_num(cells)

        def density(values: Values) -> np.ndarray:
            return np.asarray(terms(design, observed, values))

        points, counted = zip(*(jax.device_get(point(design, observed, at)) for at in _OFFSETS), strict=True)
        return unused_cells(
            density, points, {n: ~np.any([one[n] for one in counted], axis=0) for n in self.flat}
        )

    def _trace(self, design: FunctionDesign, observed: Sites, offset: Array | float = 0.0) -> dict[str, Any]:
        def at_point(site: dict[str, Any]) -> Any:
            if site["type"] != "sample" or site["is_observed"] or site["value"] is not None:
                return None
            support, shape = site["fn"].support, site["kwargs"]["sample_shape"] + site["fn"].shape()
            if support.is_discrete:
                least = support.feasible_like(jnp.ones(shape, int)).astype(int)
                return least if support.event_dim else least + ((offset > 1) & support(least + 1))
            transform = biject_to(support)
            return transform(jnp.full(transform.inverse_shape(shape), _POINT + offset))

        given = handlers.substitute(handlers.condition(self.program, observed), substitute_fn=at_point)
        trace = handlers.trace(given).get_trace(design)
        self.constants |= {name: None for name, site in trace.items() if site["type"] in ("param", "mutable")}
        return {name: site for name, site in trace.items() if site["type"] in ("sample", "deterministic")}

    def _observations(self, inputs: Inputs) -> dict[str, np.ndarray]:
        def values(offset: Array) -> Sites:
            trace = self._trace(FunctionDesign({}, {}, {}, Fixed(inputs), redraw=False), {}, offset)
            return {name: site["value"] for name, site in trace.items() if _role(site) == "observed"}

        compiled = cached_jit(values)
        found, moved = jax.device_get((compiled(0.0), compiled(0.1)))
        if changing := [
            name for name in found if not np.array_equal(found[name], moved[name], equal_nan=True)
        ]:
            raise InputError(
                f"What site {listed(changing)} observes depends on parameters. Move them into its distribution, "
                "or write the term as numpyro.factor(name, distribution.log_prob(value))."
            )
        return found

    def _log_densities(self, design: FunctionDesign, observed: Sites) -> tuple[Sites, Sites, Array]:
        """Each site's by cell, the observed cells outside a fixed support, and a derivative of the sum."""

        def total(offset: Array | float) -> tuple[Array, tuple[Sites, Sites]]:
            densities, outside = {}, {}
            for name, site in self._trace(design, observed, offset).items():
                self.sites[name] = _described(site)
                if site["type"] == "sample":
                    with blamed(self.function):
                        densities[name] = site["fn"].log_prob(site["value"])
                    if site["scale"] is not None:
                        self.scaled.add(name)
                if _role(site) == "latent" and may_be_flat(site["fn"]):
                    self.flat[name] = isinstance(cell_law(site["fn"]), ImproperUniform)
                if name in observed and not is_masked(site["fn"]) and _is_fixed(site["fn"].support):
                    outside[name] = ~site["fn"].support(site["value"])
            return sum(map(jnp.sum, densities.values()), jnp.zeros(())), (densities, outside)

        if not self.inputs.gaps():
            return *total(0.0)[1], jnp.zeros(())
        derivative, found = jax.grad(total, has_aux=True)(0.0)
        return *found, derivative

    def _design(
        self, present: dict[str, Any], links: dict[str, Any], linked: tuple[str, ...]
    ) -> FunctionDesign:
        """Data are arguments of compiled code where the function allows it; NumPy's functions need constants."""
        inputs = self.inputs

        def design(traced: tuple[str, ...]) -> FunctionDesign:
            arrays = {name: inputs.arrays[name] for name in traced}
            return FunctionDesign(arrays, present, links, Fixed(inputs, traced), redraw=False)

        for traced in (
            () if inputs.whole and inputs.as_frame else dict.fromkeys([tuple(inputs.arrays), linked])
        ):
            try:
                jax.eval_shape(lambda design: self._trace(design, {}) and None, design(traced))
                return design(traced)
            except UserCodeError:
                continue
        return design(())

    def _links(self, observed: Mapping[str, np.ndarray]) -> dict[str, dict[str, Link]]:
        """Number the cells of an array, and see where the numbers come out."""
        links: dict[str, dict[str, Link]] = {}
        for name, array in self.inputs.arrays.items():
            if not any(np.isin(array, values).any() for values in observed.values()):
                continue
            marks = np.where(np.isnan(array), np.nan, _MARK + np.arange(array.size).reshape(array.shape))
            marked = marks if array.dtype.kind == "f" else marks.astype(int)
            try:
                found = self._observations(replace(self.inputs, arrays={**self.inputs.arrays, name: marked}))
            except InputError:
                continue
            for site, values in observed.items():
                if site in found and found[site].shape == values.shape:
                    positions = np.flatnonzero(np.isin(found[site], marks))
                    cells = found[site].ravel()[positions].astype(int) - _MARK
                    if len(cells) and np.array_equal(array.ravel()[cells], values.ravel()[positions]):
                        links.setdefault(site, {})[name] = Link(positions, cells)
        return links

    def _dependence(
        self, design: FunctionDesign, observed: dict[str, Any], densities: Sites, linked: tuple[str, ...]
    ) -> tuple[bool, bool]:
        """Whether distributions depend on observed cells, and whether only later observations' do, as with lags."""

        def changes(cells: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
            arrays = {name: _flipped(self.inputs.arrays[name], where) for name, where in cells.items()}
            fixed = replace(
                design.fixed, inputs=replace(self.inputs, arrays={**self.inputs.arrays, **arrays})
            )
            traced = {name: arrays.get(name, array) for name, array in design.traced.items()}
            other = jax.device_get(self._densities(replace(design, traced=traced, fixed=fixed), observed)[0])
            return {n: ~np.isclose(other[n], densities[n], 1e-12, 0, equal_nan=True).ravel() for n in other}

        pairs = [(site, name, link) for site, links in design.links.items() for name, link in links.items()]
        try:
            changed = {
                site for site, cells in changes({n: k.cells for _, n, k in pairs}).items() if cells.any()
            }
        except InputError:
            return True, False
        if not changed or changed - set(observed) or not set(linked) <= set(design.traced):
            return bool(changed), False
        for site, name, link in pairs:
            if changes({name: link.cells[:1]})[site][0] or changes({name: link.cells[-1:]})[site][0]:
                return True, False
        return True, True

    def _require_values(self, densities: Sites, derivative: Array) -> None:
        gaps = self.inputs.gaps()
        not_finite = [
            n for n, d in densities.items() if self.sites[n].role != "factor" and not np.isfinite(d).all()
        ]
        if gaps and (
            not_finite or np.isnan(derivative) or any(np.isnan(d).any() for d in densities.values())
        ):
            places = listed((f"{name!r} at {self.inputs.place(rows)}" for name, rows in gaps.items()), 4)
            raise _Gap(
                f"Values are missing: {places}. A missing cell can be left out only if it is observed (`obs=`) "
                "on its own and used nowhere else, not as a regressor or a lag. Fill it, or cut the sample."
            )

    def _impossible(self, site: str, cells: np.ndarray, values: np.ndarray, links: Mapping[str, Link]) -> str:
        first = int(np.flatnonzero(cells)[0]) * (values.size // cells.size)
        where = ""
        for name, link in links.items():
            rows = link.cells[link.positions == first] // self.inputs.arrays[name][0].size
            where += f" ({name!r} at {self.inputs.place(rows)})" if len(rows) else ""
        return (
            f"Site {site!r} observes {values.ravel()[first]:g}{where}, which its distribution cannot produce."
        )


def _role(site: Mapping[str, Any]) -> str:
    if site["type"] == "deterministic":
        return "deterministic"
    return "factor" if is_factor(site) else "observed" if site["is_observed"] else "latent"


def _described(site: Mapping[str, Any]) -> Site:
    shape = jnp.shape(site["value"])
    batch = len(shape) - (site["fn"].event_dim if site["type"] == "sample" else 0)
    frames = [frame for frame in site.get("cond_indep_stack", ()) if batch + frame.dim >= 0]
    return Site(_role(site), shape, {batch + f.dim: f.name for f in frames if shape[batch + f.dim] == f.size})


def _is_fixed(support: Any) -> bool:
    return not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(support))


def _flipped(array: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The array with other values of its own in `cells`, so that they stay inside any support."""
    flat, low, high = array.flatten(), np.nanmin(array), np.nanmax(array)
    flat[cells] = np.where(flat[cells] == high, low, high)
    return flat.reshape(array.shape)
