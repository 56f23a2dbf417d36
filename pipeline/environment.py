"""The variables that keep Ray and MLflow from contacting anything but what the user named.

Both libraries read them on import, so they are set first.
"""

import contextlib
import ipaddress
import os
import site
from collections.abc import Iterator

from sparse_bsde.solver.compiling.cache import cache_root

MLFLOW = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
    "MLFLOW_DISABLE_AGENT_HINT": "true",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
}


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def ray_variables(loopback: bool) -> dict[str, str]:
    return {
        "RAY_USAGE_STATS_ENABLED": "0",
        # A head posts one report even with statistics off.
        "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
        # Despite its name, this is what makes Ray listen on loopback alone, on Linux too.
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0" if loopback else "1",
        "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    }


def node_variables() -> dict[str, str]:
    """For the processes of a Ray node.

    A head asks three clouds' metadata services where it is, unless ~/ray_bootstrap_config.yaml exists. So
    nodes get a home of their own with that file, and what hangs on the real home is pinned.
    """
    home = cache_root() / "ray-home"
    home.mkdir(exist_ok=True)
    (home / "ray_bootstrap_config.yaml").write_text("{}\n")
    return {
        "HOME": str(home),
        "SPARSE_BSDE_CACHE": str(cache_root()),
        "PYTHONUSERBASE": site.getuserbase(),
        **dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"),
    }


@contextlib.contextmanager
def variables(values: dict[str, str]) -> Iterator[None]:
    """Set them for a while."""
    before = {key: os.environ.get(key) for key in values}
    os.environ.update(values)
    try:
        yield
    finally:
        for key, value in before.items():
            if value is None:
                os.environ.pop(key, None)
            else:
                os.environ[key] = value
