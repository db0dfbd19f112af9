"""One fit of a batch: its name, its journey to a worker, and what comes back."""

import json
import pickle
import re
import sys
import threading
import traceback
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import cloudpickle
import numpy as np

from zoo.base.errors import InputError, StorageError
from zoo.base.parallel import task_cores
from zoo.base.user_code import is_users
from zoo.checks.simulation import simulate
from zoo.contract.settings import Settings
from zoo.runs.archive import to_json, value_checksum
from zoo.runs.case import Case, open_case
from zoo.runs.fit import Fit
from zoo.runs.request import Request
from zoo.runs.running import run_in_memory, run_to_the_end

Outcome = dict[str, Any]
"""What a worker sends back, as plain JSON: `fit` (facts about the run), `results` and `estimates`, or `error`."""

ESTIMATES = ["mean", "sd", "q05", "q50", "q95", "mcse_mean", "ess_bulk", "r_hat"]
WITHOUT_EFFECT = {"progress", "cores", "device", "checkpoint_seconds"}

# Tracing a NumPyro program is not thread-safe, and an executor may give one process several jobs at once.
_one_at_a_time = threading.Lock()
# Unpickling a user's class where it was pickled would tie its methods to a copy of their globals.
_packed_here: "WeakValueDictionary[bytes, Job]" = WeakValueDictionary()


class Truth(NamedTuple):
    """How a replicate's data are simulated."""

    seed: int
    fix: Mapping[str, Any]


@dataclass(frozen=True)
class Job:
    labels: Mapping[str, Any]
    """Its values of what varies in the batch."""
    case: Case
    settings: Settings
    truth: Truth | None = None
    request: Request | None = None
    """What the user asked for, before the data's own defaults."""
    folder_name: str | None = None
    """The name under which it began, if that is not the one that it would get."""

    @cached_property
    def name(self) -> str:
        """Its folder's name, which changes with anything that changes its result."""
        if self.folder_name:
            return self.folder_name
        model, case = self.case.model, self.case
        settings = self.settings.model_dump(exclude=WITHOUT_EFFECT, exclude_defaults=True)
        parts = model.name, model.model_dump(mode="json"), case.digest, settings, case.data_hash, self.truth
        words = "_".join(f"{key}-{value}" for key, value in self.labels.items()) or model.name
        return f"{re.sub(r'[^A-Za-z0-9_.-]+', '', words).strip('.')[:80]}_{value_checksum(parts)[:12]}"

    def data(self) -> tuple[Case, Mapping[str, np.ndarray] | None]:
        """The case to fit, and the true results if it is simulated."""
        case = self.case
        if self.truth is None:
            return case, None
        simulation = simulate(case.model, dict(case.tables), fix=self.truth.fix, seed=self.truth.seed)
        tables = open_case(case.model, dict(simulation.tables)).tables
        about = f"Simulated from {case.model.name} with seed {self.truth.seed}. Dates and regressors: {case.about}"
        return Case(case.model, tables, about, simulated=True), simulation.truth

    def packed(self) -> bytes:
        """The job with its data, and with any code of the user's own, which a worker may be unable to import."""
        case = self.case
        bare = Case(case.model, case.tables, case.about, case.simulated, case.origin)
        packed = cloudpickle.dumps(Job(self.labels, bare, self.settings, self.truth))
        _packed_here[packed] = self
        return packed


def pack(jobs: list[Job]) -> list[bytes]:
    before = cloudpickle.list_registry_pickle_by_value()
    modules = list(sys.modules.items())
    own = [module for name, module in modules if name not in before and _has_users_file(name, module)]
    for module in own:
        cloudpickle.register_pickle_by_value(module)
    try:
        return [job.packed() for job in jobs]
    except (pickle.PicklingError, TypeError) as error:
        raise InputError(f"The model cannot be sent to a worker: {error}.") from None
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)


def run_job(packed: bytes, folder: str | None, cores: int | None, report: bool) -> Outcome:
    """What a worker runs. It may run twice, as after a crash, and then goes on from its checkpoint."""
    with _one_at_a_time:
        try:
            job: Job = _packed_here.get(packed) or pickle.loads(packed)
            case, truth = job.data()
            cores = job.settings.cores or cores or task_cores()
            settings = job.settings.updated({"cores": cores, "progress": False})
            if folder is None:
                return outcome_of(run_in_memory(case, settings), truth)
            fit = run_to_the_end(case, settings, Path(folder), report=report)
            with fit.tree:
                return outcome_of(fit, truth)
        except Exception as error:
            return failure(error)


def failure(error: BaseException) -> Outcome:
    if isinstance(error, InputError | StorageError):
        return {"error": str(error)}
    lines = traceback.format_exception(error)
    return {"error": f"{type(error).__name__}: {error}", "traceback": "".join(lines)}


def outcome_of(fit: Fit, truth: Mapping[str, np.ndarray] | None) -> Outcome:
    summary, record = fit.summary(), fit.record
    estimates = summary[ESTIMATES]
    if truth is not None:
        true = np.full(len(summary), np.nan)
        for name, value in truth.items():
            if (rows := (summary["variable"] == name).to_numpy()).sum() == value.size:
                true[rows] = value.ravel()
        estimates = estimates.assign(truth=true)
    facts = {key: record[key] for key in ("converged", "min_ess", "max_r_hat", "draws")}
    outcome = {
        "fit": facts | {"seconds": sum(record["seconds"].values()), "warnings": " ".join(fit.warnings)},
        "results": fit.results,
        "estimates": estimates[summary["monitored"]].reset_index().to_dict("list"),
    }
    return json.loads(to_json(outcome))


def _has_users_file(name: str, module: Any) -> bool:
    facts = getattr(module, "__dict__", {})
    return bool(facts.get("__file__")) and facts.get("__name__") == name != "__main__" and is_users(name)
