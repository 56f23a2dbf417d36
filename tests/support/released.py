"""release_0.1.tar.xz was written by version 0.1.0, with MLflow 3.18.2. Never write it again."""

import tarfile
from pathlib import Path

ARCHIVE = Path(__file__).parents[1] / "pipeline" / "store" / "release_0.1.tar.xz"
FIRST_HOME = Path("/tmp/first-home")  # where it was made, as its MLflow store remembers


def unpack(folder):
    with tarfile.open(ARCHIVE) as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(folder)
    return folder / "project"


def stored_database():
    with tarfile.open(ARCHIVE) as archive:
        return archive.extractfile("project/results/mlflow.db").read()
