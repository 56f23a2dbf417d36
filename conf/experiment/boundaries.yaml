description: Knock-out calls, the unit ball under both conditions, and Fisher-KPP with insulated walls.
method: newton
seed: 0

cases:
  - {problem: barrier, sweep: {problem.dim: [1, 10]}}
  - {problem: barrier, problem.dim: 1, problem.low: null, problem.high: 105.0}
  - problem: barrier
    problem.dim: 1
    problem.low: 60.0
    problem.high: 140.0
    set: {problem.rebate: 0.0, problem.rate: 0.1, problem.dividend: 0.0}
  - {problem: ball, problem.dim: 20, sweep: {problem.condition: [dirichlet, neumann]}}
  - {problem: fisher_kpp, sweep: {problem.dim: [1, 5, 10]}}
