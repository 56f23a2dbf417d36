defaults:
  - _self_
  - problem: quadratic
  - method: newton
  - basis: hat
  - executor: auto
  - tracking: mlflow
  - experiment: null

seed: 0
name: null             # the folder and the MLflow experiment; by default the experiment's name, else adhoc
output_dir: results
force: false           # compute again what is already stored
keep_solutions: false  # also store each run's fitted u and z
