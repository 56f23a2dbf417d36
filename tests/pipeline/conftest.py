import os

import pytest
from support.project import Project
from support.servers import MlflowServer, Relay


@pytest.fixture
def project(tmp_path, monkeypatch):
    project = Project(tmp_path)
    monkeypatch.chdir(project.folder)
    return project


@pytest.fixture(scope="session")
def mlflow_server(tmp_path_factory):
    with MlflowServer(tmp_path_factory.mktemp("server")) as server:
        yield server


@pytest.fixture
def relay(mlflow_server):
    with Relay(mlflow_server.port) as relay:
        yield relay


@pytest.fixture(autouse=True)
def no_token_is_left_behind():
    """That of an embedded Ray would outrank the user's own in the commands that this process starts."""
    before = os.environ.get("RAY_AUTH_TOKEN")
    yield
    assert os.environ.get("RAY_AUTH_TOKEN") == before
