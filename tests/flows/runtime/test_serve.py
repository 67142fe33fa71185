"""`quantfactor serve`, with its real server, scheduler and runs."""

import os
import re
import signal
import socket
import subprocess
from contextlib import contextmanager, suppress

import duckdb
import httpx
import psutil
import pytest

from quantfactor import InputError
from quantfactor.flows.job import Options
from quantfactor.flows.runtime.serve_state import find_server
from quantfactor.flows.serving import serve
from quantfactor.flows.status import status
from tests.flows.projects import EARLIER, NEWEST, ROWS, eventually
from tests.workspace import COMMAND, assert_identical

COUNT = "SELECT count(*) FROM observations"


@contextmanager
def serving(workspace, *arguments):
    """The process, and a client of its server."""
    command = [COMMAND, "serve", *arguments]
    with subprocess.Popen(command, cwd=workspace.folder, stdout=subprocess.PIPE, text=True) as process:
        try:
            root, file = re.match(
                r"The UI is at (\S+), and its password is in (.*)", process.stdout.readline()
            ).groups()
            assert process.stdout.readline().startswith("Serving")
            assert os.stat(file).st_mode & 0o777 == 0o600  # noqa: PTH116
            _, password = find_server(workspace.folder / ".quantfactor" / "warehouse.duckdb")
            with httpx.Client(base_url=root, auth=tuple(password.split(":")), trust_env=False, timeout=60) as client:
                yield process, client
        finally:
            kill(family(process) if process.poll() is None else [])


def family(process):
    return [psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)]


def kill(processes):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()


def are_gone(processes):
    """A process shows as a zombie once its main thread has ended, while another thread may still hold its locks."""
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            if process.status() != psutil.STATUS_ZOMBIE or process.num_threads() > 1:
                return False
    return True


def runs(client, state):
    return client.post("api/flow_runs/filter", json={"flow_runs": {"state": {"type": {"any_": [state]}}}}).json()


def test_a_schedule_publishes_under_a_reader_and_outlives_a_kill_of_everything(project, whole):
    """A file that is held open keeps a run waiting, so that the kill and the SIGTERM each find one under way."""
    with (
        (project.folder / "data_new.csv").open("w") as unfinished,
        serving(project, "--interval", "3", "--port", "0") as (process, client),
    ):
        unfinished.write(NEWEST.write_csv())
        eventually(lambda: list(project.folder.glob(".quantfactor/*/draft.json")))
        [killed] = runs(client, "RUNNING")
        everything, port = family(process), client.base_url.port
        kill(everything)
        eventually(lambda: are_gone(everything))
    assert (status(project.project).state, status(project.project).is_served) == ("failed", False)

    with (
        duckdb.connect(project.warehouse, read_only=True) as reader,
        serving(project, "--interval", "3", "--port", str(port)) as (process, client),
    ):
        [completed, *_] = eventually(lambda: runs(client, "COMPLETED"))
        assert reader.sql(COUNT).fetchall() == [(len(EARLIER),)]
        reader.close()
        assert_identical(project.snapshot(), whole)
        assert [run["id"] for run in runs(client, "CRASHED")] == [killed["id"]]
        assert runs(client, "CANCELLED")
        own = {"artifacts": {"flow_run_id": {"any_": [completed["id"]]}}}
        artifacts = {each["key"]: each["data"] for each in client.post("api/artifacts/filter", json=own).json()}
        assert artifacts["quantfactor-progress"] == 100
        assert f"\n    Dataset stocks: {len(ROWS)} rows" in artifacts["quantfactor-summary"]

        assert "<html" in client.get("/", headers={"Accept": "text/html"}, follow_redirects=True).text
        assert client.post("api/flow_runs/filter", auth=None).status_code == 401
        foreign = client.post("api/flow_runs/filter", headers={"Origin": "http://other.example"})
        assert "access-control-allow-origin" not in foreign.headers

        manual = project.command("run")
        assert "Using the server of `quantfactor serve`" in manual.stderr
        number = re.search(r"Run (\d+) is published", manual.stdout)[1]
        [(flow_run,)] = project.rows(f"SELECT flow_run_id FROM runs WHERE run_id = {number}")
        assert client.get(f"api/flow_runs/{flow_run}").json()["deployment_id"] is None
        overlaps = "FROM runs a, runs b WHERE a.run_id < b.run_id AND a.finished_at > b.started_at"
        assert not project.rows(overlaps)

        with (project.folder / "data_next.csv").open("w"):
            eventually(lambda: status(project.project).is_running)
            everything = family(process)
            process.send_signal(signal.SIGTERM)
            assert process.wait(120) == 0
        eventually(lambda: are_gone(everything), 20)
        assert "completed.\nThis run went on" in process.stdout.read()


def test_a_busy_port_is_named(project):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(InputError, match=f"Port {port} .* already in use. Choose another with --port"):
            serve(project.project, Options(), "0 6 * * *", None, None, port)


@pytest.mark.parametrize(
    ("schedule", "message"),
    [
        ((None, None, None), "Give one of --cron and --interval"),
        (("0 6 * * *", 60, None), "Give one of --cron and --interval"),
        (("daily", None, None), '--cron cannot be "daily"'),
        ((None, float("nan"), None), "--interval is in seconds"),
        (("0 6 * * *", None, "America/NewYork"), 'Did you mean "America/New_York"'),
    ],
)
def test_a_bad_schedule_is_refused_before_a_server_starts(project, schedule, message):
    with pytest.raises(InputError, match=message):
        serve(project.project, Options(), *schedule, 0)
    assert not list(project.folder.glob(".quantfactor/*/server"))
