"""What MLflow holds, and that it holds it once whatever goes wrong."""

import base64
import json
import shutil
import signal
import subprocess
import sys

import pytest
import scipy.stats
from support.command import Background, in_process
from support.project import SEEDS, client, logged, undisturbed

DIES_AFTER_THE_COMMIT = """
import os, signal, sys
from pathlib import Path
from sparse_bsde.pipeline.tracking import ledger, service

finish = ledger.Ledger.finish

def die(self, entries):
    if any(entry.outcome for entry in entries.values()):
        os.kill(os.getpid(), signal.SIGKILL)
    finish(self, entries)

ledger.Ledger.finish = die
service.Service(Path(sys.argv[1]), None).run()
"""


def test_what_a_sweep_logs_and_what_deleting_things_does(project):
    """One test, because each step needs the store that the last one left."""
    store, sweep = project.store, project.sweep("executor=inline")
    project.give_store()
    project.cue("raise", 2)
    assert in_process(*sweep).returncode == 1
    runs = logged(store, project.name)
    by_name = {run.info.run_name: run for kind in runs.values() for run in kind}

    child = by_name["custom d=2 direct hat problem.scale=3 seed=1"]
    expected = {"method": "direct", "problem.dim": "2", "basis.level": "2", "method.rates.y.alpha": "0.9"}
    assert expected.items() <= child.data.params.items()
    assert {"runtime_s", "compile_s", "terminal_loss", "error_sampling"} <= child.data.metrics.keys()
    assert json.loads(child.data.tags["config"])["method"]["samples"] == 200
    assert {"version.code", "version.numba", "version.ray", "version.sparse-bsde"} <= child.data.tags.keys()
    curve = client(store).get_metric_history(child.info.run_id, "curve_y0")
    assert 10 < len(curve) <= 30 and max(curve, key=lambda m: m.step).value == child.data.metrics["y0"]

    values = [undisturbed()[3, seed][0] for seed in SEEDS]
    interval = scipy.stats.ttest_1samp(values, 0).confidence_interval(0.95)
    parent = by_name["custom d=2 direct hat problem.scale=3"].data.metrics
    assert (parent["y0_ci_low"], parent["y0_ci_high"]) == pytest.approx(tuple(interval), rel=1e-10)

    failed = by_name["custom d=2 direct hat problem.scale=2 seed=0"]
    assert failed.info.status == "FAILED" and "the market is closed" in failed.data.tags["traceback"]
    assert by_name["custom d=2 direct hat problem.scale=2"].info.status == "FAILED"
    assert "report.html" in {file.path for file in client(store).list_artifacts(by_name["report"].info.run_id)}

    # The failed runs are replaced, under a parent that was deleted meanwhile.
    project.clear_cues()
    client(store).delete_run(failed.data.tags["mlflow.parentRunId"])
    assert in_process(*sweep).returncode == 0
    project.assert_undisturbed(store)

    # Restoring the experiment must not bring the replaced runs back.
    client(store).delete_experiment(child.info.experiment_id)
    shutil.rmtree(project.results / "mlflow")  # and the ledger is lost too
    again = in_process(*sweep)
    assert again.returncode == 0 and "had been deleted" in again.stderr
    project.assert_undisturbed(store)
    assert child.info.run_id in {run.info.run_id for run in logged(store, project.name)["seed"]}


