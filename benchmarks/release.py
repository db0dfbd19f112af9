"""Whole commands, from start-up to the finished report, beside a checkout of a release. The two take turns."""

import compileall
import json
import tempfile
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.processes import in_cache, timed_command
from benchmarks.samplers import PAPERS
from zoo import examples
from zoo.base.parallel import thread_map
from zoo.runs.registry import registered_class, summaries

Rows = Iterator[dict[str, Any]]

_OURS = Path(__file__).resolve().parents[1]


def papers(release: Path, models: Sequence[str] | None = None) -> Rows:
    """The five papers' fits from an empty cache: seconds, and the peak memory of the command's main process."""
    rows = []
    for model in [name for name in PAPERS if name in (models or PAPERS)]:
        registered_class(model)().dataset("paper")  # downloaded before the clock starts
        rows.append(_side_by_side(release, "fit", model, "--data", "paper", "--seed", "1"))
        yield rows[-1]
    ours, theirs = (sum(row[name] for row in rows) for name in ("seconds", "release_seconds"))
    if len(rows) > 1:
        yield {"command": "together", "seconds": ours, "release_seconds": theirs, "ratio": ours / theirs}


def first_command(release: Path) -> Rows:
    """The README's first command, from an empty cache."""
    yield _side_by_side(release, "compare", "cay")


def warm_examples(release: Path, models: Sequence[str] | None = None) -> Rows:
    """The second fit of each example that the release has too. The first has filled the cache."""
    shared = [name for name in summaries() if (release / "models" / name.replace("-", "_")).is_dir()]
    shared += [name for name in examples.names() if (release / "zoo" / "examples" / f"{name}.toml").exists()]
    return (_side_by_side(release, "fit", name, warm=True) for name in shared if name in (models or shared))


def _side_by_side(release: Path, *words: str, warm: bool = False) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as here, tempfile.TemporaryDirectory() as there:
        runs = [
            partial(_run, tree, Path(folder), words)
            for tree, folder in ((_OURS, here), (release.resolve(), there))
        ]
        thread_map(lambda run: run("filling"), runs * warm)  # not timed, so both at once
        ours, theirs = (run("timed") for run in runs)
    row = {"command": " ".join(words), "ratio": ours["seconds"] / theirs["seconds"], **ours}
    row |= {f"release_{name}": value for name, value in theirs.items()}
    print(row, flush=True)  # the whole table takes many minutes
    return row


def _run(tree: Path, scratch: Path, words: Sequence[str], out: str) -> dict[str, Any]:
    for package in ("zoo", "kernels", "models"):  # as an installation does
        compileall.compile_dir(tree / package, quiet=1)
    command, name, *flags = words
    # Importing the zoo has set XLA's options here, and each checkout must choose its own.
    variables = in_cache(str(scratch)) | {"PYTHONPATH": str(tree), "XLA_FLAGS": ""}
    if name in examples.names():
        if not (scratch / f"{name}.toml").exists():
            timed_command(["init", name], variables, scratch)
        name += ".toml"
    seconds, peak = timed_command([command, name, *flags, "--out", out], variables, scratch)
    records = [json.loads(file.read_text("utf-8")) for file in sorted((scratch / out).rglob("run.json"))]
    return {
        "seconds": seconds,
        "gigabytes": peak,
        "converged": all(one["converged"] for one in records),
        "ess_per_second": {one["sampler"]: round(one["ess_per_second"], 1) for one in records},
    }
