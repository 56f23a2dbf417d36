import os
import threading
import time

import pytest

from sparse_bsde.solver.paths.team import Team, cores


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({}, 8),
        ({"cpu.max": "max 100000"}, 8),
        ({"cpu.max": "250000 100000"}, 2),
        ({"cpu.max": "50000 100000"}, 1),
        ({"cpu.max": "6400000 100000"}, 8),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 8),
        ({"cpu/cpu.cfs_quota_us": "300000", "cpu/cpu.cfs_period_us": "100000"}, 3),
    ],
)
def test_a_containers_quota_limits_the_cores(files, expected, tmp_path, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    (tmp_path / "cpu").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text + "\n")
    assert cores(tmp_path) == expected


def test_tasks_run_side_by_side_and_answer_in_order():
    meeting = threading.Barrier(3, timeout=60)

    def task(k):
        meeting.wait()
        return k * k

    with Team(3) as team:
        assert team.map(task, range(6)) == [0, 1, 4, 9, 16, 25]
        assert team.map(task, []) == []


def test_no_more_threads_work_than_asked_for():
    with Team(4) as team:
        assert len(set(team.map(lambda _: time.sleep(0.005) or threading.get_ident(), range(20), most=2))) <= 2


@pytest.mark.parametrize("in_caller", [True, False])
def test_an_error_on_either_thread_stops_the_rest_and_waits_for_the_other(in_caller):
    caller, meeting, failed, finished = threading.get_ident(), threading.Barrier(2, timeout=60), threading.Event(), []

    def task(k):
        if k < 2:
            meeting.wait()
            if (threading.get_ident() == caller) == in_caller:
                failed.set()
                raise ZeroDivisionError
            failed.wait()
        time.sleep(0.05)
        finished.append(k)

    with Team(2) as team:
        with pytest.raises(ZeroDivisionError):
            team.map(task, range(1000))
        assert 1 <= len(finished) < 500
