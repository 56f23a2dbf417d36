import threading
import time

import pytest

from sparse_bsde.solver.team import Team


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
