"""Every model's samplers, each from a cold start in a process of its own."""

from collections.abc import Iterator, Sequence
from typing import Any

from benchmarks.processes import fresh_fit
from zoo.runs.registry import summaries

PAPERS = ("cay", "dsge-sv", "financial-cycle", "functional-var", "disasters")


def _row(model: str, sampler: str, device: str, *flags: object) -> dict[str, Any]:
    data = "paper" if model in PAPERS else "example"
    run = fresh_fit(model, data, "--sampler", sampler, "--device", device, "--seed", 1, *flags)
    figures = ("converged", "max_r_hat", "min_ess", "ess_per_second", "wall_seconds", "peak_gigabytes")
    row = {"model": model, "sampler": sampler} | {name: run[name] for name in figures}
    return row | {"compile_seconds": run["seconds"]["compile"]}


def fast(device: str = "cpu", models: Sequence[str] | None = None) -> Iterator[dict[str, Any]]:
    """`fast`, from an empty cache to a converged report. The five papers' models run on their papers' data."""
    return (_row(model, "fast", device) for model in models or summaries())


def others(
    device: str = "cpu", models: Sequence[str] | None = None, budget: float = 60
) -> Iterator[dict[str, Any]]:
    """`gibbs` and `nuts` likewise, stopped after `budget` seconds of warm-up and sampling."""
    return (
        _row(model, name, device, "--budget", budget)
        for model in models or summaries()
        for name in ("gibbs", "nuts")
    )
