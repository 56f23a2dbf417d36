description: Bermudan calls on the best asset beside their published intervals, and American puts beside their trees.
method: newton
seed: 0

cases:
  - {problem: max_call, problem.symmetric: true, sweep: {problem.dim: [2, 5, 10, 20, 50, 100]}}
  - {problem: max_call, problem.symmetric: false, sweep: {problem.dim: [2, 5, 10, 20, 50]}}
  - {problem: american_put, sweep: {problem.dim: [1, 5, 10, 20, 40]}}
  - {problem: american_put, problem.dim: 1, problem.spot: 36.0, set: {problem.strike: 40.0, problem.rate: 0.06}}
