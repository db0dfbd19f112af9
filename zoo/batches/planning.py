"""From a batch's description to its jobs. Whatever can be found wrong beforehand is found here."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from zoo.base.errors import InputError
from zoo.base.options import merged
from zoo.batches.design import MOST_FITS, BatchPlan, replicate_seeds, require_few_enough
from zoo.batches.job import Job, Truth
from zoo.files.toml import read_toml
from zoo.runs.request import RUN_KEYS, ModelSpec, Request, RunFile, build_request
from zoo.runs.running import require_plausible
from zoo.sampling.plan import require_few_enough_draws

_MOST_FAULTS_SHOWN = 10
_REPLICATES_CHECKED = 3


@dataclass(frozen=True)
class BatchRequest:
    """A request for one fit, and what varies around it."""

    model: ModelSpec | RunFile
    options: Mapping[str, Any]
    given: Mapping[str, Any]
    plan: BatchPlan
    folders: Mapping[str, Path]
    """Where the relative paths among each of the grid's keys start."""

    @classmethod
    def of(
        cls, model: ModelSpec, options: Mapping[str, Any], given: Mapping[str, Any], varied: Mapping[str, Any]
    ) -> "BatchRequest":
        """`varied` holds the fields of `BatchPlan`, to be laid over those in the model's file."""
        if not (isinstance(model, str | Path) and Path(model).suffix.lower() == ".toml"):
            return cls(model, options, given, BatchPlan(**varied), {})
        file = RunFile(Path(model), read_toml(model))
        own = {key: file.content.pop(key) for key in BatchPlan.model_fields if key in file.content}
        if isinstance(own.get("simulations"), int):
            own["simulations"] = {"count": own["simulations"]}
        plan = BatchPlan(**merged(own, varied))
        folders = {key: file.path.parent for key in plan.axes if key not in varied.get("grid", ())}
        return cls(file, options, given, plan, folders)

    @property
    def out(self) -> Path | None:
        if self.given.get("out") is not None:
            return Path(self.given["out"]).expanduser()
        if isinstance(self.model, RunFile) and isinstance(out := self.model.content.get("out"), str):
            return self.model.path.parent / Path(out).expanduser()
        return None

    def request(self, point: Mapping[str, Any]) -> Request:
        model, options, given = self.model, dict(self.options), dict(self.given)
        for key, value in point.items():
            if key == "model" and isinstance(model, RunFile) and "kind" not in model.content:
                model = model._replace(content=model.content | {"model": value})
            elif key == "model":
                model = value
            elif key in RUN_KEYS:
                given[key] = value
            elif not key.startswith("fix."):
                for part in reversed(key.removeprefix("options.").split(".")):
                    value = {part: value}
                options = merged(options, value)
        if "data" in self.folders:
            given["folder"] = self.folders["data"]
        return build_request(model, options, **given)


def jobs_of(batch: BatchRequest) -> list[Job]:
    """Every fit of the batch. Faults in options, settings, files and dates are reported together."""
    jobs: list[Job] = []
    faults: list[tuple[Mapping[str, Any], str]] = []
    wanted = 0
    for point, labels in batch.plan.points():
        try:
            samples = list(_samples(batch, point, labels))
            wanted += len(samples) * batch.plan.replicates
            for request, labelled in samples if wanted <= MOST_FITS else ():
                jobs += _replicates(batch.plan, point, request, labelled)
        except InputError as error:
            faults.append((labels, str(error)))
        require_few_enough(wanted)
    if faults:
        raise InputError(_report(faults))
    return jobs


def refusals(jobs: Sequence[Job]) -> Iterator[tuple[Job, str | None]]:
    """Jobs, each with why its model refuses its data. Of a study, only the first replicates are simulated."""
    for job in jobs:
        if job.truth is None or job.labels["replicate"] <= _REPLICATES_CHECKED:
            try:
                case = job.data()[0]
                _ = case.problem
                require_plausible(case)
            except InputError as error:
                yield job, str(error)
            else:
                yield job, None


def require_one_that_can_run(jobs: Sequence[Job]) -> None:
    """A model that refuses one window's data fails that fit alone. If it refuses all, that is bad input."""
    faults = []
    for job, refusal in refusals(jobs):
        if refusal is None:
            return
        faults.append((job.labels, refusal))
    raise InputError(_report(faults))


def _samples(
    batch: BatchRequest, point: Mapping[str, Any], labels: dict[str, Any]
) -> Iterator[tuple[Request, dict[str, Any]]]:
    request, windows = batch.request(point), batch.plan.windows
    require_few_enough_draws(request.model, request.settings)
    for window in windows.samples(next(iter(request.case().tables.values())).index) if windows else [{}]:
        yield replace(request, sample={**request.sample, **window}), labels | window


def _replicates(
    plan: BatchPlan, point: Mapping[str, Any], request: Request, labels: dict[str, Any]
) -> list[Job]:
    case, settings = request.case(), request.settings
    if not plan.simulations:
        return [Job(labels, case, settings, request=request)]
    varied = {key.removeprefix("fix."): value for key, value in point.items() if key.startswith("fix.")}
    jobs = []
    for replicate in range(1, plan.simulations.count + 1):
        data_seed, chain_seed = replicate_seeds(settings.seed, replicate)
        truth = Truth(data_seed, plan.simulations.fix | varied)
        seeded = settings.updated({"seed": chain_seed})
        jobs.append(Job(labels | {"replicate": replicate}, case, seeded, truth, request))
    return jobs


def _report(found: Sequence[tuple[Mapping[str, Any], str]]) -> str:
    faults: dict[str, list[str]] = {}
    for labels, message in found:
        faults.setdefault(message, []).append(", ".join(f"{key} = {value}" for key, value in labels.items()))
    lines = ["No fit was started."]
    for message, places in list(faults.items())[:_MOST_FAULTS_SHOWN]:
        others = f" (and {len(places) - 1:,} more)" * (len(places) > 1)
        lines.append(f"With {places[0]}{others}: {message}" if places[0] else message)
    if len(faults) > _MOST_FAULTS_SHOWN:
        lines.append(f"There are {len(faults) - _MOST_FAULTS_SHOWN:,} more faults.")
    return "\n".join(lines)
