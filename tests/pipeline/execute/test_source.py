"""A user's problem file: what belongs to it, and what the worker makes of it."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from support.command import in_process
from support.project import TINY

from sparse_bsde.pipeline.execute.build import build_method
from sparse_bsde.pipeline.execute.spec import Job
from sparse_bsde.pipeline.execute.worker import execute
from sparse_bsde.pipeline.plan.grid import plan
from sparse_bsde.solver import InputError, solve
from sparse_bsde.solver.catalogue import periodic

FILES = {
    "model/equation.py": """# Équation
from pathlib import Path
import numpy as np
from sparse_bsde.solver import Brownian, Problem
from market import LEVEL

def make(strike):
    value = LEVEL + strike + float(np.loadtxt("shift.txt") + np.loadtxt(Path(__file__).parent / "more"))
    return Problem(Brownian(1), lambda t, x, y, z: 0.0, lambda x: value, 1.0)

def reference(strike):
    return 1110.0 + strike
""",
    "model/market.py": "from shared import rates\nLEVEL = 10 * rates.ONE",
    "shared/rates.py": "ONE = 10 // 10",
    "model/more": "1000",
    "shift.txt": "100",
}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    for name in ("model", "shared"):
        (tmp_path / "work" / name).mkdir(parents=True)
    monkeypatch.chdir(tmp_path / "work")
    for name, text in FILES.items():
        (tmp_path / "work" / name).write_text(text)
    return tmp_path / "work"


def planned(source="model/equation.py:make", strike=("+problem.strike=1",)):
    return plan([f"problem.source={source}", *strike, *TINY, "method.start_y=1111"]).runs


def the_run(*args, **keywords):
    return planned(*args, **keywords)[0]


def test_the_file_travels_with_its_modules_and_data(folder, monkeypatch):
    sent = pickle.dumps(the_run())
    monkeypatch.chdir(folder.parent)
    shutil.rmtree(folder)
    record = execute(pickle.loads(sent), Job()).record
    assert (record.status, record.y0, record.reference, record.terminal_loss) == ("ok", 1111, 1111, 0)


def write(body, opening=""):
    """A file whose terminal value is `value`, which `body` sets."""
    Path("model/equation.py").write_text(
        f"import functools, os\nfrom pathlib import Path\nimport numpy as np\n"
        f"from sparse_bsde.solver import Brownian, Problem\n{opening}\n"
        f"def make(strike=1, label=''):\n    {body}\n"
        "    return Problem(Brownian(1), lambda t, x, y, z: 0.0, lambda x: value, 1.0)\n"
    )


def elsewhere(run):
    """The record that a worker gives, which has loaded nothing yet."""
    return execute(run.with_source(run.configuration.source._replace(sweep="another process")), Job()).record


def test_data_above_the_folders_or_at_home_is_found_and_travels(folder, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    for name, text in {"data/a": "1000", "data/b": "100", "home/c": "10"}.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    paths = "Path('../data/a'), Path(__file__).parents[2] / 'data/b', Path('~/c').expanduser()"
    write(f"value = strike + sum(float(path.read_text()) for path in ({paths}))")
    run = the_run()
    monkeypatch.setenv("HOME", str(tmp_path / "a node's own"))
    assert elsewhere(run).terminal_loss == 0
    shutil.rmtree(tmp_path / "data")
    (tmp_path / "home" / "c").write_text("20")
    assert elsewhere(run).terminal_loss == 0


def test_a_file_that_no_watching_shows_still_counts(folder):
    write("value = strike + float(subprocess.check_output(['cat', 'shift.txt'])) + 1010", "import subprocess")
    run = the_run()
    assert elsewhere(run).terminal_loss == 0
    (folder / "shift.txt").write_text("200")
    assert the_run().id != run.id and "value in terminal changed" in elsewhere(run).message


def test_another_environment_is_another_run_and_a_worker_refuses_it(folder, monkeypatch):
    write("value = 1011 + float(os.environ.get('BUMP', 0))")
    plain = the_run()
    monkeypatch.setenv("BUMP", "100")
    bumped = the_run()
    assert bumped.id != plain.id and elsewhere(bumped).terminal_loss == 0
    refused = elsewhere(plain)
    assert refused.status == "failed" and "value in terminal changed" in refused.message


def test_a_cached_loader_hides_no_edit_and_its_file_travels_with_every_run(folder):
    def ids(strikes):
        return [run.id for run in planned(strike=[f"+problem.strike={strikes}"])]

    write("value = 1001 + strike + shift()", "shift = functools.cache(lambda: float(np.loadtxt('shift.txt')))")
    before, second = ids("1,10"), planned(strike=["+problem.strike=1,10"])[1]
    assert ids("10") == before[1:]
    (folder / "shift.txt").write_text("200")
    assert not set(ids("1,10")) & set(before)
    assert elsewhere(second).terminal_loss == 0


def test_a_problem_that_is_new_each_time_is_refused_before_any_run(folder):
    write("value = np.random.default_rng().random()")
    done = in_process("run", "problem.source=model/equation.py:make", *TINY)
    assert done.returncode == 2 and "random numbers with no seed" in done.stderr
    assert not (folder / "results").exists()


def test_an_error_shows_the_keywords_and_the_data(folder):
    write("value = np.loadtxt('shift.txt') - strike")
    with pytest.raises(InputError) as caught:
        the_run(strike=["+problem.strike='100,5'"])
    shown = ("equation.py, line 7", "It had opened shift.txt", "make(strike='100,5')", "problem.strike is the text")
    assert all(text in str(caught.value) for text in shown), caught.value


def test_a_variable_is_a_number_unless_the_keyword_takes_text(folder, monkeypatch):
    write("value = 1.0 * strike")
    monkeypatch.setenv("N", "12")
    run = the_run(strike=["+problem.strike=${oc.env:N}", "+problem.label=${oc.env:N}"])
    assert {"strike": 12, "label": "12"}.items() <= run.configuration.config["problem"].items()


def test_a_reference_of_the_users_can_state_its_accuracy(folder):
    write("value = 1111", "reference = lambda strike: 1111.01\nreference_accuracy = lambda strike: 0.05")
    assert elsewhere(the_run()).reference_accuracy == 0.05


def test_an_edit_to_any_of_them_is_a_new_run_and_a_move_is_not(folder, monkeypatch):
    ids = [the_run().id]
    assert the_run(f"{folder}/model/../model/equation.py:make").id == ids[0]
    for name, text in FILES.items():
        (folder / name).write_text(text.replace("10", "20"))
        ids.append(the_run().id)
    assert len(set(ids)) == 1 + len(FILES)
    monkeypatch.chdir(folder.rename(folder.with_name("moved")))
    assert the_run().id == ids[-1]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows(folder, encoding):
    (folder / "model/equation.py").write_text(FILES["model/equation.py"], encoding, newline="\r\n")
    assert execute(the_run(), Job()).record.terminal_loss == 0


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("def make(strike):", "def make(strike)", "SyntaxError.*line 7"),
        ("LEVEL + strike", "LEVL + strike", "equation.py, line 8: NameError"),
        ("lambda x: value", "lambda x: x", "equation.py, line 9: terminal.* must return one number"),
        ("return Problem", "Problem", "must return a Problem"),
        ("def make", "def maker", "no function make. Did you mean maker"),
        ("def make(strike)", "def make(strikes)", "problem.strike is not a keyword .* Did you mean strikes"),
        ("def make(strike)", "def make(strike, dim)", r"\+problem.dim=VALUE"),
        ("import numpy as np", "raise SystemExit(0)", "line 3: SystemExit"),
    ],
)
def test_a_mistake_points_to_its_line(folder, old, new, message):
    (folder / "model/equation.py").write_text(FILES["model/equation.py"].replace(old, new))
    with pytest.raises(InputError, match=message):
        the_run()


def test_a_function_that_is_not_pure_stops_the_sweep_before_it_starts(folder):
    text = FILES["model/equation.py"].replace("lambda x: value", "lambda x: np.random.rand()")
    (folder / "model/equation.py").write_text(text)
    done = in_process("run", "problem.source=model/equation.py:make", "+problem.strike=1,2", *TINY)
    assert done.returncode == 2 and "error: model/equation.py, line 9" in done.stderr
    assert not (folder / "results").exists()


@pytest.mark.filterwarnings("error:.*plain Python")
def test_a_function_that_runs_as_python_is_reported_once(folder):
    text = FILES["model/equation.py"].replace("lambda x: value", "lambda x: float(str(float(x[0])))")
    (folder / "model/equation.py").write_text(text)
    done = in_process("run", "problem.source=model/equation.py:make", "+problem.strike=1,2", *TINY)
    assert done.returncode == 0 and done.stderr.count("plain Python") == 1
    assert "warning: model/equation.py, line 9" in done.stderr


def test_the_mse_of_a_uniform_start_is_recorded_for_each_iteration():
    [run] = plan(["problem=periodic", "problem.dim=2", *TINY[1:], "method=picard", "method.iterations=3"]).runs
    record = execute(run, Job()).record
    solution = solve(periodic.make(dim=2), build_method(run.configuration.config))
    middles = (np.arange(100) + 0.5) / 100
    grid = np.stack(np.meshgrid(middles, middles), axis=-1).reshape(-1, 2)
    by_quadrature = np.mean((solution.iterates_at(grid) - periodic.exact(grid, dim=2)) ** 2, axis=1)
    assert record.mse_iterates == pytest.approx(by_quadrature, rel=0.05)
    assert record.mse == pytest.approx(record.mse_iterates[-1]) and len(record.mse_iterates) == 3
    assert record.sections["exact"][0, 0] == pytest.approx(periodic.exact(np.array([0.0, 0.5]), dim=2))
