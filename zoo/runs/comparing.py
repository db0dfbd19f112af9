"""A comparison in a folder: a run with checkpoints for each sampler, and a report of them all."""

from collections.abc import Sequence
from pathlib import Path

from zoo.base.errors import InputError, Interrupted, listed
from zoo.contract.settings import Settings
from zoo.runs import folder, store
from zoo.runs.case import Case
from zoo.runs.checkpoint import Checkpoint
from zoo.runs.comparison import Comparison, publish_comparison
from zoo.runs.derived import mark_outdated
from zoo.runs.destination import compared_samplers, comparison_of, require_free_for_comparison
from zoo.runs.fit import Fit
from zoo.runs.record import request_of
from zoo.runs.running import require_plausible, run_to_the_end
from zoo.sampling.plan import require_few_enough_draws


def compare_in_folder(
    case: Case, settings: Settings, names: Sequence[str], path: Path, force: bool
) -> Comparison:
    """Begin a comparison, or go on with the same one if it was interrupted."""
    each = {name: settings.updated({"sampler": name}) for name in names}
    for one in each.values():
        require_few_enough_draws(case.model, one)
    _ = case.problem
    request = request_of(case, settings) | {"samplers": list(names)}
    with folder.claimed(path):
        if not force and Checkpoint(path).holds(request):
            return finish(case, settings, path)
        earlier = require_free_for_comparison(path, names, force)
        require_plausible(case)
        # Every run begins now, so that none of an earlier comparison can pass for one of these.
        for name, one in each.items():
            with folder.claimed(path / name):
                Checkpoint(path / name).begin(request_of(case, one), case.tables)
        Checkpoint(path).begin(request | {"replaces": sorted(earlier)}, case.tables)
        try:
            return finish(case, settings, path)
        except InputError:
            first = path / names[0]
            if folder.is_unfinished(first) and Checkpoint(first).latest()[0] is None:  # nothing to resume
                for name in names:
                    Checkpoint(path / name).remove()
                    folder.remove_if_empty(path / name)
                Checkpoint(path).remove()
            raise


def finish(case: Case, settings: Settings, path: Path) -> Comparison:
    """Run what is left of the comparison that was begun in a claimed folder."""
    fits: dict[str, Fit] = {}
    try:
        for name in Checkpoint(path).header()["samplers"]:
            fits[name] = run_to_the_end(case, settings.updated({"sampler": name}), path / name)
        comparison = Comparison(fits)
        publish_comparison(comparison, path, compared_samplers(path))
    except KeyboardInterrupt:
        done = f"{listed(fits)} finished" if fits else "no sampler finished"
        raise Interrupted(f"Stopped and saved, with {done}. Go on with: zoo resume {path}") from None
    return comparison


def refresh_comparison_of(run: Path, fit: Fit) -> None:
    """Bring the report of the finished comparison that lists a run up to date."""
    path = comparison_of(run)
    record = path and not folder.is_unfinished(path) and folder.our_record(path, folder.COMPARISON)
    if not (path and record) or record["samplers"][run.resolve().name]["draws"] == fit.record["draws"]:
        return
    try:
        with folder.claimed(path):
            fits = {name: store.read(path / name, case=fit.case) for name in record["samplers"]}
            if compared_samplers(path) != set(fits):
                raise InputError("Another fit has taken a sampler's place.")
            publish_comparison(Comparison(fits), path, ())
    except InputError:
        mark_outdated(path, folder.COMPARISON, run)
