import json
import os
import signal
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import zoo
from support import ROOT
from support.commands import refusal, zoo_command, zoo_json
from support.executors import InThisThread
from support.fragile import Fragile
from support.toy import table
from zoo.batches.executors import LocalProcesses, dask_executor
from zoo.batches.running import FailedFitWarning
from zoo.cli.flags import grid_axis
from zoo.runs.checkpoint import Checkpoint

pytestmark = pytest.mark.filterwarnings("ignore::zoo.base.errors.ConvergenceWarning")
FRAGILE = f"{ROOT / 'tests' / 'support' / 'fragile.py'}:Fragile"
SHORT = {"draws": 40, "warmup": 30, "reports": False}


def batch(data=None, **arguments):
    return zoo.batch(Fragile(), data, **SHORT | {"executor": InThisThread()} | arguments)


def test_each_fit_of_a_grid_is_the_fit_that_would_run_alone():
    with ThreadPoolExecutor(2) as threads:
        result = batch(grid={"seed": [1, 2], "chains": [2, 3]}, executor=threads)
    assert result.fits[["seed", "chains"]].to_numpy().tolist() == [[1, 2], [1, 3], [2, 2], [2, 3]]
    alone = zoo.fit(Fragile(), seed=2, chains=2, draws=40, warmup=30).summary()
    rows = result.table.query("seed == 2 and chains == 2").set_index("parameter")
    assert_frame_equal(rows[["mean", "q05", "r_hat"]], alone[["mean", "q05", "r_hat"]], check_exact=True)


def test_windows_grow_or_roll():
    growing = batch(windows={"first": "2004Q3"}).fits
    assert growing[["end", "results.rows"]].to_numpy().tolist() == [["2004Q3", 19], ["2004Q4", 20]]
    rolling = batch(windows={"first": 2001, "last": "2003Q4", "step": 3, "length": 8}, dry_run=True).fits
    assert list(rolling["start"] + " " + rolling["end"]) == [
        "2000Q1 2001Q4",
        "2000Q4 2002Q3",
        "2001Q3 2003Q2",
    ]


def test_a_simulation_study_sets_the_truth_beside_the_estimates():
    result = batch(simulations={"count": 3, "fix": {"sd": 0.5}}, grid={"fix.mean": [-1.0, 1.0]})
    means = result.table.query("parameter == 'mean'")
    assert list(means["truth"]) == list(means["fix.mean"]) == [-1] * 3 + [1] * 3
    assert means["mean"].nunique() == 6
    assert (np.abs(means["mean"] - means["truth"]) < 5 * means["sd"]).all()
    own, found = means.iloc[:3], result.coverage.loc[-1.0, "mean"]
    assert found["bias"] == pytest.approx(own["mean"].mean() + 1)
    assert found["rmse"] == pytest.approx(np.sqrt(((own["mean"] + 1) ** 2).mean()))
    assert found["coverage"] == ((own["q05"] <= -1) & (own["q95"] >= -1)).mean()


def test_a_rerun_skips_what_is_finished_and_notices_what_changed(tmp_path):
    def jobs_run(data, **arguments):
        executor = InThisThread()
        batch(data, out=tmp_path, executor=executor, **{"grid": {"seed": [1, 2]}} | arguments)
        return executor.jobs

    assert [jobs_run(table()), jobs_run(table(), cores=1)] == [2, 0]
    first = (tmp_path / "results.csv").read_text()
    for changed in ({"data": table(1)}, {"draws": 41}, {"grid": {"seed": [1]}}):
        with pytest.raises(zoo.InputError, match=r"another batch.*--force"):
            jobs_run(**{"data": table()} | changed)
    assert (tmp_path / "results.csv").read_text() == first
    assert jobs_run(table(), grid={"seed": [1, 2, 3]}) == 1
    assert [jobs_run(table(1), force=True), jobs_run(table(), force=True)] == [2, 2]
    next(tmp_path.glob(f"runs/{pd.read_csv(tmp_path / 'fits.csv')['fit'][0]}/posterior.nc")).write_bytes(b"")
    assert jobs_run(table()) == 1
    for outcome in tmp_path.glob("runs/*/outcome.json"):
        outcome.write_text('{"fit"')
    assert jobs_run(table()) == 2
    assert (tmp_path / "results.csv").read_text() == first


