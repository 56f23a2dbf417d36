# The parameters are those of the paper's appendix. The rate at date n, for path m, is
# (beta1 n + beta0) / (1 + (m + m0)^alpha). Newton carries its own interval, so it runs one seed.
description: An oscillating solution in 1 to 10 dimensions, beside the published deep-learning schemes.
problem: challenging
method.samples: 10000  # The paper gives this for d = 8 and 10 only.
basis.level: 3
report:
  notes:
    - >-
      The paper's time steps bias y0 by about +0.07 at d = 8 and -0.07 at d = 10. In the direct algorithm,
      what is left of the starting value happens to cancel most of that.
sweep:
  seed: range(10)

cases:
  - problem.dim: 1
    method: direct
    basis: hat
    set:
      basis.radius: 2.0
      method.steps: 10
      method.start_y: 0.5
      method.start_z0: 0
      method.start_z: 0
      method.rates:
        y:  {alpha: 1, beta1: 0, beta0: 0.5, m0: 100}
        z0: {alpha: 1, beta1: 0, beta0: 3, m0: 100}
        z:  {alpha: 1, beta1: 0.1, beta0: 0.1, m0: 100}

  - problem.dim: 1
    method: picard
    basis: hat
    set:
      basis.radius: 2.0
      method.steps: 10
      method.iterations: 5
      method.decay: 0.8
      method.start_y: 0.5
      method.start_z0: 0
      method.start_z: 0
      method.rates:
        y:  {alpha: 1, beta1: 0, beta0: 0.5, m0: 100}
        z0: {alpha: 1, beta1: 0, beta0: 3, m0: 100}
        z:  {alpha: 1, beta1: 0.1, beta0: 0.1, m0: 100}

  - problem.dim: 2
    method: direct
    basis: hat
    set:
      basis.radius: 2.0
      method.steps: 20
      method.start_y: 0.1
      method.start_z0: 0
      method.start_z: 0
      method.rates:
        y:  {alpha: 1, beta1: 0, beta0: 0.5, m0: 100}
        z0: {alpha: 1, beta1: 0, beta0: 5, m0: 100}
        z:  {alpha: 1, beta1: 0.2, beta0: 0.5, m0: 100}

  - problem.dim: 2
    method: picard
    basis: hat
    set:
      basis.radius: 2.0
      method.steps: 20
      method.iterations: 5
      method.decay: 0.8
      method.start_y: 0.1
      method.start_z0: 0
      method.start_z: 0
      method.rates:
        y:  {alpha: 1, beta1: 0, beta0: 0.5, m0: 100}
        z0: {alpha: 1, beta1: 0, beta0: 5, m0: 100}
        z:  {alpha: 1, beta1: 0.2, beta0: 0.5, m0: 100}

  - problem.dim: 5
    method: direct
    basis: hat
    set:
      basis.radius: 2.0
      method.steps: 40
      method.start_y: 0.4
      method.start_z0: -1
      method.start_z: 0
      method.rates:
        y:  {alpha: 1, beta1: 0, beta0: 0.5, m0: 300}
        z0: {alpha: 0.95, beta1: 0, beta0: 5, m0: 500}
        z:  {alpha: 1, beta1: 0.2, beta0: 0.1, m0: 500}

  - problem.dim: 5
    method: picard
    basis: hat
    set:
      basis.radius: 2.0
      method.steps: 40
      method.iterations: 5
      method.decay: 0.8
      method.start_y: 0.4
      method.start_z0: -2
      method.start_z: 0
      method.rates:
        y:  {alpha: 1, beta1: 0, beta0: 0.5, m0: 300}
        z0: {alpha: 0.95, beta1: 0, beta0: 5, m0: 500}
        z:  {alpha: 1, beta1: 0.2, beta0: 0.1, m0: 500}

  - problem.dim: 8
    method: direct
    basis: hat
    set:
      basis.radius: 2.2
      method.steps: 60
      method.start_y: 0.6
      method.start_z0: 1
      method.start_z: 0.08
      method.rates:
        y:  {alpha: 1, beta1: 0, beta0: 0.35, m0: 500}
        z0: {alpha: 1, beta1: 0, beta0: 5, m0: 500}
        z:  {alpha: 1, beta1: 0.2, beta0: 1, m0: 500}

  - problem.dim: 8
    method: picard
    basis: hat
    set:
      basis.radius: 2.2
      method.steps: 60
      method.iterations: 5
      method.decay: 0.8
      method.start_y: 0.6
      method.start_z0: 1
      method.start_z: 0.08
      method.rates:
        y:  {alpha: 1, beta1: 0, beta0: 0.35, m0: 500}
        z0: {alpha: 1, beta1: 0, beta0: 5, m0: 500}
        z:  {alpha: 1, beta1: 0.2, beta0: 1, m0: 500}

  - problem.dim: 10
    method: direct
    basis: hat
    set:
      basis.radius: 2.5
      method.steps: 100
      method.start_y: 0.1
      method.start_z0: -1
      method.start_z: -0.1
      method.rates:
        y:  {alpha: 1, beta1: 0, beta0: 0.35, m0: 500}
        z0: {alpha: 0.95, beta1: 0, beta0: 5, m0: 500}
        z:  {alpha: 1, beta1: 0.2, beta0: 1, m0: 500}

  - problem.dim: 10
    method: picard
    basis: hat
    set:
      basis.radius: 2.5
      method.steps: 100
      method.iterations: 8
      method.decay: 1.0
      method.start_y: 0.1
      method.start_z0: -1
      method.start_z: -0.1
      method.rates:
        - y:  {alpha: 1, beta1: 0, beta0: 0.25, m0: 500}  # p = 1
          z0: {alpha: 0.95, beta1: 0, beta0: 4, m0: 500}
          z:  {alpha: 1, beta1: 0.15, beta0: 0.5, m0: 500}
        - y:  {alpha: 1, beta1: 0, beta0: 0.2, m0: 500}  # p = 2
          z0: {alpha: 0.95, beta1: 0, beta0: 3, m0: 500}
          z:  {alpha: 1, beta1: 0.12, beta0: 0.4, m0: 500}
        - y:  {alpha: 1, beta1: 0, beta0: 0.15, m0: 500}  # p = 3
          z0: {alpha: 0.95, beta1: 0, beta0: 2, m0: 500}
          z:  {alpha: 1, beta1: 0.1, beta0: 0.3, m0: 500}
        - y:  {alpha: 1, beta1: 0, beta0: 0.1, m0: 500}  # p = 4
          z0: {alpha: 0.95, beta1: 0, beta0: 1, m0: 500}
          z:  {alpha: 1, beta1: 0.08, beta0: 0.25, m0: 500}
        - y:  {alpha: 1, beta1: 0, beta0: 0.1, m0: 500}  # p = 5
          z0: {alpha: 0.95, beta1: 0, beta0: 1, m0: 500}
          z:  {alpha: 1, beta1: 0.08, beta0: 0.25, m0: 500}
        - y:  {alpha: 1, beta1: 0, beta0: 0.05, m0: 500}  # p >= 6
          z0: {alpha: 0.95, beta1: 0, beta0: 0.5, m0: 500}
          z:  {alpha: 1, beta1: 0.05, beta0: 0.2, m0: 500}

  - {problem.dim: 1, method: newton, sweep: {seed: [0]}, set: {method.atol: 0.002}}
  - {problem.dim: 2, method: newton, sweep: {seed: [0]}, set: {method.atol: 0.002}}
  - {problem.dim: 5, method: newton, sweep: {seed: [0]}, set: {method.atol: 0.002}}
  - {problem.dim: 8, method: newton, sweep: {seed: [0]}, set: {method.atol: 0.005}}
  - {problem.dim: 10, method: newton, sweep: {seed: [0]}, set: {method.atol: 0.005}}

  # The paper quotes these schemes, and gives no parameters. They have their defaults, and Deep BSDE has DBDP's steps.
  - {problem.dim: 1, method: deep_bsde, sweep: {seed: [0]}, set: {method.steps: 100}}
  - {problem.dim: 1, method: dbdp1, sweep: {seed: [0]}}
  - {problem.dim: 1, method: dbdp2, sweep: {seed: [0]}}
  - {problem.dim: 2, method: deep_bsde, sweep: {seed: [0]}, set: {method.steps: 100}}
  - {problem.dim: 2, method: dbdp1, sweep: {seed: [0]}}
  - {problem.dim: 2, method: dbdp2, sweep: {seed: [0]}}
  - {problem.dim: 5, method: deep_bsde, sweep: {seed: [0]}, set: {method.steps: 100}}
  - {problem.dim: 5, method: dbdp1, sweep: {seed: [0]}}
  - {problem.dim: 5, method: dbdp2, sweep: {seed: [0]}}
  - {problem.dim: 8, method: deep_bsde, sweep: {seed: [0]}, set: {method.steps: 100}}
  - {problem.dim: 8, method: dbdp1, sweep: {seed: [0]}}
  - {problem.dim: 8, method: dbdp2, sweep: {seed: [0]}}
  - {problem.dim: 10, method: deep_bsde, sweep: {seed: [0]}, set: {method.steps: 100}}
  - {problem.dim: 10, method: dbdp1, sweep: {seed: [0]}}
  - {problem.dim: 10, method: dbdp2, sweep: {seed: [0]}}
