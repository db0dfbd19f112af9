"""Dimensions for a function's sites: the table's dates or rows, and its plates."""

from typing import Any

import numpy as np
import pandas as pd

from zoo.functions.survey import Survey


def dimensions(survey: Survey) -> tuple[dict[str, Any], dict[str, list[str]]]:
    """A problem's `coords` and `dims`."""
    index, labels = survey.inputs.table.index, survey.inputs.labels
    dated = isinstance(index, pd.PeriodIndex) and index.is_unique
    coords: dict[str, Any] = {"date": index} if dated else {}
    dims = {}
    for name in survey.named("latent", "observed", "deterministic"):
        site, rows = survey.sites[name], _rows(survey, name)
        dims[name] = [site.plates.get(axis, f"{name}_dim_{axis}") for axis in range(len(site.shape))]
        for dim, size in zip(dims[name], site.shape, strict=True):
            fitting = [words for words in labels.values() if len(words) == size]
            if dim in site.plates.values() and len(fitting) == 1:
                coords[dim] = fitting[0]
        if dated and rows is not None and len(rows) < len(index):
            dims[name][0] = f"{name}_date"
            coords[f"{name}_date"] = index[rows]
        elif dated and len(index) in site.shape:
            dims[name][site.shape.index(len(index))] = "date"
    return coords, {name: axes for name, axes in dims.items() if axes}


def _rows(survey: Survey, name: str) -> np.ndarray | None:
    """The table's rows along the first axis of a site that observes a run of them, as `y[1:]` does."""
    shape = survey.sites[name].shape
    for array, link in survey.design.links.get(name, {}).items() if shape else ():
        values = survey.inputs.arrays[array]
        shifts = link.cells // values[0].size - link.positions // int(np.prod(shape[1:]))
        if (
            len(values) == len(survey.inputs.table)
            and np.ptp(shifts) == 0 <= shifts[0] <= len(values) - shape[0]
        ):
            return shifts[0] + np.arange(shape[0])
    return None
