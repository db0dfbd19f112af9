"""Draws of an observed site as labelled series."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from zoo.contract.problem import Problem


def by_series(
    problem: Problem, site: str, draws: Any, *, present: Any = True, names: Sequence[str] | None = None
) -> dict[str, pd.DataFrame]:
    """A frame of draws by dates for each series of a site. Without dates, the longest axis stands for them.

    Cells that are not `present` become NaN. `names` replace the site's name and labels.
    """
    values = np.where(present, np.asarray(draws, float), np.nan)
    axes = [labels.rename(dim) for dim, labels in problem.axis_labels(site, values.shape[1:]).items()]
    if not axes:
        values, axes = values[:, None], [pd.RangeIndex(1)]
    along = max(range(len(axes)), key=lambda axis: (isinstance(axes[axis], pd.PeriodIndex), len(axes[axis])))
    index = axes.pop(along)
    index = index.rename("date" if isinstance(index, pd.PeriodIndex) else "row")
    cells = [", ".join(map(str, cell)) for cell in itertools.product(*axes)]
    labels = names or [f"{site}[{cell}]" if axes else site for cell in cells]
    rows = np.moveaxis(values, 1 + along, -1).reshape(len(values), len(cells), len(index))
    return {label: pd.DataFrame(rows[:, cell], columns=index) for cell, label in enumerate(labels)}
