# The parameters are those of the paper's appendix. The rate at date n, for path m, is
# (beta1 n + beta0) / (1 + (m + m0)^alpha). Newton carries its own interval, so it runs one seed.
description: The two-rate call spread on 2 to 25 assets.
problem: financial
method.steps: 10
method.decay: 1.0
basis.level: 3
sweep:
  seed: range(10)

cases:
  - problem.dim: 2
    method: direct
    basis: prewavelet
    set:
      basis.radius: 2.0
      method.samples: 6000
      method.start_y: 2
      method.start_z0: 0
      method.start_z: 0
      method.rates:
        y:  {alpha: 1, beta1: 0, beta0: 1.5, m0: 1000}
        z0: {alpha: 1, beta1: 0, beta0: 20, m0: 1000}
        z:  {alpha: 1, beta1: 0.003, beta0: 0.01, m0: 1000}

  - problem.dim: 4
    method: direct
    basis: prewavelet
    set:
      basis.radius: 2.0
      method.samples: 6000
      method.start_y: 5
      method.start_z0: 0
      method.start_z: 0
      method.rates:
        y:  {alpha: 1, beta1: 0, beta0: 1, m0: 1000}
        z0: {alpha: 1, beta1: 0, beta0: 20, m0: 1000}
        z:  {alpha: 1, beta1: 0.001, beta0: 0.01, m0: 1000}

  - problem.dim: 4
    method: picard
    basis: prewavelet
    set:
      basis.radius: 2.0
      method.samples: 6000
      method.iterations: 9
      method.start_y: 5
      method.start_z0: 0.1
      method.start_z: -0.01
      method.rates:
        - y:  {alpha: 1, beta1: 0, beta0: 1, m0: 1000}  # p = 1
          z0: {alpha: 1, beta1: 0, beta0: 20, m0: 1000}
          z:  {alpha: 1, beta1: 0.001, beta0: 0.01, m0: 1000}
        - y:  {alpha: 1, beta1: 0, beta0: 0.3, m0: 1000}  # p = 2
          z0: {alpha: 1, beta1: 0, beta0: 5, m0: 1000}
          z:  {alpha: 1, beta1: 0.0005, beta0: 0.005, m0: 1000}
        - y:  {alpha: 1, beta1: 0, beta0: 0.2, m0: 1000}  # p = 3
          z0: {alpha: 1, beta1: 0, beta0: 5, m0: 1000}
          z:  {alpha: 1, beta1: 0.0003, beta0: 0.003, m0: 1000}
        - y:  {alpha: 1, beta1: 0, beta0: 0.15, m0: 1000}  # p = 4
          z0: {alpha: 1, beta1: 0, beta0: 3, m0: 1000}
          z:  {alpha: 1, beta1: 0.0002, beta0: 0.002, m0: 1000}
        - y:  {alpha: 1, beta1: 0, beta0: 0.15, m0: 1000}  # p = 5
          z0: {alpha: 1, beta1: 0, beta0: 3, m0: 1000}
          z:  {alpha: 1, beta1: 0.0002, beta0: 0.002, m0: 1000}
        - y:  {alpha: 1, beta1: 0, beta0: 0.1, m0: 1000}  # p >= 6
          z0: {alpha: 1, beta1: 0, beta0: 2, m0: 1000}
          z:  {alpha: 1, beta1: 0.0001, beta0: 0.001, m0: 1000}

  - problem.dim: 5
    method: direct
    basis: hat
    set:
      basis.radius: 2.0
      method.samples: 5000
      method.start_y: 5
      method.start_z0: 0
      method.start_z: 0
      method.rates:
        y:  {alpha: 0.95, beta1: 0, beta0: 0.3, m0: 100}
        z0: {alpha: 1, beta1: 0, beta0: 5, m0: 100}
        z:  {alpha: 1, beta1: 0.001, beta0: 0.01, m0: 100}

  - problem.dim: 10
    method: direct
    basis: hat
    set:
      basis.radius: 2.5
      method.samples: 5000
      method.start_y: 8
      method.start_z0: 0
      method.start_z: 0
      method.rates:
        y:  {alpha: 0.9, beta1: 0, beta0: 0.35, m0: 300}
        z0: {alpha: 1, beta1: 0, beta0: 5, m0: 300}
        z:  {alpha: 1, beta1: 0.001, beta0: 0.01, m0: 300}

  - problem.dim: 15
    method: direct
    basis: hat
    set:
      basis.radius: 2.5
      method.samples: 5000
      method.start_y: 8
      method.start_z0: 0
      method.start_z: 0
      method.rates:
        y:  {alpha: 0.85, beta1: 0, beta0: 0.3, m0: 500}
        z0: {alpha: 1, beta1: 0, beta0: 5, m0: 500}
        z:  {alpha: 1, beta1: 0.001, beta0: 0.01, m0: 500}

  - problem.dim: 20
    method: direct
    basis: hat
    set:
      basis.radius: 2.5
      method.samples: 5000
      method.start_y: 8
      method.start_z0: 0
      method.start_z: 0
      method.rates:
        y:  {alpha: 0.8, beta1: 0, beta0: 0.2, m0: 1000}
        z0: {alpha: 1, beta1: 0, beta0: 5, m0: 1000}
        z:  {alpha: 1, beta1: 0.001, beta0: 0.01, m0: 1000}

  - problem.dim: 20
    method: picard
    basis: hat
    set:
      basis.radius: 2.5
      method.samples: 5000
      method.iterations: 4
      method.start_y: 8
      method.start_z0: 0
      method.start_z: 0
      method.rates:
        - y:  {alpha: 0.9, beta1: 0, beta0: 0.6, m0: 1000}  # p = 1
          z0: {alpha: 1, beta1: 0, beta0: 5, m0: 1000}
          z:  {alpha: 1, beta1: 0.001, beta0: 0.01, m0: 1000}
        - y:  {alpha: 0.9, beta1: 0, beta0: 0.2, m0: 1000}  # p = 2
          z0: {alpha: 1, beta1: 0, beta0: 4, m0: 1000}
          z:  {alpha: 1, beta1: 0.001, beta0: 0.01, m0: 1000}
        - y:  {alpha: 0.9, beta1: 0, beta0: 0.15, m0: 1000}  # p = 3
          z0: {alpha: 1, beta1: 0, beta0: 3, m0: 1000}
          z:  {alpha: 1, beta1: 0.0005, beta0: 0.005, m0: 1000}
        - y:  {alpha: 0.9, beta1: 0, beta0: 0.1, m0: 1000}  # p >= 4
          z0: {alpha: 1, beta1: 0, beta0: 2, m0: 1000}
          z:  {alpha: 1, beta1: 0.0005, beta0: 0.005, m0: 1000}

  - problem.dim: 25
    method: direct
    basis: hat
    set:
      basis.radius: 2.8
      method.samples: 5000
      method.start_y: 8
      method.start_z0: 0
      method.start_z: 0
      method.rates:
        y:  {alpha: 0.7, beta1: 0, beta0: 0.2, m0: 1500}
        z0: {alpha: 1, beta1: 0, beta0: 5, m0: 1500}
        z:  {alpha: 1, beta1: 0.001, beta0: 0.01, m0: 1500}

  - {problem.dim: 2, method: newton, sweep: {seed: [0]}}
  - {problem.dim: 4, method: newton, sweep: {seed: [0]}}
  - {problem.dim: 5, method: newton, sweep: {seed: [0]}}
  - {problem.dim: 10, method: newton, sweep: {seed: [0]}}
  - {problem.dim: 15, method: newton, sweep: {seed: [0]}}
  - {problem.dim: 20, method: newton, sweep: {seed: [0]}}
  - {problem.dim: 25, method: newton, sweep: {seed: [0]}}

  # The appendix's N, M, starting value and rate. Its 4 layers and batch of 64 are the defaults.
  - problem.dim: 2
    method: deep_bsde
    sweep: {seed: range(3)}
    set: {method.steps: 20, method.iterations: 6000, method.start_y: 2, method.rate: 0.005}
  - problem.dim: 4
    method: deep_bsde
    sweep: {seed: range(3)}
    set: {method.steps: 20, method.iterations: 6000, method.start_y: 5, method.rate: 0.005}
  - problem.dim: 5
    method: deep_bsde
    sweep: {seed: range(3)}
    set: {method.steps: 20, method.iterations: 5000, method.start_y: 5, method.rate: 0.005}
  - problem.dim: 10
    method: deep_bsde
    sweep: {seed: range(3)}
    set: {method.steps: 20, method.iterations: 5000, method.start_y: 8, method.rate: 0.005}
  - problem.dim: 15
    method: deep_bsde
    sweep: {seed: range(3)}
    set: {method.steps: 20, method.iterations: 5000, method.start_y: 8, method.rate: 0.005}
  - problem.dim: 20
    method: deep_bsde
    sweep: {seed: range(3)}
    set: {method.steps: 20, method.iterations: 5000, method.start_y: 8, method.rate: 0.005}
  - problem.dim: 25
    method: deep_bsde
    sweep: {seed: range(3)}
    set: {method.steps: 20, method.iterations: 5000, method.start_y: 8, method.rate: 0.005}
