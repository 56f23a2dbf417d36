# The only setting is atol for the challenging example, whose y0 is small beside the spread of its paths.
description: Newton, untuned, on every equation of the catalogue that has no early exercise.
method: newton
seed: 0

cases:
  - {problem: quadratic, sweep: {problem.dim: [5, 25, 100]}}
  - {problem: financial, sweep: {problem.dim: [2, 4, 5, 10, 15, 20, 25]}}
  - {problem: financial_100}
  - {problem: arctan, sweep: {problem.a: [0.0, -0.4, -0.8, -1.0, -1.5]}}
  - {problem: hjb, sweep: {problem.lam: [1.0, 10.0, 20.0, 40.0]}}
  - {problem: allen_cahn}
  - {problem: burgers}
  - {problem: barenblatt}
  - {problem: default_risk}
  - {problem: challenging, sweep: {problem.dim: [1, 2, 5]}, set: {method.atol: 0.002}}
  - {problem: challenging, sweep: {problem.dim: [8, 10]}, set: {method.atol: 0.005}}
  - {problem: periodic}
