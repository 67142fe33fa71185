"""Runs on a Dask scheduler whose workers are processes of their own."""

import signal
import socket
import subprocess
import sys

import pytest
from distributed import Client, LocalCluster

from quantfactor import InputError, RunError
from quantfactor.flows.runtime import cluster
from quantfactor.tasks.planning import chunks
from tests.flows import test_latent as latent, test_time as every_model
from tests.flows.projects import ROWS, prepared
from tests.workspace import Workspace, assert_identical

# It can open no data and no warehouse. The first to find the file `doom` dies with its task's results in hand.
WORKER = """
import asyncio, os, signal, sys
import distributed, duckdb, polars
from quantfactor.tasks.studies import estimate

def gather(*arguments, real=estimate.gather):
    if os.path.exists("doom"):
        os.remove("doom")
        os.kill(os.getpid(), signal.SIGKILL)
    return real(*arguments)

async def work():
    async with distributed.Worker(sys.argv[1], nthreads=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as worker:
        await worker.finished()

estimate.gather, polars.scan_parquet, duckdb.connect = gather, None, None
asyncio.run(work())
"""


def scheduler():
    return LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0")


@pytest.fixture(scope="module")
def workers(tmp_path_factory):
    """The scheduler's address, the workers' folder, and the workers."""
    folder = tmp_path_factory.mktemp("workers")
    with scheduler() as running, Client(running, set_as_default=False) as client:
        command = [sys.executable, "-c", WORKER, running.scheduler_address]
        processes = [subprocess.Popen(command, cwd=folder) for _ in range(2)]
        try:
            client.wait_for_workers(2, timeout=120)
            yield running.scheduler_address, folder, processes
        finally:
            for process in processes:
                process.kill()
                process.wait()


def test_every_model_gives_the_same_digits_on_workers(workers, tmp_path):
    here, there = (every_model.prepared(tmp_path / name, every_model.market(1), "crsp") for name in "ab")
    here.run()
    there.run(dask=workers[0])
    assert_identical(there.snapshot(), here.snapshot())


def test_workers_are_sent_the_rows_of_real_time_vintages(workers, tmp_path, monkeypatch):
    here, there = (Workspace(tmp_path / name).configure({"study": latent.STUDY}, vintages="real_time") for name in "ab")
    for workspace in (here, there):
        for n_months in (57, 60):
            workspace.write(latent.fred(latent.MACRO.levels * n_months, n_months), f"data{n_months}.csv")
    here.run()
    monkeypatch.setattr(chunks, "LEAST_CELLS", 1)
    there.run(dask=workers[0])
    assert_identical(there.snapshot(), here.snapshot())


def test_a_flow_outlives_a_worker_that_is_killed_in_a_task(workers, tmp_path, whole):
    address, folder, processes = workers
    (folder / "doom").touch()
    workspace = prepared(tmp_path, ROWS)
    result = workspace.command("run", "--dask", address)
    assert result.returncode == 0, result.stderr
    assert {process.poll() for process in processes} == {None, -signal.SIGKILL}
    assert_identical(workspace.snapshot(), whole)


def test_local_workers_give_the_same_digits_and_say_nothing(tmp_path, whole):
    workspace = prepared(tmp_path, ROWS)
    result = workspace.command("run", "--direct", "--dask", "local", "--threads", "1")
    assert (result.returncode, "distributed" in result.stderr) == (0, False), result.stderr
    assert_identical(workspace.snapshot(), whole)


def test_a_scheduler_with_no_worker_does_not_hold_the_run_for_ever(project, monkeypatch):
    monkeypatch.setattr(cluster, "WAIT_FOR_WORKERS_SECONDS", 0.3)
    with scheduler() as empty, pytest.raises(RunError, match="no worker"):
        project.run(dask=empty.scheduler_address)


def test_an_address_with_no_scheduler_is_named(project, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as unanswered, pytest.raises(InputError, match=r"No Dask scheduler answers at 127\.0\.0\.1"):
        unanswered.bind(("127.0.0.1", 0))
        project.run(dask=f"127.0.0.1:{unanswered.getsockname()[1]}")
    with pytest.raises(InputError, match='cannot be "locl"'):
        project.run(dask="locl")
