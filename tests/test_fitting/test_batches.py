import contextlib
import os
import socket
import subprocess
import sys
import threading
import time

import jax
import pandas as pd
import pytest
from distributed import Client
from numpy.testing import assert_allclose

import fitting
from benchmarks.speed.batch import varied_rows
from fitting import InputError
from fitting.base.errors import WorkersKilled
from fitting.running.workers import run_jobs
from tests.helpers import SMALL, small_table

RATES = (0.008, 0.010, 0.012, 0.014)


@pytest.fixture
def plate(tmp_path):
    files = [tmp_path / f"well_{index}" / "data.csv" for index in range(len(RATES))]
    for seed, (file, rate) in enumerate(zip(files, RATES)):
        file.parent.mkdir()
        small_table(seed, rate).to_csv(file, index=False)
    return files


@pytest.mark.slow
def test_batch_compiles_once_survives_a_bad_file_and_skips_finished_ones(tmp_path, plate, caplog):
    plate[2].write_text("time,lower\n1,2\n")
    fitting.fit(plate[0], SMALL)
    with jax.log_compiles():
        table = fitting.fit_batch(plate, SMALL, out=tmp_path / "out")
    assert "Compiling" not in caplog.text
    assert list(table["status"]) == ["fitted", "fitted", "failed", "fitted"]
    assert "column 'count' is missing" in table["message"][2]

    small_table(2, RATES[2]).to_csv(plate[2], index=False)
    small_table(9, RATES[3]).to_csv(plate[3], index=False)
    fitting.fit_batch(plate, SMALL, out=tmp_path / "out")
    again = pd.read_csv(tmp_path / "out" / "summary.csv")
    assert list(again["status"]) == ["skipped", "skipped", "fitted", "fitted"]
    assert_allclose(again["division_rate"], RATES, rtol=0.04)


WITHOUT_THE_PACKAGE = "import sys; sys.modules['fitting'] = None; from dask.cli import run_cli; run_cli()"


@contextlib.contextmanager
def cluster(tmp_path, workers=2, restart="--no-nanny", worker_start=("-m", "dask")):
    """A scheduler that lacks this package, and workers, on loopback."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    address = f"tcp://127.0.0.1:{port}"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    commands = [["-c", WITHOUT_THE_PACKAGE, "scheduler", "--port", str(port)]]
    commands += [[*worker_start, "worker", address, "--nthreads", "1", restart]] * workers
    processes = [
        subprocess.Popen([sys.executable, *command, *local], cwd=tmp_path, stderr=subprocess.DEVNULL)
        for command in commands
    ]
    try:
        with Client(address, timeout=60, set_as_default=False) as client:
            client.wait_for_workers(workers, timeout=60)
            yield address, client, processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.fixture
def two_workers(tmp_path):
    with cluster(tmp_path) as running:
        yield running


@pytest.mark.slow
def test_a_cluster_survives_the_death_of_a_worker(tmp_path, plate, two_workers):
    address, client, (_, victim, _) = two_workers

    def kill_when_both_are_busy():
        deadline = time.monotonic() + 60
        while time.monotonic() < deadline:
            if all(client.processing().values()):
                victim.kill()
                return
            time.sleep(0.02)

    killer = threading.Thread(target=kill_when_both_are_busy)
    killer.start()
    table = fitting.fit_batch(plate, SMALL, out=tmp_path / "out", scheduler=address)
    killer.join()
    assert victim.poll() is not None
    assert_allclose(table["division_rate"], RATES, rtol=0.04)

    rows = varied_rows(200)
    remote = fitting.simulate_batch("paper", rows, scheduler=address, memory_mb=2)
    assert_allclose(remote["probability"], fitting.simulate_batch("paper", rows)["probability"], atol=1e-6)


@pytest.mark.slow
def test_a_plan_is_checked_on_a_cluster_as_here(two_workers):
    design = {"times": [24, 48, 72], "replicates": 2, "counts": True, "check": 4}
    here, there = (fitting.plan("constant", **design, scheduler=own) for own in (None, two_workers[0]))
    assert_allclose(there.tables["check"]["spread"], here.tables["check"]["spread"], rtol=1e-4)


def test_a_scheduler_that_is_not_there(plate, tmp_path, monkeypatch):
    monkeypatch.setattr("fitting.running.cluster._CONNECT_SECONDS", 1)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="no Dask scheduler"):
            fitting.fit_batch(
                plate, SMALL, out=tmp_path / "out", scheduler=f"tcp://127.0.0.1:{unused.getsockname()[1]}"
            )


@pytest.mark.slow
@pytest.mark.parametrize(("lost", "message"), [(0, "scheduler at .* was lost"), (1, "has no worker")])
def test_losing_the_scheduler_or_the_last_worker_keeps_finished_work(tmp_path, plate, monkeypatch, lost, message):
    monkeypatch.setattr("fitting.running.cluster._PATIENCE_SECONDS", 1)
    out = tmp_path / "out"
    with cluster(tmp_path, workers=1) as (address, _, processes):

        def kill_after_the_first_fit():
            while not list(out.glob("*/result.json")) and processes[lost].poll() is None:
                time.sleep(0.02)
            processes[lost].kill()

        threading.Thread(target=kill_after_the_first_fit, daemon=True).start()
        with pytest.raises(InputError, match=f"{message}.*Finished work is kept"):
            fitting.fit_batch(plate, SMALL, out=out, scheduler=address)
    assert {"skipped", "fitted"} == set(fitting.fit_batch(plate, SMALL, out=out)["status"])


@pytest.mark.slow
def test_a_job_that_kills_its_workers_fails_alone(tmp_path):
    def squared_or_fatal(number):
        return os._exit(1) if number == 2 else number**2

    with cluster(tmp_path, workers=1, restart="--nanny") as (address, _, _):
        outcomes = dict(run_jobs(squared_or_fatal, [(number,) for number in range(4)], address))
    assert isinstance(outcomes.pop((2,)), WorkersKilled)
    assert outcomes == {(0,): 0, (1,): 1, (3,): 9}


@pytest.mark.slow
def test_workers_without_this_version_are_refused(tmp_path):
    with (
        cluster(tmp_path, workers=1, worker_start=("-c", WITHOUT_THE_PACKAGE)) as (address, _, _),
        pytest.raises(InputError, match=r"must run this same dlsp-jax .* has no dlsp-jax"),
    ):
        list(run_jobs(abs, [(1,)], address))
