"""How far the known paths of the regressors let a forecast reach."""

import pandas as pd

from zoo.base.errors import InputError, listed
from zoo.contract.forecaster import Forecaster


def usual_horizon(
    forecaster: Forecaster, regressors: pd.DataFrame, origin: pd.Period, usual: int, notes: list[str]
) -> int:
    for name, shift in forecaster.given.items():
        if 1 <= (known := regressors[name].last_valid_index().ordinal - shift - origin.ordinal) < usual:
            usual = known
            notes.append(
                f"The path of {name} allows a horizon of {known}. For more, give it with --conditions."
            )
    return usual


def require_regressors(
    forecaster: Forecaster, regressors: pd.DataFrame, fitted: pd.Period, last: pd.Period
) -> None:
    for name, shift in forecaster.given.items():
        needed = regressors[name].reindex(pd.period_range(fitted + 1 + min(shift, 0), last + shift))
        if needed.isna().any():
            raise InputError(
                f"A forecast to {last} needs the regressor {name!r} at {listed(needed.index[needed.isna()])}, "
                f"and the model does not forecast it. Give its path with --conditions FILE or {name}=VALUE,VALUE,..."
            )
