"""A real head with real workers. The tests share the head, and the last one kills it."""

import itertools
import json
import os
import shlex
import shutil
import signal
import socket
from pathlib import Path

import psutil
import pytest
from support.command import COMMAND, Background, in_process, living, sparse_bsde
from support.project import undisturbed
from support.servers import ISOLATED, LOOPBACK, Cluster, can_isolate, free_port

from sparse_bsde import conf, pipeline, solver
from sparse_bsde.pipeline.execute import nodes
from sparse_bsde.solver import InputError
from sparse_bsde.solver.compiling.cache import cache_root


@pytest.fixture(scope="module")
def cluster():
    with Cluster() as cluster:
        yield cluster


@pytest.fixture(scope="module")
def node(cluster):
    return cluster.worker("--num-cpus=2", "--memory=4000000000")


def on(cluster, project, *more, **grid):
    return project.sweep(f"executor.address={cluster.address}", "tracking=none", *more, **grid)


def records(project):
    return [json.loads(data)["record"] for data in project.stored().values()]


def test_other_code_is_refused_and_a_dead_nodes_runs_move(cluster, project, tmp_path):
    """At first the only node has other code. Then a good one joins and dies; then another joins."""
    for package in (conf, pipeline, solver):
        shutil.copytree(package.__path__[0], tmp_path / "other" / package.__name__.replace(".", "/"))
    with open(tmp_path / "other/sparse_bsde/solver/solving.py", "a") as file:
        file.write("EDITED = True\n")
    stale = cluster.worker("--num-cpus=2", env={"PYTHONPATH": str(tmp_path / "other")})

    project.cue("hold", 2)
    with Background(*on(cluster, project, "executor.wait=200"), env=cluster.env) as sweep:
        sweep.until(lambda: "no node with a CPU and the same code" in sweep.output)
        assert "has other code" in sweep.output and not project.stored()
        (project.folder / "equation.py").unlink()  # no worker reads the driver's files

        doomed = cluster.worker("--num-cpus=1")
        sweep.until(project.reached)
        assert psutil.Process(project.reached()[0]) in doomed.family()
        doomed.kill_all()
        project.clear_cues()
        heir = cluster.worker("--num-cpus=1")
        assert sweep.wait() == 0, sweep.output
    stale.kill_all()
    heir.kill_all()
    project.assert_undisturbed()


def test_a_run_that_ray_kills_for_its_memory_fails_in_the_end(cluster, project):
    always_full = {"RAY_memory_usage_threshold": "0.0001", "RAY_memory_monitor_refresh_ms": "100"}
    starved = cluster.worker("--num-cpus=1", env=always_full)
    project.cue("hold", 1)
    done = sparse_bsde(*on(cluster, project, scales="1", seeds="0"), env=cluster.env, timeout=120)
    starved.kill_all()
    assert done.returncode == 1 and "short of memory" in project.rows()[0]["message"], done.stderr


def test_a_node_finds_the_drivers_home_and_refuses_what_its_own_environment_changes(cluster, node, project, tmp_path):
    (tmp_path / "level.txt").write_text("2")
    with open(project.folder / "equation.py", "a") as file:
        file.write(
            "plain = make\ndef make(scale, cues):\n"
            "    level = int(open(os.path.expanduser('~/level.txt')).read())\n"
            "    return plain(level if scale == 2 else int(os.environ.get('BUMP', 0)))\n"
        )
    env = {**cluster.env, "HOME": str(tmp_path), "SPARSE_BSDE_CACHE": str(cache_root()), "BUMP": "100"}
    assert sparse_bsde(*on(cluster, project, scales="1,2", seeds="0"), env=env).returncode == 1
    refused, solved = project.rows()
    assert "another problem than the one planned" in refused["message"] and refused["y0"] == ""
    assert float(solved["y0"]) == undisturbed()[2, 0][0]


def test_a_name_that_stands_for_loopback_makes_no_head(monkeypatch):
    monkeypatch.setattr(socket, "gethostbyname", lambda name: "127.0.1.1")
    with pytest.raises(InputError, match="node7 stands for 127.0.1.1 .* Give its IP address"):
        nodes.head("node7", 6379, [])


