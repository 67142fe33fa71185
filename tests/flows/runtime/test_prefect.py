"""The flow on real Prefect servers."""

import os
import pkgutil
import signal
import socket
import subprocess
import sys
import time

import httpx
import pytest
import yaml

from quantfactor.flows.runtime.local_server import LocalServer, new_password
from quantfactor.simulate.market import simulate_market
from tests.flows.projects import eventually
from tests.test_docs import ROOT, examples
from tests.workspace import COMMAND, Workspace, assert_identical

STUDIES = {
    "tails {x}": {"model": "qr_pca", "n_factors": 1, "window": 5},
    "sort": {"model": "sort", "by": ["leverage"], "n_portfolios": 2},
}


def prepared(folder):
    return Workspace(folder).write(simulate_market(30, 9).rows).configure(STUDIES)


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    """A run with no server set, which starts and stops its own."""
    workspace = prepared(tmp_path_factory.mktemp("flow"))
    workspace.project.write_text(f'report = "report.html"\n{workspace.project.read_text()}')
    return workspace, workspace.command("run")


@pytest.fixture(scope="module")
def server(first_run):
    """A server on the records that the first run left: a client for it, and the variables that point a run at it."""
    process = LocalServer(first_run[0].folder / ".quantfactor" / "warehouse.duckdb" / "prefect", new_password())
    try:
        process.wait()
        address = process.address
        with httpx.Client(
            base_url=address, auth=tuple(process.password.split(":")), trust_env=False, timeout=60
        ) as client:
            variables = {
                "PREFECT_API_URL": address,
                "PREFECT_API_AUTH_STRING": process.password,
                "no_proxy": "127.0.0.1",
            }
            yield client, os.environ | variables
    finally:
        process.close()


def task_states(client, flow_run_id, expected):
    """The server records task runs from events, a little after they happen."""
    for _ in range(120):
        runs = client.post("/task_runs/filter", json={"flow_runs": {"id": {"any_": [flow_run_id]}}}).json()
        states = {run["name"]: run["state_type"] for run in runs}
        if states == expected:
            break
        time.sleep(0.25)
    return states


def test_a_run_on_its_own_server_gives_what_a_direct_run_gives(first_run, tmp_path):
    workspace, result = first_run
    assert result.returncode == 0, result.stderr
    assert "Starting a temporary Prefect server" in result.stderr
    direct = prepared(tmp_path)
    direct.run()
    assert_identical(workspace.snapshot(), direct.snapshot())


def test_each_step_is_a_task_run_and_the_records_outlast_the_server(first_run, server):
    client, _ = server
    [(flow_run_id,)] = first_run[0].rows("SELECT flow_run_id FROM runs")
    assert client.get(f"/flow_runs/{flow_run_id}").json()["state_type"] == "COMPLETED"
    steps = [
        "settle stocks",
        "ingest stocks",
        "validate stocks",
        "rank stocks",
        "derive stocks",
        "forecast tails {x}",
        "score-origins tails {x}",
        "score-entities tails {x}",
        "score-pool tails {x}",
        "publish warehouse.duckdb",
        "report report.html",
    ]
    steps += [f"{step} {study}" for step in ("fit-periods", "fit-windows") for study in STUDIES]
    expected = dict.fromkeys(steps, "COMPLETED")
    assert task_states(client, flow_run_id, expected) == expected


def test_the_server_needs_its_password(server):
    assert server[0].post("/flow_runs/filter", auth=None).status_code == 401


def test_bad_input_fails_the_flow_on_a_set_server_with_one_message(server, workspace):
    client, variables = server
    result = workspace.write("entity,date,ret\nA,2020-01-31,oops\n").configure().command("run", env=variables)
    assert result.returncode == 2
    assert result.stderr.startswith("data.csv, line 2")
    assert result.stderr.count("is not a number") == 1
    [newest] = client.post("/flow_runs/filter", json={"sort": "START_TIME_DESC", "limit": 1}).json()
    assert newest["state_type"] == "FAILED"
    own = {"artifacts": {"flow_run_id": {"any_": [newest["id"]]}, "key": {"any_": ["quantfactor-summary"]}}}
    assert "is not a number" in client.post("/artifacts/filter", json=own).json()[0]["data"]


def test_the_manuals_own_flow_has_ours_as_a_subflow(server, tmp_path):
    client, variables = server
    workspace = prepared(tmp_path).write(examples("docs/operation.md", "python")[-1], "monthly.py")
    subprocess.run([sys.executable, "monthly.py"], cwd=tmp_path, env=variables, check=True)
    [(flow_run_id,)] = workspace.rows("SELECT flow_run_id FROM runs")
    assert client.get(f"/flow_runs/{flow_run_id}").json()["parent_task_run_id"]


def test_serve_registers_its_cron_on_a_set_server_and_ctrl_c_pauses_it(server, tmp_path):
    client, variables = server
    command = [COMMAND, "serve", "--cron", "0 6 29 2 *", "--timezone", "Asia/Tokyo"]
    with subprocess.Popen(command, cwd=prepared(tmp_path).folder, env=variables, stdout=subprocess.PIPE) as process:
        try:
            assert process.stdout.readline().startswith(b"Serving")
            eventually(lambda: client.post("/deployments/filter").json()[0]["status"] == "READY")
            process.send_signal(signal.SIGINT)
            assert process.wait(120) == 0
        finally:
            process.kill()
    [deployment] = client.post("/deployments/filter").json()
    [schedule] = (each["schedule"] for each in deployment["schedules"])
    assert (schedule["cron"], schedule["timezone"], deployment["paused"]) == ("0 6 29 2 *", "Asia/Tokyo", True)


def test_the_deployment_file_names_the_flow_and_its_parameters():
    [deployment] = yaml.safe_load((ROOT / "prefect.yaml").read_text())["deployments"]
    flow = pkgutil.resolve_name(deployment["entrypoint"])
    assert deployment["parameters"].keys() <= flow.parameters.properties.keys()


def test_a_set_server_that_does_not_answer_is_named(tmp_path):
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{unanswered.getsockname()[1]}"
        result = prepared(tmp_path).command("run", env=os.environ | {"PREFECT_API_URL": f"http://{address}/api"})
    assert result.returncode == 2
    assert f"{address}, set by PREFECT_API_URL, does not answer" in result.stderr
