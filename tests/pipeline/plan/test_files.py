"""Config files as people save them."""

import codecs

import pytest

from sparse_bsde.pipeline.plan.grid import plan
from sparse_bsde.solver import InputError

CLEAN = """# @package _global_
name: été à Zürich
problem: arctan
method: picard
method.rates.y.beta0: 0.001
method.samples: 1000
problem.a: -0.5
sweep:
  seed: [10]
"""
SAVED = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16, big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-16, no mark": CLEAN.encode("utf-16-le"),
    "windows-1252": CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "no-break spaces": CLEAN.replace("  ", "\u00a0\u00a0").encode(),
    "numbers": CLEAN.replace("0.001", "1e-3").replace("-0.5", "-.5").replace("1000", "1e3").encode(),
    "leading zero": CLEAN.replace("[10]", "[010]").encode(),
    "quoted number": CLEAN.replace("1000", '"1000"').encode(),
    "capitals": CLEAN.replace("picard", "Picard").encode(),
}
ALIAS_BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{i}: &a{i} [*a{i - 1}, *a{i - 1}]\n" for i in range(1, 60))
REFERENCE_BOMB = "problem: custom\nproblem.k0: x\n" + "".join(
    f"problem.k{i}: {f'${{problem.k{i - 1}}}' * 9}\n" for i in range(1, 20)
)


def planned(tmp_path, data, name="mine.yaml"):
    folder = tmp_path / "mes réglages"
    (folder / "experiment").mkdir(parents=True, exist_ok=True)
    (folder / "experiment" / name).write_bytes(data)
    return plan([f"experiment={name.rpartition('.')[0]}"], [folder])


@pytest.mark.parametrize("form", SAVED)
def test_a_saved_file_means_what_the_command_line_does(tmp_path, form):
    typed = "problem=arctan method=picard method.rates.y.beta0=0.001 method.samples=1000 problem.a=-0.5 seed=10"
    found = planned(tmp_path, SAVED[form], "essai n°1 é.yml")
    assert [run.id for run in found.runs] == [run.id for run in plan(typed.split()).runs]
    assert found.options.name == "été à Zürich"


def test_an_empty_name_is_no_name(tmp_path):
    (tmp_path / "problem").mkdir()
    (tmp_path / "problem" / "mine.yaml").write_text("name:\nsource: equation.py:make")
    (tmp_path / "equation.py").write_text("from sparse_bsde.solver.catalogue.hjb import make")
    (tmp_path / "blank.yaml").write_text("name:\nproblem: mine\ncases: [{case: }]")
    for more in ([], ["problem.name=null"], ["problem.name=''"]):
        found = plan([f"experiment={tmp_path}/blank.yaml", *more], [tmp_path])
        assert (found.options.name, found.runs[0].label, found.cases) == ("blank", "mine d=100 newton seed=0", {})


def test_hydras_output_folder_in_a_file_is_not_passed_over(tmp_path, capsys):
    planned(tmp_path, b"hydra: {run: {dir: out}}")
    assert "hydra.run.dir is not used" in capsys.readouterr().err


def test_an_experiment_can_be_given_by_its_path(tmp_path):
    (tmp_path / "my file.yml").write_text("sweep: {seed: [3, 4]}")
    found = plan([f"experiment={tmp_path}/my file.yml"])
    assert ([run.seed for run in found.runs], found.options.name) == ([3, 4], "my file")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("- seed", "has no keys"),
        ("seed: 1\nseed: 2", "line 2: seed is given twice"),
        ("sweep:\n\tseed: [1]", "line 2.*not tabs"),
        ("sweeep: {seed: [1]}", "mine.yaml: sweeep .* Did you mean sweep"),
        ("method.stepz: 3\nmethod: direct", "mine.yaml: method.stepz .* Did you mean method.steps"),
        ("sweep: {seed: []}", "seed is empty"),
        ("seed: range(3)", "under `sweep:`"),
        ("seed: [1, 2]", "under `sweep:`"),
        ("problem.dim: [1, 2]", "under `sweep:`"),
        ("method: [direct, picard]", "under `sweep:`"),
        ("problem.a: 0,5", "problem.a=0,5 must be a finite number"),
        ("cases: [{name: x}]", "a case cannot set name"),
        ("defaults: [{override /problem: finacial}]", "Did you mean financial"),
        ("defaults: [{override /hydra/launcher: joblib}]", "executor="),
        ("hydra.run.dir: out", "output_dir="),
        ("defaults: [mine]", "includes itself"),
        ("seed: !!python/object/apply:os.getpid []", "line 1: could not determine a constructor"),
        pytest.param("# " + "x" * 1_000_000, "larger than the limit", id="huge"),
        pytest.param(ALIAS_BOMB, "expands to more than", id="aliases"),
        pytest.param(REFERENCE_BOMB, "expands to more than", id="references"),
        pytest.param("a: " + "[" * 100_000, "nested deeper|nesting depth", id="deep"),
        ("a: &a [*a]", "contains itself"),
    ],
)
def test_a_bad_file_names_its_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        planned(tmp_path, text.encode())
