"""How MLflow's pages show a sweep. Left alone, they open on language models' traces, and list runs without a number."""

import json
from typing import Any

_VIEW = "sparse-bsde"
_METRICS = ("y0", "y0_ci_low", "y0_ci_high", "runtime_s", "reference")
_COLUMNS = [*(f"metrics.`{name}`" for name in _METRICS), "tags.`status`"]
_NAME = "attributes.`Run Name`"
_STATE = {
    "selectedColumns": _COLUMNS,
    "columnOrder": [_NAME, *_COLUMNS],
    "columnWidths": {_NAME: 260},
}
_TAGS = {
    "mlflow.experimentKind": "custom_model_development",
    f"mlflow.sharedViewState.{_VIEW}": json.dumps(_STATE),
}


def set_up_view(client: Any, experiment: Any) -> str:
    """Return the page of the experiment's runs, to follow the server's address. What a user has set is kept."""
    for key in _TAGS.keys() - experiment.tags.keys():
        client.set_experiment_tag(experiment.experiment_id, key, _TAGS[key])
    return f"/#/experiments/{experiment.experiment_id}/runs?workflowType=machine_learning&viewStateShareKey={_VIEW}"
