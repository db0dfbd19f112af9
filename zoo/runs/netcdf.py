"""Draws as ArviZ groups, in memory and in `posterior.nc`."""

from pathlib import Path

import h5netcdf
import numpy as np
import pandas as pd
import xarray as xr

from zoo.base.draws import Draws, MemoryDraws, Name
from zoo.contract import Problem

GROUPS = ("posterior", "sample_stats")
_MOST_LOADED_BYTES = 2**25


class TreeDraws(Draws):
    """The draws of a finished run, to be read again."""

    def __init__(self, tree: xr.DataTree) -> None:
        super().__init__()
        self._tree, self.count = tree, tree["posterior"].sizes["draw"]
        for group in GROUPS:
            for name, array in tree[group].data_vars.items():
                self.layout[group, str(name)] = (array.shape[0], *array.shape[2:]), array.dtype

    def _append(self, name: Name, array: np.ndarray) -> None:
        raise TypeError("A finished run's draws cannot grow in place.")

    def read(self, name: Name, span: slice) -> np.ndarray:
        return self._tree[name[0]].variables[name[1]][:, span].to_numpy()


def tree_in_memory(draws: MemoryDraws, problem: Problem) -> xr.DataTree:
    groups = _groups_without_draws(draws, problem)
    for name in draws.layout:
        groups[name[0]][name[1]] = ["chain", "draw", *_axes(draws, problem, name)], draws.whole(name)
    return xr.DataTree.from_dict(groups)


def write_tree(path: Path, draws: Draws, problem: Problem) -> None:
    """Write the draws slab by slab."""
    xr.DataTree.from_dict(_groups_without_draws(draws, problem)).to_netcdf(path, engine="h5netcdf")
    with h5netcdf.File(path, "a") as file:
        for name, (_, dtype) in draws.layout.items():
            dims = ("chain", "draw", *_axes(draws, problem, name))
            variable = file[name[0]].create_variable(name[1], dims, np.int8 if dtype.kind == "b" else dtype)
            if dtype.kind == "b":
                variable.attrs["dtype"] = "bool"  # xarray's convention: netCDF has no booleans
            for span, slab in draws.slabs(name):
                variable[:, span] = slab.astype(variable.dtype, copy=False)


def open_tree(path: Path) -> xr.DataTree:
    """A small file is read and closed; a large one stays open, and is read on demand."""
    tree = xr.open_datatree(path, engine="h5netcdf", cache=False)
    if path.stat().st_size <= _MOST_LOADED_BYTES:
        tree.load().close()
    return tree


def _axes(draws: Draws, problem: Problem, name: Name) -> dict[str, pd.Index]:
    return problem.axis_labels(name[1], draws.layout[name][0][1:])


def _groups_without_draws(draws: Draws, problem: Problem) -> dict[str, xr.Dataset]:
    chains = next(iter(draws.layout.values()))[0][0]
    attrs = {"inference_library": "macrozoo"}
    groups = {
        g: xr.Dataset(coords={"chain": range(chains), "draw": range(draws.count)}, attrs=attrs)
        for g in GROUPS
    }
    for name in draws.layout:
        groups[name[0]].coords.update(_coordinates(_axes(draws, problem, name)))
    observed = groups["observed_data"] = xr.Dataset(attrs=attrs)
    for site, values in problem.arrays.observed.items():
        axes = problem.axis_labels(site, np.shape(values))
        observed[site] = xr.DataArray(np.asarray(values), _coordinates(axes), list(axes))
    return groups


def _coordinates(axes: dict[str, pd.Index]) -> dict[str, xr.Variable]:
    def coordinate(dim: str, labels: pd.Index) -> xr.Variable:
        if isinstance(labels, pd.PeriodIndex):
            return xr.Variable(dim, labels.to_timestamp().to_numpy(), {"frequency": labels.freqstr})
        return xr.Variable(dim, np.asarray(labels, None if pd.api.types.is_numeric_dtype(labels) else object))

    return {dim: coordinate(dim, labels) for dim, labels in axes.items()}