def test_an_interrupted_fit_is_resumed(tmp_path, monkeypatch):
    save, counts = Checkpoint.save, []

    def save_and_stop(self, state, draws):
        save(self, state, draws)
        counts.append(int(state.arrays["chains.clock.iteration"][0]))
        if len(counts) == 2:
            raise KeyboardInterrupt

    monkeypatch.setattr(Checkpoint, "save", save_and_stop)
    with pytest.raises(KeyboardInterrupt, match="Stopped after 0 of 1 fits"):
        batch(out=tmp_path, checkpoint_seconds=0)
    resumed = batch(out=tmp_path)
    assert counts[2] == counts[1] > 0
    assert_frame_equal(resumed.table, batch().table)
    assert resumed.load(0).record["draws"] == 40


def test_a_failed_fit_does_not_stop_the_rest():
    with pytest.warns(FailedFitWarning, match="1 of 2 fits failed"):
        result = batch(grid={"trouble": ["raise", "none"]})
    assert list(result.table["status"]) == ["failed", "done", "done"]
    assert result.table["error"].iloc[0] == "ZeroDivisionError: planted"


@pytest.mark.filterwarnings("ignore::zoo.batches.running.FailedFitWarning")
def test_data_that_the_model_refuses_fail_their_fit_alone():
    grid = {"data": [table().rename(columns={"y": "z"}), table()]}
    assert list(batch(grid=grid, dry_run=True).fits["status"]) == ["failed", "waiting"]
    fits = batch(grid=grid).fits
    assert fits[["data", "status"]].to_numpy().tolist() == [
        ["DataFrame 1", "failed"],
        ["DataFrame 2", "done"],
    ]
    assert "'y'" in fits["error"].iloc[0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"grid": {"width": [1, "x"], "sampler": ["fast", "nut"]}}, "(?s)mean 'nuts'.*width = x.*and 1 more"),
        ({"grid": {"widht": [1, 2]}}, "Did you mean 'width'"),
        ({"grid": {"width": 2}}, "must be a list"),
        ({"grid": {"width": [2, 2]}}, "twice"),
        ({"grid": {"seed": range(1000), "chains": range(1, 1000)}}, "limit is 100,000"),
        ({"data": table().rename(columns={"y": "z"}), "windows": "2004Q1"}, "and 3 more.*'y'"),
        ({"grid": {"fix.sd": [1, 2]}}, "no simulations"),
        ({"windows": "2030Q1"}, "data run from 2000Q1 to 2004Q4"),
        ({"windows": {"first": "2001Q1", "length": 6}}, "would begin before"),
        ({"simulations": {"count": 2, "fix": {"sdd": 1}}}, "Did you mean 'sd'"),
        ({"workers": 2}, "Choose one of"),
    ],
)
def test_bad_specifications_are_reported_before_anything_starts(arguments, message, tmp_path):
    executor = InThisThread()
    with pytest.raises(zoo.InputError, match=message):
        batch(out=tmp_path / "batch", executor=executor, **arguments)
    assert not executor.jobs
    assert not (tmp_path / "batch").exists()


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("2, 4", [2, 4]),
        ("[2,4]", [2, 4]),
        ("gibbs,fast", ["gibbs", "fast"]),
        ("[a,y],[a]", [["a", "y"], ["a"]]),
        ('Beta(2, 3),"x,y"', ["Beta(2, 3)", "x,y"]),
    ],
)
def test_a_grid_flag_is_read_as_typed(text, values):
    assert grid_axis(f"key={text}") == ("key", values)


