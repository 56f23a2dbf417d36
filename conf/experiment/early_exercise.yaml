description: Bermudan calls on the best asset beside their published intervals, and American puts beside their trees.
method: newton
seed: 0

cases:
  - {problem: max_call, sweep: {problem.dim: [2, 5, 10, 20, 50, 100]}}
  - {problem: max_call, sweep: {problem.dim: [2, 5, 10, 20, 50]}, set: {problem.symmetric: false}}
  - {problem: american_put, sweep: {problem.dim: [1, 5, 10, 20, 40]}}
  - {problem: american_put, set: {problem.dim: 1, problem.spot: 36.0, problem.strike: 40.0, problem.rate: 0.06}}
