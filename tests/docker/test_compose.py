"""What the compose file and the Dockerfile promise, read from their text."""

import os
import re
import subprocess
import sys

import pytest
from support.compose import FOLDER, load

COMPOSE = load()
SERVICES = COMPOSE["services"]
OURS = [name for name, service in SERVICES.items() if service["image"] == "sparse-bsde"]


def test_ports_are_published_on_loopback_only():
    ports = {name: service["ports"] for name, service in SERVICES.items() if "ports" in service}
    assert ports == {"mlflow": ["127.0.0.1:5000:5000"]}


def test_only_mlflow_is_on_a_network_with_a_way_out():
    internal = {name for name, network in COMPOSE["networks"].items() if network.get("internal")}
    for name, service in SERVICES.items():
        if service.get("network_mode") != "none":
            assert (set(service["networks"]) <= internal) == (name != "mlflow"), name


def test_no_secret_is_written_down():
    for service in SERVICES.values():
        for key, value in service.get("environment", {}).items():
            if re.search("PASS|TOKEN|SECRET", key):
                assert key.endswith(("FILE", "PATH")) and value.startswith("/"), key
    assert not re.search(r"://[^/\s]*:[^/\s]*@", (FOLDER / "compose.yaml").read_text())


@pytest.mark.parametrize("name", ["head", "worker", "runner"])
def test_ray_asks_for_a_token(name):
    assert SERVICES[name]["environment"]["RAY_AUTH_MODE"] == "token"


def test_every_service_that_stays_up_has_a_health_check():
    checked = {name for name, service in SERVICES.items() if "healthcheck" in service}
    assert checked == set(SERVICES) - {"password", "runner"}


def test_workers_can_be_scaled():
    worker = load(WORKERS="5", WORKER_CPUS="3")["services"]["worker"]
    assert worker["deploy"]["replicas"] == 5 and "--num-cpus=3" in worker["command"]
    assert not {"container_name", "hostname", "ports"} & set(worker)


@pytest.mark.parametrize("name", OURS)
def test_the_image_is_never_pulled_and_its_user_owns_the_volumes(name):
    assert SERVICES[name]["pull_policy"] == "never"
    dockerfile = (FOLDER / "Dockerfile").read_text()
    owned = re.search(r"install -d -o bsde (.*)", dockerfile)[1].split()
    assert {volume.split(":")[1] for volume in SERVICES[name]["volumes"]} <= set(owned)
    assert re.findall("^USER (.*)", dockerfile, re.MULTILINE) == ["1000:1000"]


@pytest.mark.parametrize("extras", ["postgres", "postgres kuberay"])
def test_the_image_can_have_what_kuberay_needs(tmp_path, extras):
    line = re.search(r"RUN (python -c .*?) >requirements.txt", (FOLDER / "Dockerfile").read_text(), re.DOTALL)[1]
    variables = {"EXTRAS": extras, "PATH": os.path.dirname(sys.executable)}
    wanted = subprocess.check_output(line, shell=True, cwd=FOLDER.parent, env=variables, text=True)
    assert "psycopg2" in wanted and ("ray[default]" in wanted) == ("kuberay" in extras)
