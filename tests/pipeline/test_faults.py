"""The driver's faults, each with real processes, and each ending as an undisturbed sweep does."""

import os
import shlex
import signal
import sys

import psutil
import pytest
from support.command import COMMAND, Background, in_process, living, sparse_bsde, wait_for
from support.project import logged
from support.servers import ISOLATED, LOOPBACK, can_isolate

DIES_IN_THIRD_WRITE = """
import os, signal, sys
from sparse_bsde.pipeline.cli import main

fsync, calls = os.fsync, []

def die(handle):
    calls.append(handle)
    if len(calls) == 3 + 3:  # the plan, the problem file and the store's address come first
        os.ftruncate(handle, 100)
        os.kill(os.getpid(), signal.SIGKILL)
    fsync(handle)

os.fsync = die
main()
"""


def test_sigkill_in_the_middle_of_a_write(project):
    project.give_store()
    sweep = project.sweep("executor=inline")
    killed = sparse_bsde(*sweep, command=(sys.executable, "-P", "-c", DIES_IN_THIRD_WRITE))
    assert killed.returncode == -signal.SIGKILL, killed.stderr
    before = project.stored()
    assert len(before) == 2 and len(list(project.results.glob("runs/.*.tmp"))) == 1

    again = in_process(*sweep)
    assert again.returncode == 0 and "2 stored, 4 to do" in again.stderr
    assert before.items() <= project.stored().items()
    project.assert_undisturbed(project.store)


def test_signals_stop_a_sweep_on_ray_and_leave_no_process(project):
    project.give_store()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGKILL):
        project.clear_cues()
        project.cue("spin", 3)
        with Background(*project.sweep("executor.workers=2")) as sweep:
            sweep.until(lambda: len(project.stored()) == 4 and project.reached())
            family = sweep.family()
            _assert_private(family)
            # A terminal sends Ctrl-C to the whole group; a scheduler may signal the driver alone.
            (os.killpg if number == signal.SIGINT else os.kill)(sweep.process.pid, number)
            code = sweep.wait(timeout=30)
            if number == signal.SIGKILL:
                # Ray's two idle agents take a further minute to give up on their head.
                for agent in [p for p in living(family) if p.name().endswith("Agent")]:
                    agent.kill()
                wait_for(lambda family=family: not living(family), timeout=30)
            else:
                wait_for(lambda family=family: not living(family), timeout=2)
                assert code == 128 + number and "Traceback" not in sweep.output
                assert "4 of 6 are stored" in sweep.output and len(project.rows()) == 4

    project.clear_cues()
    assert in_process(*project.sweep("executor=inline")).returncode == 0
    project.assert_undisturbed(project.store)


def _assert_private(family):
    """Ray listens on loopback alone, and has the file that stops it asking cloud metadata services."""
    listening = set()
    for process in living(family):
        try:
            listening |= {c.laddr.ip for c in process.net_connections() if c.status == psutil.CONN_LISTEN}
        except psutil.NoSuchProcess:
            continue
    assert listening and listening <= LOOPBACK
    [variables] = [process.environ() for process in living(family) if process.name() == "gcs_server"]
    assert variables["HOME"] != os.path.expanduser("~")
    assert os.path.exists(f"{variables['HOME']}/ray_bootstrap_config.yaml")
    assert (variables["RAY_USAGE_STATS_ENABLED"], variables["RAY_AUTH_MODE"]) == ("0", "token")


def test_ctrl_c_stops_compiled_code_in_process(project):
    project.cue("spin", 1)
    with Background(*project.sweep("tracking=none", scales="1", seeds="0")) as sweep:
        sweep.until(project.reached)
        spent = sweep.process.cpu_times().user
        sweep.until(lambda: sweep.process.cpu_times().user > spent + 1.5)
        os.killpg(sweep.process.pid, signal.SIGINT)
        assert sweep.wait(timeout=30) == 130
        assert "Traceback" not in sweep.output and not project.stored()


def test_two_sweeps_at_once_on_a_new_store(project):
    wide, narrow = project.sweep("executor=inline"), project.sweep("executor=inline", scales="3,2")
    with Background(*wide) as first, Background(*narrow) as second:
        assert (first.wait(), second.wait()) == (0, 0), first.output + second.output
        assert "warning" not in first.output + second.output
    assert len(logged(project.store, project.name)["seed"]) == 6
    assert in_process("report", "--all").returncode == 0
    project.assert_undisturbed(project.store)


@pytest.mark.skipif(not can_isolate(), reason="mounting a small disk needs Linux's user namespaces")
def test_the_disk_fills(project):
    """The uploader finds the disk full too. Afterwards the files move to a larger one."""
    (project.folder / "small").mkdir()
    sweep = shlex.join([*COMMAND, *project.sweep("executor=inline", "output_dir=small")])
    script = f"mount -t tmpfs -o size=64k none small; {sweep}; code=$?; cp -r small results; exit $code"
    full = sparse_bsde(script, command=(*ISOLATED, "sh", "-c"))
    assert full.returncode == 1 and "The disk is full" in full.stderr and "Traceback" not in full.stderr
    before = project.stored()
    assert 0 < len(before) < 6

    assert in_process(*project.sweep("executor=inline")).returncode == 0
    assert before.items() <= project.stored().items()
    project.assert_undisturbed(project.store)