def test_flags_are_laid_over_a_batch_file_whose_paths_are_its_own(tmp_path):
    for seed in range(2):
        table(seed).to_csv(tmp_path / f"{seed}.csv")
    lines = [f"model = '{FRAGILE}'", "out = 'here'", "[grid]", 'data = ["0.csv", "1.csv"]', "seed = [1]"]
    (tmp_path / "many.toml").write_text(
        "\r\n".join([*lines, "[windows]", "first = 2003"]), encoding="utf-8-sig"
    )
    found = zoo_json("batch", tmp_path / "many.toml", "--grid", "seed=3,4", "--window-step", 4, "--dry-run")
    assert (found["waiting"], found["out"]) == (8, str(tmp_path / "here"))
    assert [found["fits"][-1][key] for key in ("data", "seed", "end")] == ["1.csv", 4, "2004Q4"]
    assert "zoo batch" in refusal("fit", tmp_path / "many.toml")


def test_another_folder_is_not_written_over(tmp_path):
    (tmp_path / "results.csv").write_text("mine")
    with pytest.raises(zoo.InputError, match="not a batch's folder"):
        batch(out=tmp_path)
    assert (tmp_path / "results.csv").read_text() == "mine"


def test_ctrl_c_stops_the_running_process_and_starts_no_other():
    executor = LocalProcesses(1)
    assert executor.submit(os.getpid).result() == executor.submit(os.getpid).result() != os.getpid()
    running, waiting = executor.submit(time.sleep, 600), executor.submit(int)
    while not running.running():
        time.sleep(0.01)
    with pytest.raises(KeyboardInterrupt), executor:
        raise KeyboardInterrupt
    assert running.exception(timeout=60) is not None
    assert waiting.cancelled()


@pytest.mark.slow
def test_local_processes_outlive_a_crash(tmp_path):
    flags = ["--grid", "trouble=crash,none", "--draws", 40, "--warmup", 30, "--workers", 1, "--out", tmp_path]
    assert (
        "Fit 1 failed: RuntimeError: Its process died" in zoo_command("batch", FRAGILE, *flags, code=1).stdout
    )
    found = pd.read_csv(tmp_path / "results.csv", float_precision="round_trip")
    assert list(found["status"]) == ["failed", "done", "done"]
    assert list(found["mean"][1:]) == list(batch().table["mean"])
    assert len(list(tmp_path.glob("runs/*/report.html"))) == 1


@pytest.mark.slow
def test_a_scheduler_that_is_not_there_is_a_plain_error(monkeypatch, tmp_path):
    monkeypatch.setattr("zoo.batches.executors._SECONDS_TO_CONNECT", 0.2)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        for scheduler in (address, str(tmp_path / "scheduler.json")):
            with pytest.raises(zoo.InputError, match="Cannot reach a Dask scheduler"):
                batch(executor=None, scheduler=scheduler)


@pytest.mark.slow
def test_a_dask_cluster_gives_the_local_result_although_a_worker_is_killed(tmp_path):
    from distributed import LocalCluster

    mark = tmp_path / "stalled"
    study = SHORT | {"grid": {"trouble": ["stall", "none"]}, "simulations": 2, "checkpoint_seconds": 0}
    model = Fragile(mark=str(mark))
    loopback = {"host": "127.0.0.1", "dashboard_address": None}
    loopback["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}  # its health page, which is always on
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster,
        ThreadPoolExecutor(1) as thread,
    ):
        running = thread.submit(
            zoo.batch, model, scheduler=cluster.scheduler_address, out=tmp_path / "dask", **study
        )
        while not ((mark.exists() and mark.read_text()) or running.done()):
            time.sleep(0.1)
        stalled = int(mark.read_text())
        assert stalled in [worker.pid for worker in cluster.workers.values()]
        os.kill(stalled, getattr(signal, "SIGKILL", signal.SIGTERM))
        remote = running.result(timeout=500)
        late = tmp_path / "scheduler.json"
        threading.Timer(0.3, late.write_text, [json.dumps({"address": cluster.scheduler_address})]).start()
        with dask_executor(str(late)) as executor:
            assert executor.submit(abs, -1).result(timeout=100) == 1
    assert remote.counts["done"] == 4
    assert_frame_equal(remote.table, zoo.batch(model, workers=2, **study).table, check_exact=True)