def test_a_killed_workers_run_is_retried(cluster, node, project):
    project.cue("hold", 2)
    with Background(*on(cluster, project), env=cluster.env) as sweep:
        sweep.until(project.reached)
        os.kill(project.reached()[0], signal.SIGKILL)
        project.clear_cues()
        assert sweep.wait() == 0, sweep.output
    project.assert_undisturbed()
    sockets = [c for p in living(cluster.head.family() + node.family()) for c in p.net_connections()]
    assert {c.laddr.ip for c in sockets if c.status == psutil.CONN_LISTEN} <= LOOPBACK
    assert {record["provenance"]["threads"] for record in records(project)} == {"1"}


def test_a_run_that_raises_or_overruns_is_recorded_and_the_rest_go_on(cluster, node, project):
    project.cue("raise", 1)
    project.cue("spin", 2)
    done = sparse_bsde(*on(cluster, project, "executor.timeout=3"), env=cluster.env)
    assert done.returncode == 1 and "4 runs failed or timed out" in done.stderr, done.stderr
    assert [row["status"] for row in project.rows()] == ["failed"] * 2 + ["timeout"] * 2 + ["ok"] * 2
    tracebacks = {record["status"]: record["traceback"] for record in records(project)}
    assert 'raise ArithmeticError("the market is closed")' in tracebacks["failed"]
    assert " in solve\n" in tracebacks["timeout"]
    assert not any(psutil.pid_exists(pid) for pid in project.reached())

    project.clear_cues()
    again = in_process(*project.sweep("executor=inline", "tracking=none"))
    assert again.returncode == 0 and "2 stored, 4 to do" in again.stderr
    project.assert_undisturbed()


def test_long_runs_go_first_and_never_share_a_core(cluster, node, project):
    sweep = ("run", f"name={project.name}", "method=direct", "method.samples=100,9000,300,3000", "tracking=none")
    done = sparse_bsde(*sweep, f"executor.address={cluster.address}", "executor.threads=2", env=cluster.env)
    assert done.returncode == 0, done.stderr
    in_turn = sorted(records(project), key=lambda record: record["started"])
    assert [record["config"]["method"]["samples"] for record in in_turn] == [9000, 3000, 300, 100]
    assert all(a["finished"] <= b["started"] for a, b in itertools.pairwise(in_turn))


def test_no_node_is_large_enough(cluster, node, project):
    large = ("problem.dim=100", "method=direct", "basis.level=5", "method.samples=1e8")
    done = sparse_bsde(
        "run", *large, f"executor.address={cluster.address}", "executor.wait=0", "tracking=none", env=cluster.env
    )
    assert done.returncode == 2 and "No Ray node is large enough" in done.stderr, done.stderr


def test_a_wrong_address_or_token_is_said_at_once(cluster, node, project, tmp_path):
    def attempt(address):
        return sparse_bsde(*project.sweep(f"executor.address={address}", "tracking=none"), env=env, timeout=100)

    env = {"RAY_AUTH_TOKEN_PATH": str(tmp_path / "token")}
    Path(env["RAY_AUTH_TOKEN_PATH"]).write_text("0" * 64)
    with socket.create_server(("127.0.0.1", 0)) as mute:
        outcomes = {
            "No Ray head answers": attempt(f"127.0.0.1:{free_port()}"),
            "is not a Ray head": attempt(f"127.0.0.1:{mute.getsockname()[1]}"),
            "same token": attempt(cluster.address),
        }
    for message, done in outcomes.items():
        assert done.returncode == 2 and message in done.stderr and "Traceback" not in done.stderr, done.stderr
    assert not project.stored()


@pytest.mark.skipif(not can_isolate(), reason="needs Linux's user namespaces")
def test_a_driver_outside_the_cluster_joins_it(cluster, node, project):
    sweep = shlex.join([*COMMAND, *on(cluster, project)])
    done = sparse_bsde(f"{sweep}; exit $?", command=(*ISOLATED, "sh", "-c"), env=cluster.env)
    assert done.returncode == 0 and "joining it as a node" in done.stderr, done.stderr
    project.assert_undisturbed()


def test_the_head_dies(cluster, node, project):
    project.cue("hold", 3)
    with Background(*on(cluster, project, "executor.wait=1"), env=cluster.env) as sweep:
        sweep.until(lambda: len(project.stored()) == 4)
        cluster.head.kill_all()
        assert sweep.wait(timeout=90) == 1
        assert "head" in sweep.output and "Traceback" not in sweep.output, sweep.output
    assert "session_latest" in os.listdir(cluster.temp) and "ray_current_cluster" not in os.listdir(cluster.temp)
    project.clear_cues()
    assert "4 stored" in in_process(*project.sweep("executor=inline", "tracking=none")).stderr
    project.assert_undisturbed()
