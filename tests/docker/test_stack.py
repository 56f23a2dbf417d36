"""The compose file's own commands, as real processes: Ray nodes, MLflow and PostgreSQL."""

import csv
import io
import os

import pytest
from support.command import wait_for
from support.compose import Stack, can_network, load, missing_programs


@pytest.fixture(scope="module")
def stack():
    """After the runner's default sweep."""
    if missing := missing_programs():
        reason = f"{', '.join(missing)} not found: install Debian's postgresql and iproute2"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    if not can_network():
        pytest.skip("needs Linux's user and network namespaces, and util-linux 2.38 or later")
    with Stack(load()) as stack:
        runner = stack.up("runner")
        assert runner.wait() == 0 and "warning" not in runner.output.lower(), runner.output
        yield stack


def output(done):
    assert done.returncode == 0, done.stderr
    return done.stdout


def psql(stack, query, *variables):
    client = ("psql", "--no-password", "--csv", "--tuples-only", "postgresql://mlflow@postgres/mlflow")
    return stack.execute("mlflow", "env", *variables, *client, "--command", query)


def test_the_workers_results_reach_the_volume_and_postgresql(stack):
    table = output(stack.execute("mlflow", "cat", "/var/opt/results/first/runs.csv"))
    runs = list(csv.DictReader(io.StringIO(table)))
    assert len(runs) == 12
    for run in runs:
        assert float(run["y0"]) == pytest.approx(float(run["reference"]), rel=0.05)

    query = """select t.value, m.value from tags t join latest_metrics m using (run_uuid)
        join runs using (run_uuid) where t.key = 'host' and m.key = 'y0' and status = 'FINISHED'"""
    hosts, values = zip(*csv.reader(io.StringIO(output(psql(stack, query)))), strict=True)
    assert sorted(map(float, values)) == pytest.approx(sorted(float(run["y0"]) for run in runs))
    assert set(hosts) == {"worker", "worker-2"}
    assert output(stack.execute("mlflow", "find", "/var/opt/results/mlflow.artifacts", "-name", "report.html"))


@pytest.mark.parametrize(("host", "status"), [("127.0.0.1:5000", 200), ("localhost:8080", 200), ("other:5000", 403)])
def test_mlflow_answers_to_the_names_that_a_browser_uses(stack, host, status):
    ask = (
        "import http.client; c = http.client.HTTPConnection('mlflow', 5000); "
        f"c.request('GET', '/', headers={{'Host': '{host}'}}); print(c.getresponse().status)"
    )
    assert int(output(stack.execute("runner", "python", "-c", ask))) == status


def test_the_database_needs_its_password(stack):
    assert "password authentication failed" in psql(stack, "select 1", "PGPASSWORD=wrong").stderr


def test_ray_needs_its_token(stack):
    ask = "from ray._raylet import GcsClient; GcsClient('head:6379').get_all_node_info(timeout=10)"
    output(stack.execute("runner", "python", "-c", ask))
    refused = stack.execute("runner", "env", "RAY_AUTH_TOKEN=wrong", "python", "-c", ask)
    assert refused.returncode != 0 and "token" in refused.stderr.lower(), refused.stderr


def test_a_second_start_keeps_the_password(stack):
    read = ("password", "sh", "-c", "cat /var/opt/database-password/*")
    before = output(stack.execute(*read))
    assert stack.up("password").wait() == 0
    assert output(stack.execute(*read)) == before


@pytest.mark.parametrize(("stopped", "checked"), [("postgres", "mlflow"), ("worker", "worker"), ("head", "head")])
def test_the_health_checks_notice_a_loss(stack, stopped, checked):
    """Last, since it takes the stack apart."""
    assert stack.is_healthy(stopped) and stack.is_healthy(checked)
    stack.running[stopped].kill_all()
    wait_for(lambda: not stack.is_healthy(stopped) and not stack.is_healthy(checked), timeout=60)
