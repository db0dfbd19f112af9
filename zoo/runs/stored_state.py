"""The runner's state as a JSON header and named arrays."""

import sys
from collections import namedtuple
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from zoo.base.errors import InputError
from zoo.kernels.gibbs import GibbsState
from zoo.sampling.runner import RunState


class StoredState(NamedTuple):
    header: dict[str, Any]
    arrays: dict[str, np.ndarray]

    @classmethod
    def of(cls, state: RunState) -> "StoredState":
        arrays = {_name(path): leaf for path, leaf in jax.tree.leaves_with_path(state.chains)}
        pilot = _outline(state.pilot, arrays)
        return cls({"pilot": pilot, "judge_at": state.judge_at, "seconds": dict(state.seconds)}, arrays)

    @property
    def pilot(self) -> Any:
        return _rebuilt(self.header["pilot"], self.arrays)

    def restored(self, shapes: GibbsState) -> RunState:
        """`shapes` are those of one chain's state under today's sampler."""

        def stored(path: Any, leaf: Any) -> np.ndarray:
            array = self.arrays.get(_name(path))
            if array is None or array.shape[1:] != leaf.shape or array.dtype != leaf.dtype:
                raise InputError(
                    f"The stored chains do not fit this version of the sampler ({_name(path)} differs). "
                    "Go on with the versions that wrote them, or fit again."
                )
            return array

        chains = jax.tree.map_with_path(stored, shapes)
        return RunState(chains, self.pilot, self.header["judge_at"], dict(self.header["seconds"]))


def _name(path: Any) -> str:
    return "chains." + jax.tree_util.keystr(path, simple=True, separator=".")


def _outline(tree: Any, arrays: dict[str, np.ndarray]) -> Any:
    """The tree's structure, with its leaves moved into `arrays`."""
    if tree is None:
        return None
    if isinstance(tree, Mapping):
        return {"dict": [[key, _outline(item, arrays)] for key, item in tree.items()]}
    if isinstance(tree, tuple | list):
        items = [_outline(item, arrays) for item in tree]
        if fields := getattr(tree, "_fields", None):
            return {"tuple": items, "fields": fields, "type": [type(tree).__module__, type(tree).__name__]}
        return {"list" if isinstance(tree, list) else "tuple": items}
    if not isinstance(tree, np.ndarray):
        raise TypeError(
            f"A pilot is made of dicts, tuples, NamedTuples and arrays, not {type(tree).__name__}."
        )
    name = f"pilot.{len(arrays)}"
    arrays[name] = tree
    return name


def _rebuilt(outline: Any, arrays: Mapping[str, np.ndarray]) -> Any:
    if outline is None or isinstance(outline, str):
        return arrays[outline] if outline else None
    if "dict" in outline:
        return {key: _rebuilt(item, arrays) for key, item in outline["dict"]}
    if "list" in outline:
        return [_rebuilt(item, arrays) for item in outline["list"]]
    items = [_rebuilt(item, arrays) for item in outline["tuple"]]
    if "fields" not in outline:
        return tuple(items)
    module, name = outline["type"]
    return _named_tuple(module, name, tuple(outline["fields"]))(*items)


def _named_tuple(module: str, name: str, fields: tuple[str, ...]) -> Any:
    """The loaded class of this name and these fields, even if ours has moved or has gained fields with defaults.

    A stored name imports nothing.
    """
    ours = [other for other in list(sys.modules) if other.startswith("zoo.") and module.startswith("zoo.")]
    for home in (module, *ours):
        known = getattr(sys.modules.get(home), "__dict__", {}).get(name)
        if isinstance(known, type) and issubclass(known, tuple):
            own, defaults = getattr(known, "_fields", ()), getattr(known, "_field_defaults", {})
            if own[: len(fields)] == fields and set(own[len(fields) :]) <= set(defaults):
                return known
    return namedtuple(name, fields)
