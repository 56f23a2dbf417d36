"""`run` and `load`, cell by cell in a real Jupyter kernel. The tests share the kernel."""

import json
import math
import os
import sys
import tempfile

import psutil
import pytest
from jupyter_client import KernelManager
from jupyter_client.kernelspec import KernelSpec
from support.command import PATIENCE_S, living, wait_for
from support.project import Project, undisturbed

from sparse_bsde.pipeline import environment
from sparse_bsde.solver import Brownian, Direct, Hat, Problem, solve

FIRST_CELL = """
import functools, math, os, signal, sys
import equation
from sparse_bsde.pipeline import load, run
from sparse_bsde.solver import Brownian, Problem

RATE = -0.5

@functools.cache
def horizon():
    return float(open("horizon.txt").read())

def make(scale):
    equation.make(scale, CUES)
    return Problem(Brownian(2), lambda t, x, y, z: RATE * y, lambda x: scale * math.cos(x[0] + x[1]), horizon())

def sweep(name, *more, scales="1,2,3"):
    return run(f"name={name}", f"+problem.scale={scales}", "seed=0,1", "tracking=none", *SMALL, *more, problem=make)

def state():
    return dict(os.environ), os.getcwd(), signal.getsignal(signal.SIGTERM), "ray" in sys.modules
"""


class Notebook:
    def __init__(self, manager, project):
        self.manager, self.project, self.client = manager, project, manager.client()
        self.client.start_channels()
        self.client.wait_for_ready(PATIENCE_S)

    def outputs(self, request):
        found = []
        while True:
            message = self.client.get_iopub_msg(timeout=PATIENCE_S)
            if message["parent_header"].get("msg_id") == request:
                if message["content"].get("execution_state") == "idle":
                    return found
                found.append({"kind": message["msg_type"], **message["content"]})

    def cell(self, code):
        found = self.outputs(self.client.execute(code))
        assert not [output["traceback"] for output in found if output["kind"] == "error"]
        return found

    def value(self, expression):
        outputs = self.cell(f"print(__import__('json').dumps({expression}))")
        return json.loads("".join(output["text"] for output in outputs if output.get("name") == "stdout"))

    def interrupt(self, code, when):
        request = self.client.execute(code, stop_on_error=False)
        wait_for(when)
        family = {p: p.name() for p in living(psutil.Process(self.manager.provisioner.pid).children(recursive=True))}
        self.manager.interrupt_kernel()
        assert [output["ename"] for output in self.outputs(request) if output["kind"] == "error"] == [
            "KeyboardInterrupt"
        ]
        return family

    def assert_undisturbed(self, results):
        rows = self.value(f"{results}.runs[['problem.scale', 'seed', 'y0', 'y0_ci_low', 'y0_ci_high']].values.tolist()")
        assert {tuple(row[:2]): tuple(row[2:]) for row in rows} == undisturbed()


@pytest.fixture(scope="module")
def notebook(tmp_path_factory):
    root = tmp_path_factory.mktemp("notebook")
    project = Project(root)
    (project.folder / "horizon.txt").write_text("1.0")
    manager = KernelManager(connection_file=str(root / "kernel.json"), ip="127.0.0.1")
    manager._kernel_spec = KernelSpec(argv=[sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"])
    variables = {**os.environ, "IPYTHONDIR": str(root / "ipython")}
    del variables["PYTEST_CURRENT_TEST"]  # under which ipykernel captures output differently
    manager.start_kernel(cwd=project.folder, env=variables)
    try:
        notebook = Notebook(manager, project)
        notebook.cell(f"CUES, SMALL = {str(project.cues)!r}, {project.small!r}\n{FIRST_CELL}")
        yield notebook
        notebook.client.stop_channels()
    finally:
        manager.shutdown_kernel(now=True)


def test_a_cells_function_runs_on_ray_and_an_interrupt_loses_nothing(notebook):
    project, before = notebook.project, notebook.value("str(state())")
    project.cue("spin", 3)
    runs = project.folder / "results" / "stopped" / "runs"
    family = notebook.interrupt(
        "sweep('stopped', 'executor.workers=2')", lambda: len(list(runs.glob("*.json"))) == 4 and project.reached()
    )
    project.clear_cues()
    assert "raylet" in family.values()
    wait_for(lambda: not living(family), timeout=10)
    assert notebook.value("str(state())") == before
    assert notebook.value("len(load('stopped').runs)") == 4

    outputs = notebook.cell("results = sweep('stopped', 'executor=inline')\nresults")
    bars = [output["data"] for output in outputs if output["kind"].endswith("display_data")]
    assert (bars[0]["text/plain"], bars[-1]["text/plain"]) == ("4 of 6", "6 of 6")
    assert "<progress" in bars[0]["text/html"] and "y0_ci_low" in outputs[-1]["data"]["text/html"]
    notebook.assert_undisturbed("results")
    assert notebook.value("[load().summary.equals(results.summary), results.report.is_file()]") == [True, True]


def test_an_edited_cell_is_a_new_problem(notebook):
    notebook.cell("a = sweep('edited', 'executor=inline', scales=1)\nRATE = 0.5")
    notebook.cell("b = sweep('edited', 'executor=inline', scales=1)\nRATE = -0.5")
    edited = Problem(Brownian(2), lambda t, x, y, z: 0.5 * y, lambda x: math.cos(x[0] + x[1]), 1.0)
    expected = [undisturbed()[1, 0][0], solve(edited, Direct(Hat(level=2), steps=3, samples=200)).y0]
    assert notebook.value("[a.runs.y0[0], b.runs.y0[0]]") == pytest.approx(expected, rel=1e-9)


def test_a_solve_shows_one_line_of_progress_and_its_figure_once(notebook):
    notebook.cell("from sparse_bsde.solver import Direct, Hat, solve")
    outputs = notebook.cell("s = solve(make(1), Direct(Hat(level=2), steps=3, samples=200), progress=True)")
    lines = [(output["kind"], output["data"]["text/plain"]) for output in outputs if "data" in output]
    assert lines[0][0] == "display_data" and lines[0][1] and lines[-1] == ("update_display_data", "")
    assert all(kind == "update_display_data" for kind, _ in lines[1:])
    for cell in ("s.plot()", "figure = s.plot()"):
        assert sum("image/png" in output.get("data", {}) for output in notebook.cell(cell)) == 1


def test_an_interrupt_ends_a_solve_in_the_kernel_itself(notebook):
    kernel, solving = psutil.Process(notebook.manager.provisioner.pid), "'(call)' in str(threading.enumerate())"
    notebook.cell("import threading")
    spent = kernel.cpu_times().user
    long = "run('method=direct', 'method.samples=1e9', 'problem.dim=2', 'tracking=none')"
    notebook.interrupt(long, lambda: kernel.cpu_times().user > spent + 3)
    wait_for(lambda: not notebook.value(solving), timeout=60)


def test_the_users_own_ray_is_used_and_left_running(notebook):
    with tempfile.TemporaryDirectory(dir="/tmp", ignore_cleanup_errors=True) as temp:
        notebook.cell(
            f"os.environ.update({environment.node_variables()!r})\nimport ray\n"
            f"ray.init('local', num_cpus=1, include_dashboard=False, object_store_memory=10**8, _temp_dir={temp!r})"
        )
        try:
            notebook.cell("results = sweep('borrowed')")
            notebook.assert_undisturbed("results")
            assert notebook.value("ray.get(ray.remote(lambda: 'sparse_bsde.solver' in sys.modules).remote())")
        finally:
            notebook.cell("ray.shutdown()")
