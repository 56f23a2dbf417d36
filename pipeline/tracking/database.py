"""A database, before MLflow opens it: MLflow would migrate anyone's without asking, and stores absolute paths."""

import os
import shutil
from collections.abc import Callable
from pathlib import Path
from urllib.parse import unquote

import sqlalchemy
from filelock import FileLock
from sqlalchemy import text

from sparse_bsde.solver import InputError

from .. import environment
from ..credentials import split_credentials
from .location import artifact_folder, default_database, sqlite_path, sqlite_uri

_ARTIFACTS = artifact_folder(Path()).name


def make_ready(uri: str, output_dir: Path, warn: Callable[[str], None]) -> None:
    """Create a missing SQLite store, upgrade one that we made, and refuse any other whose schema is not MLflow's."""
    os.environ.update(environment.MLFLOW)
    import mlflow
    from alembic.script import ScriptDirectory
    from mlflow.store.db import utils

    path = sqlite_path(uri)
    if path and not path.exists():
        _create(path, output_dir)
        return
    revision, ours = _inspect(uri)
    history = ScriptDirectory.from_config(utils._get_alembic_config(""))
    if revision in (None, history.get_current_head()):
        return
    older = revision in {"", *(step.revision for step in history.walk_revisions())}
    if older and ours and path == default_database(output_dir):
        _upgrade(path, f"{revision}", warn)
        return
    shown = split_credentials(uri)[0]
    remedy = f"or, if all its users can move to this MLflow, back it up and run `mlflow db upgrade {shown}`"
    raise InputError(
        f"{shown} belongs to {'an older MLflow' if older else 'a newer MLflow or another program'}, and is left as it "
        f"is: MLflow {mlflow.__version__} cannot use its schema. Set tracking.uri to a server in front of it, or to "
        f"another database{'; ' + remedy if older else ''}."
    )


def follow_folder(uri: str, output_dir: Path, name: str | None = None) -> None:
    """Point the store at this folder's artifacts, if it knows them from where the folder was moved or copied.

    `name` is the sweep about to be logged, whose report is written here in any case.
    """
    here = artifact_folder(output_dir)
    with _engine(uri).begin() as database:
        for number, title, old in database.execute(
            text("SELECT experiment_id, name, artifact_location FROM experiments")
        ).all():
            parent, _, leaf = (old or "").rpartition("/")
            if parent == here.as_uri() or not (parent.startswith("file://") and parent.endswith(f"/{_ARTIFACTS}")):
                continue
            there, folder = Path(unquote(old.removeprefix("file://"), errors="surrogateescape")), here / unquote(leaf)
            if title != name and not folder.exists():
                continue
            new, experiment = f"{here.as_uri()}/{leaf}", {"number": number}
            runs = database.execute(
                text("SELECT run_uuid, name, artifact_uri FROM runs WHERE experiment_id = :number"), experiment
            )
            moves = [
                {"run": run, "uri": new + place.removeprefix(old)}
                for run, label, place in runs
                if place.startswith(f"{old}/")
                # Files that only the other folder has stay within reach.
                and (
                    (title, label) == (name, "report")
                    or os.path.exists(folder / run)
                    or not os.path.exists(there / run)
                )
            ]
            if moves:
                database.execute(text("UPDATE runs SET artifact_uri = :uri WHERE run_uuid = :run"), moves)
            change = "UPDATE experiments SET artifact_location = :new WHERE experiment_id = :number"
            database.execute(text(change), {"new": new, **experiment})


def _engine(uri: str) -> sqlalchemy.Engine:
    return sqlalchemy.create_engine(uri, poolclass=sqlalchemy.NullPool)


def _inspect(uri: str) -> tuple[str | None, bool]:
    """The schema's revision (None without MLflow's tables, "" before revisions), and whether `_create` made it."""
    with _engine(uri).connect() as database:
        tables, revision, ours = sqlalchemy.inspect(database).get_table_names(), None, False
        if "alembic_version" in tables:
            revision = database.scalar(text("SELECT version_num FROM alembic_version"))
        if "experiments" in tables and sqlite_path(uri) and revision:
            first = database.execute(text("SELECT * FROM experiments")).mappings().first()
            ours = str(first and first.get("artifact_location")).endswith(f"/{_ARTIFACTS}/0")
        return revision or ("" if "experiments" in tables else None), ours


def _create(path: Path, output_dir: Path) -> None:
    """Build it under another name, then rename: MLflow can open neither half a schema nor two at once."""
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

    path.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(f"{path}.lock"):
        if not path.exists():
            draft = _new_draft(path)
            SqlAlchemyStore(sqlite_uri(draft), artifact_folder(output_dir).as_uri()).engine.dispose()
            draft.replace(path)


def _upgrade(path: Path, revision: str, warn: Callable[[str], None]) -> None:
    """On a copy, because a migration that is cut short cannot be undone."""
    from mlflow.store.db import utils

    with FileLock(f"{path}.lock"):
        if _inspect(sqlite_uri(path))[0] == revision:
            draft, backup = _new_draft(path), path.with_name(f"{path.name}.{revision}.backup")
            for copy in (draft, backup):
                shutil.copy(path, copy)
            utils._upgrade_db(_engine(sqlite_uri(draft)))
            draft.replace(path)
            warn(f"{path} has been upgraded for this version of MLflow. It is kept as it was in {backup.name}.")


def _new_draft(path: Path) -> Path:
    for leftover in path.parent.glob("mlflow.draft-*"):
        leftover.unlink()
    return path.with_name(f"mlflow.draft-{os.urandom(6).hex()}")
