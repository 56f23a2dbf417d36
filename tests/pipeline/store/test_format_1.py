"""The folder format_1/ is a sweep as format 1 stored it. Never write it again."""

import csv
import shutil
from pathlib import Path

import pytest
from support.command import in_process

from sparse_bsde.pipeline.store.folder import Folder
from sparse_bsde.solver import Solution

STORED = Path(__file__).with_name("format_1")
Z_WHEN_STORED = {"direct": [0.0077523303, 0.019027153], "picard": [0.0459930142, 0.0119858543]}


def rows(folder):
    with open(folder / "runs.csv", encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture
def copy(tmp_path):
    return shutil.copytree(STORED, tmp_path / STORED.name, ignore=shutil.ignore_patterns("*.csv"))


def test_its_records_give_the_same_table(copy):
    done = in_process("report", f"output_dir={copy.parent}")
    assert done.returncode == 0 and "warning" not in done.stderr
    for then, now in zip(rows(STORED), rows(copy), strict=True):
        assert then.items() <= now.items()


def test_its_solutions_give_the_same_values(copy):
    for row in rows(STORED):
        solution = Solution.load(Folder(copy).solution_path(row["run_id"]))
        assert solution.y0 == float(row["y0"])
        assert solution.z(0.5, [0.4, -0.3]) == pytest.approx(Z_WHEN_STORED[row["method"]], abs=1e-9)
