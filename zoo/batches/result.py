"""What a batch found, as tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from zoo.base.errors import InputError, unknown
from zoo.batches.job import ESTIMATES, Outcome
from zoo.report.tables import write_csv
from zoo.runs import folder, store
from zoo.runs.destination import BATCH_RUNS
from zoo.runs.fit import Fit

_FACTS = ["converged", "min_ess", "max_r_hat", "draws", "seconds", "warnings"]
_STUDY = ["truth", "covered", "bias", "rmse", "coverage"]
_TAKEN = {"fit", "status", "error", "parameter", *ESTIMATES, *_FACTS, *_STUDY}


class Entry(NamedTuple):
    name: str
    labels: Mapping[str, Any]
    outcome: Outcome | None
    """None for a fit that has not run."""
    skipped: bool = False
    """Whether an earlier call had finished it."""

    @property
    def status(self) -> str:
        return "waiting" if self.outcome is None else "failed" if "error" in self.outcome else "done"

    def row(self) -> dict[str, Any]:
        outcome = self.outcome or {}
        return {
            "fit": self.name,
            **{column_of(key): value for key, value in self.labels.items()},
            "status": self.status,
            **{name: outcome.get("fit", {}).get(name) for name in _FACTS},
            **{f"results.{name}": value for name, value in outcome.get("results", {}).items()},
            "error": outcome.get("error"),
        }


@dataclass(frozen=True)
class Batch:
    """The result of `zoo.batch`.

    Attributes:
        out: Its folder, if it has one.
    """

    entries: Sequence[Entry]
    out: Path | None = None

    @cached_property
    def fits(self) -> pd.DataFrame:
        """One row a fit: what varies, its status and verdict, the model's scalars, and any error."""
        frame = pd.DataFrame([entry.row() for entry in self.entries]).set_index("fit")
        frame["error"] = frame.pop("error")  # last, after every model's scalars
        return frame.astype({"converged": "boolean", "draws": "Int64"})

    @cached_property
    def table(self) -> pd.DataFrame:
        """One row for each fit and monitored quantity; a fit without results has one row."""
        found = {entry.name: (entry.outcome or {}).get("estimates") for entry in self.entries}
        parts = [pd.DataFrame(one or {"parameter": [None]}).assign(fit=name) for name, one in found.items()]
        numbers = [*ESTIMATES, *["truth"] * ("replicate" in self.fits)]
        estimates = pd.concat(parts).set_index("fit").reindex(columns=["parameter", *numbers])
        estimates = estimates.astype(dict.fromkeys(numbers, float))
        if "truth" in estimates:
            truth = estimates["truth"]
            inside = (estimates["q05"] <= truth) & (truth <= estimates["q95"])
            estimates["covered"] = inside.astype("boolean").mask(truth.isna().to_numpy())
        facts = self.fits.drop(columns=_FACTS[1:]).loc[estimates.index]
        return pd.concat([facts.drop(columns="error"), estimates, facts["error"]], axis=1)

    @cached_property
    def coverage(self) -> pd.DataFrame | None:
        """For a simulation study: the posterior mean's errors, and how often the 90% interval held the truth."""
        if "truth" not in self.table:
            return None
        rows = self.table[self.table["truth"].notna().to_numpy()]
        miss = rows["mean"] - rows["truth"]
        keys = [column_of(key) for key in self.entries[0].labels if key != "replicate"]
        groups = rows.assign(miss=miss, square=miss**2).groupby([*keys, "parameter"], sort=False)
        found = groups.agg(
            fits=("miss", "size"),
            converged=("converged", "sum"),
            bias=("miss", "mean"),
            rmse=("square", "mean"),
            coverage=("covered", "mean"),
        )
        return found.assign(rmse=np.sqrt(found["rmse"]), coverage=found["coverage"].astype(float))

    @property
    def counts(self) -> dict[str, int]:
        """Fits by status. `skipped` and `unconverged` are among those `done`."""
        statuses = [entry.status for entry in self.entries]
        return {
            **{status: statuses.count(status) for status in ("done", "failed", "waiting")},
            "skipped": sum(entry.skipped for entry in self.entries),
            "unconverged": int((~self.fits["converged"]).sum()),
        }

    def load(self, fit: int | str, *, model: store.ModelClass = None) -> Fit:
        """One run, by its row number or name in `fits`."""
        if self.out is None:
            raise InputError("This batch kept no runs. Give it a folder with `out`.")
        if isinstance(fit, str) and fit not in self.fits.index:
            raise unknown("fit", fit, self.fits.index)
        name = fit if isinstance(fit, str) else self.fits.index[fit]
        return store.load(self.out / BATCH_RUNS / name, model=model)

    def record(self) -> dict[str, Any]:
        """What `zoo batch --json` prints."""
        return self.counts | {name: _rows(frame) for name, frame in self._frames().items()}

    def write(self, out: Path, continued: Mapping[str, Any] | None = None) -> None:
        """Replace the tables in a claimed folder. `continued` is kept for a batch that began in format 1."""
        staged = folder.stage(out)
        for name, frame in self._frames().items():
            write_csv(frame, staged / f"{name}.csv")
        origin = {} if continued is None else {"continued": continued}
        folder.commit(out, folder.BATCH, {**self.counts, "fits": _rows(self.fits), **origin})

    def _frames(self) -> dict[str, pd.DataFrame]:
        frames = {"fits": self.fits, "results": self.table, "coverage": self.coverage}
        return {name: frame for name, frame in frames.items() if frame is not None}

    def __repr__(self) -> str:
        counts = ", ".join(f"{count} {name}" for name, count in self.counts.items() if count)
        return f"<Batch of {len(self.entries)} fits: {counts}>"


def column_of(key: str) -> str:
    return f"grid.{key}" if key in _TAKEN else key


def _rows(frame: pd.DataFrame) -> list[dict[str, Any]]:
    plain = frame.reset_index().astype(object)
    return plain.where(plain.notna(), None).to_dict("records")
