# The parameters are those of the paper's appendix. The rate at date n, for path m, is
# (beta1 n + beta0) / (1 + (m + m0)^alpha). Newton carries its own interval, so it runs one seed.
description: The quadratic model in 5, 25 and 100 dimensions.
problem: quadratic
method.steps: 10
method.decay: 1.0
basis.level: 3
report:
  notes:
    - >-
      At d = 5 the paper reports an error under 0.01 for the direct algorithm. Its parameters give 0.08:
      they learn little of z, and what the driver adds to y0 is mostly the square of the fit's noise.
    - At d = 100, dropping the driver altogether gives an error of 0.0098, so an error of 0.01 proves little.
sweep:
  seed: range(10)

cases:
  - problem.dim: 5
    method: direct
    basis: prewavelet
    set:
      basis.radius: 2.0
      method.samples: 2000
      method.start_y: 0.5
      method.start_z0: -0.2
      method.start_z: 0
      method.rates:
        y:  {alpha: 1, beta1: 0, beta0: 1, m0: 100}
        z0: {alpha: 0.8, beta1: 0, beta0: 1, m0: 100}
        z:  {alpha: 0.86, beta1: 0.02, beta0: 0.05, m0: 100}

  - problem.dim: 5
    method: picard
    basis: prewavelet
    set:
      basis.radius: 2.0
      method.samples: 2000
      method.iterations: 6
      method.start_y: 0.5
      method.start_z0: -0.2
      method.start_z: 0
      method.rates:
        - y:  {alpha: 1, beta1: 0, beta0: 0.8, m0: 100}  # p = 1
          z0: {alpha: 0.9, beta1: 0, beta0: 1, m0: 100}
          z:  {alpha: 0.84, beta1: 0.02, beta0: 0.05, m0: 100}
        - y:  {alpha: 1, beta1: 0, beta0: 0.3, m0: 100}  # p = 2
          z0: {alpha: 0.9, beta1: 0, beta0: 0.4, m0: 100}
          z:  {alpha: 0.84, beta1: 0.01, beta0: 0.02, m0: 100}
        - y:  {alpha: 1, beta1: 0, beta0: 0.2, m0: 100}  # p >= 3
          z0: {alpha: 0.9, beta1: 0, beta0: 0.2, m0: 100}
          z:  {alpha: 0.84, beta1: 0.005, beta0: 0.01, m0: 100}

  - problem.dim: 25
    method: picard
    basis: hat
    set:
      basis.radius: 2.8
      method.samples: 1500
      method.iterations: 3
      method.start_y: 2
      method.start_z0: 0.1
      method.start_z: 0
      method.rates:
        y:  {alpha: 0.9, beta1: 0, beta0: 0.5, m0: 100}
        z0: {alpha: 0.8, beta1: 0, beta0: 0.8, m0: 100}
        z:  {alpha: 1, beta1: 0.003, beta0: 0.01, m0: 1000}

  - problem.dim: 100
    method: direct
    basis: hat
    set:
      basis.radius: 3.2
      method.samples: 2000
      method.start_y: 5.5
      method.start_z0: 0
      method.start_z: 0
      method.rates:
        y:  {alpha: 0.9, beta1: 0, beta0: 1, m0: 100}
        z0: {alpha: 0.7, beta1: 0, beta0: 1, m0: 100}
        z:  {alpha: 1, beta1: 0.003, beta0: 0.01, m0: 1000}

  - {problem.dim: 5, method: newton, sweep: {seed: [0]}}
  - {problem.dim: 25, method: newton, sweep: {seed: [0]}}
  - {problem.dim: 100, method: newton, sweep: {seed: [0]}}

  # The appendix's N, M, starting value and rate. Its 4 layers and batch of 64 are the defaults.
  - problem.dim: 5
    method: deep_bsde
    sweep: {seed: range(3)}
    set: {method.steps: 10, method.iterations: 2000, method.start_y: 0.5, method.rate: 0.01}
