"""Shell that users run: the set-up, and the recipe for Slurm."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support.servers import ISOLATED, can_isolate

ROOT = Path(__file__).parents[1]


def program(path, text):
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)


@pytest.mark.parametrize(("minor", "suits"), [(10, False), (11, True), (14, True), (15, False)])
def test_setup_takes_only_a_python_for_which_ray_has_a_wheel(tmp_path, minor, suits):
    shutil.copytree(ROOT / "scripts", tmp_path / "scripts")
    for name in ("pyproject.toml", "requirements.lock"):
        (tmp_path / name).touch()
    posing = f"import sys; sys.version_info = (3, {minor}, 0); exec(sys.argv[1])"
    program(tmp_path / "python", f'[ "$1" = -c ] || exit 77\nexec "{sys.executable}" -c "{posing}" "$2"')
    variables = {**os.environ, "PYTHON": str(tmp_path / "python")}
    done = subprocess.run([tmp_path / "scripts" / "setup"], env=variables, capture_output=True, text=True)
    assert (done.returncode, "3.11 to 3.14" in done.stderr) == ((77, False) if suits else (2, True))


@pytest.mark.skipif(not can_isolate(), reason="needs Linux's user namespaces")
def test_the_slurm_recipe_ends_when_its_head_fails(tmp_path):
    recipe = re.search(r"```sh\n(#!/bin/bash\n#SBATCH.*?)```", (ROOT / "docs" / "cluster.md").read_text(), re.DOTALL)[1]
    program(tmp_path / "hostname", "echo 127.0.0.1")
    variables = {
        **os.environ,
        "PATH": os.pathsep.join([str(tmp_path), os.path.dirname(sys.executable), os.environ["PATH"]]),
        "RAY_AUTH_TOKEN_PATH": str(tmp_path / "hostname" / "token"),  # which the head cannot write
    }
    command = [*ISOLATED, "--net", "bash", "-c", recipe]
    done = subprocess.run(command, env=variables, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert done.returncode == 1 and "The head did not start" in done.stderr
