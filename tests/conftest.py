import os

from sparse_bsde.pipeline import environment

# Before any test imports MLflow or Ray, and for every process that a test starts.
os.environ.update(environment.MLFLOW, **environment.ray_variables(loopback=True))
os.environ["NO_PROXY"] = os.environ["no_proxy"] = "127.0.0.1,localhost"
