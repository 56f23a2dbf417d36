"""Every script in docs/examples leaves a `solution`, and a `reference` that it found in another way."""

import runpy
from pathlib import Path

import pytest

FOLDER = Path(__file__).parents[1] / "docs" / "examples"


@pytest.mark.filterwarnings("error:.*plain Python")
@pytest.mark.parametrize("name", sorted(path.name for path in FOLDER.glob("*.py")))
def test_an_example_agrees_with_its_reference(name):
    found = runpy.run_path(str(FOLDER / name))
    solution, reference = found["solution"], found["reference"]
    assert solution.status == "ok", solution.message
    # Bits differ between processors, so a 95% interval may miss on one. Twice its width may not.
    assert abs(solution.y0 - reference) <= solution.ci[1] - solution.ci[0] + 1e-4 * abs(reference)
    assert f"]({name})" in (FOLDER / "README.md").read_text(encoding="utf-8")
