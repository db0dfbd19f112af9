import errno
import json
import os
import shutil
import signal
from pathlib import Path

import pytest
import xarray as xr

import zoo
from support.commands import TOY, refusal, zoo_command
from support.toy import Toy, table
from zoo.base.draws import FileDraws
from zoo.base.errors import Interrupted, OutdatedWarning, StorageError
from zoo.runs import fit as fit_module
from zoo.runs import folder
from zoo.runs.stored_state import StoredState
from zoo.sampling import runner
from zoo.sampling.engine import Engine
from zoo.sampling.plan import Plan

pytestmark = pytest.mark.filterwarnings("ignore::zoo.base.errors.ConvergenceWarning")
SETTINGS = {"warmup": 30, "draws": 30, "checkpoint_seconds": 0}


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.setattr(runner, "_CHUNK_SECONDS", 1e-9)  # one sweep a chunk
    monkeypatch.setattr(
        "zoo.report.page.write_page", lambda page, folder: None
    )  # most of the time, otherwise
    return tmp_path / "run"


def on_call(monkeypatch, owner, name, number, action):
    """Do `action` just before the `number`th call of a function."""
    original, calls = getattr(owner, name), []

    def counted(*args, **kwargs):
        calls.append(1)
        if len(calls) == number:
            action()
        return original(*args, **kwargs)

    monkeypatch.setattr(owner, name, counted)


def stop_at(monkeypatch, run, sweep, data="example", number=signal.SIGINT, **settings):
    on_call(monkeypatch, Engine, "_on_threads", sweep, lambda: signal.raise_signal(number))
    with pytest.raises(Interrupted, match=f"after sweep {sweep}. Go on with: zoo resume"):
        zoo.fit(Toy(), data, out=run, **SETTINGS | settings)


def assert_unbroken(fit, data="example", **settings):
    xr.testing.assert_equal(fit.tree, zoo.fit(Toy(), data, **SETTINGS | settings).tree)


@pytest.mark.parametrize(
    ("sweep", "number"), [(10, signal.SIGINT), pytest.param(45, signal.SIGTERM, marks=pytest.mark.smoke)]
)
def test_a_signal_saves_and_resume_gives_the_unbroken_draws(run, monkeypatch, sweep, number):
    stop_at(monkeypatch, run, sweep, number=number, checkpoint_seconds=1000)
    assert "zoo resume" in refusal("fit", TOY, "--out", run)
    assert "not finished" in refusal("report", run)
    assert_unbroken(zoo.resume(run, model=Toy))
    assert not (run / "checkpoint").exists()


def test_a_resumed_run_converges_at_the_same_draw(run, monkeypatch):
    with monkeypatch.context():
        stop_at(monkeypatch, run, 300, draws=None, checkpoint_seconds=1000)
    monkeypatch.setattr(runner, "_CHUNK_SECONDS", 0.5)
    assert_unbroken(zoo.resume(run, model=Toy), draws=None)


def test_a_finished_run_can_be_extended(run):
    zoo.fit(Toy(), thin=2, **SETTINGS).save(run)
    assert "30 draws a chain already" in refusal("resume", run, "--draws", 20, "--model", TOY)
    assert_unbroken(zoo.resume(run, draws=50, model=Toy), thin=2, draws=50)
    assert_unbroken(zoo.load(run), thin=2, draws=50)


def test_changed_data_are_refused(run, monkeypatch, tmp_path):
    table().to_csv(file := tmp_path / "data.csv")
    shutil.copy(file, tmp_path / "original.csv")
    stop_at(monkeypatch, run, 40, file)
    table(seed=1).to_csv(file)
    assert "data have changed" in refusal("resume", run, "--model", TOY)
    zoo_command("resume", run, "--model", TOY, "--stored-data")
    assert_unbroken(zoo.load(run), tmp_path / "original.csv")


@pytest.mark.parametrize("victim", ["state.npz", "draws-0.bin"])
@pytest.mark.parametrize(
    "damage", [lambda data: data[: len(data) // 2], lambda data: data[:200] + b"oops" + data[204:]]
)
def test_a_damaged_checkpoint_loses_nothing(run, monkeypatch, victim, damage):
    stop_at(monkeypatch, run, 45)
    file = run / "checkpoint" / victim
    file.write_bytes(damage(file.read_bytes()))
    fit = zoo.resume(run, model=Toy)
    assert "checkpoint was damaged" in fit.record["notes"][-1]
    assert_unbroken(fit)


def no_space():
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


@pytest.mark.parametrize(
    ("owner", "name", "number"),
    [(FileDraws, "_append", 20), (os, "fsync", 50), (fit_module, "write_tables", 1)],
)
def test_a_full_disk_loses_neither_the_new_run_nor_the_one_it_replaces(run, monkeypatch, owner, name, number):
    zoo.fit(Toy(), out=run, seed=9, **SETTINGS)
    on_call(monkeypatch, owner, name, number, no_space)
    with pytest.raises(StorageError, match="zoo resume"):
        zoo.fit(Toy(), out=run, force=True, **SETTINGS)
    with pytest.warns(OutdatedWarning, match="EARLIER run"):
        assert_unbroken(zoo.load(run), seed=9)
    assert_unbroken(zoo.resume(run, model=Toy))


def test_a_crash_while_files_move_into_place_is_finished_by_the_next_reader(run, monkeypatch):
    zoo.fit(Toy(), seed=9, **SETTINGS).save(run)
    on_call(monkeypatch, Path, "replace", 4, lambda: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        zoo.fit(Toy(), **SETTINGS).save(run, force=True)
    assert not (run / "run.json").exists()
    assert_unbroken(zoo.load(run))


def test_a_folder_has_one_writer(run):
    with folder.claimed(run):
        assert "Another process" in refusal("fit", TOY, "--out", run, "--force")


def test_a_newer_format_or_a_damaged_file_is_refused_in_words(run):
    zoo.fit(Toy(), out=run, **SETTINGS)
    (run / "posterior.nc").write_bytes(b"oops")
    assert "posterior.nc is missing or damaged" in refusal("report", run)
    (run / "run.json").write_text(json.dumps({"format": folder.FORMAT + 1}))
    assert "Upgrade macrozoo" in refusal("report", run)


def test_a_stored_pilot_finds_a_class_of_ours_that_has_moved():
    outline = {"tuple": [None] * len(Plan._fields), "fields": Plan._fields, "type": ["zoo.gone", "Plan"]}
    assert type(StoredState({"pilot": outline}, {}).pilot) is Plan
    foreign = outline | {"type": ["users_module", "Plan"]}
    assert type(StoredState({"pilot": foreign}, {}).pilot) is not Plan