def test_sigkill_in_the_middle_of_logging(project, relay, mlflow_server, monkeypatch):
    sweep = project.sweep("executor=inline", f"tracking.uri={relay.uri}")
    # A parent is created and the client never learns of it; then a child is filled and never closed.
    for request, after in (("runs/create", 0), ("runs/log-batch", 1)):
        relay.swallow(request, after)
        with Background(*sweep) as running:
            running.until(relay.swallowed.is_set)
            running.kill_all()
        runs = logged(mlflow_server.uri, project.name)
        assert "RUNNING" in {run.info.status for run in runs["seed" if after else "configuration"]}

    assert in_process(*sweep).returncode == 0
    project.assert_undisturbed(mlflow_server.uri)

    # The same runs under another spelling of their file, by a user whose password is in the environment.
    monkeypatch.setenv("MLFLOW_TRACKING_PASSWORD", "open sesame")
    relay.authorizations.clear()
    done = in_process(*(word.replace("=equation", "=./equation").replace("//", "//ada@") for word in sweep), "--force")
    assert "warning" not in done.stderr and f"MLflow  {relay.uri}/#/experiments/" in done.stdout
    assert relay.authorizations == {"Basic " + base64.b64encode(b"ada:open sesame").decode()}
    project.assert_undisturbed(mlflow_server.uri)


def test_sigkill_between_the_commit_to_sqlite_and_the_ledger(project):
    project.give_store()
    assert in_process(*project.sweep("executor=inline", "tracking=none")).returncode == 0
    command = [sys.executable, "-P", "-c", DIES_AFTER_THE_COMMIT, project.results]
    with subprocess.Popen(command, stdin=subprocess.PIPE) as uploader:
        assert uploader.wait(120) == -signal.SIGKILL
    before = {run.info.run_id for run in logged(project.store, project.name)["seed"]}

    assert in_process("sync").returncode == 0
    project.assert_undisturbed(project.store)
    runs = logged(project.store, project.name)
    assert before == {run.info.run_id for run in runs["seed"]}

    # Then some are deleted, and others deleted for good, as by `mlflow gc`.
    for run in (runs["seed"][0], runs["configuration"][0]):
        client(project.store).delete_run(run.info.run_id)
    for run in (runs["seed"][1], runs["configuration"][1], runs["report"][0]):
        client(project.store)._tracking_client.store._hard_delete_run(run.info.run_id)
    done = in_process("sync")
    assert done.returncode == 0 and "5 runs of" in done.stderr
    project.assert_undisturbed(project.store)


def test_the_server_is_down_at_the_start_and_credentials_go_nowhere_else(project, relay, mlflow_server):
    uri = relay.uri.replace("//", "//ada:s3cr%40t-phrase@")
    sweep = project.sweep("executor=inline", f"tracking.uri={uri}")
    relay.down()
    down = in_process(*sweep)
    assert down.returncode == 0 and "sparse-bsde sync" in down.stderr and "refused" in down.stderr
    project.assert_undisturbed()

    relay.up()
    relay.turn_away(1, "X-Unheeded")  # which only pauses between the last attempts can outlast
    synced = in_process("sync", project.name, f"tracking.uri={uri}")
    assert synced.returncode == 0
    project.assert_undisturbed(mlflow_server.uri)
    assert relay.authorizations == {"Basic " + base64.b64encode(b"ada:s3cr@t-phrase").decode()}

    shown = [down, synced, in_process(*sweep, "--cfg", "job")]
    assert all("s3cr" not in done.stdout + done.stderr for done in shown)
    assert all(b"s3cr" not in path.read_bytes() for path in project.folder.rglob("*") if path.is_file())
    assert "s3cr" not in str(logged(mlflow_server.uri, project.name))


def test_the_server_hangs_then_goes_away_midway(project, relay, mlflow_server):
    project.cue("hold", 3)
    relay.swallow("runs/create", after=2)
    sweep = project.sweep("executor=inline", f"tracking.uri={relay.uri}")
    with Background(*sweep, env={"MLFLOW_HTTP_REQUEST_TIMEOUT": "3"}) as running:
        running.until(relay.swallowed.is_set)
        relay.down()
        project.clear_cues()
        assert running.wait() == 0 and "sparse-bsde sync" in running.output
    project.assert_undisturbed()
    assert 0 < len(logged(mlflow_server.uri, project.name)["seed"]) < 6
    assert in_process("sync").returncode == 1

    relay.up()
    relay.turn_away(2)
    assert in_process("sync").returncode == 0  # to the server that the sweep used
    assert relay.turned_away == 1
    project.assert_undisturbed(mlflow_server.uri)
