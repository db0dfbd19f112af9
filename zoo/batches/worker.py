"""What an executor is asked to call. Dask's scheduler and workers import it, so it must start no backend."""

from typing import Any

from zoo.base.backends import use_only_the_cpu


def run_on_worker(only_cpu: bool, *call: Any) -> dict[str, Any]:
    """`job.run_job`, once this process has chosen its platform."""
    if only_cpu:
        use_only_the_cpu()
    from zoo.batches.job import run_job

    return run_job(*call)
