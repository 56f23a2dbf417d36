# The parameters are those of the paper's appendix, which has one rate for z at all dates. The rate for
# path m is beta0 / (1 + (m + m0)^alpha). Newton carries its own interval, so it runs one seed.
description: The periodic example in 3 dimensions, with the mean squared error of u(0, .) after each iteration.
problem: periodic
problem.dim: 3
sweep:
  seed: range(10)

cases:
  - method: picard
    basis: prewavelet
    set:
      basis.level: 3
      method.steps: 10
      method.samples: 100000
      method.iterations: 5
      method.decay: 1.0
      method.start_y: 0
      method.start_z0: 0
      method.start_z: 0
      method.rates:
        - y:  {alpha: 0.6, beta1: 0, beta0: 3, m0: 15000}  # p = 1
          z0: {alpha: 0.6, beta1: 0, beta0: 20, m0: 10000}
          z:  {alpha: 0.6, beta1: 0, beta0: 20, m0: 10000}
        - y:  {alpha: 0.6, beta1: 0, beta0: 2, m0: 8000}  # p = 2
          z0: {alpha: 0.6, beta1: 0, beta0: 10, m0: 8000}
          z:  {alpha: 0.6, beta1: 0, beta0: 10, m0: 8000}
        - y:  {alpha: 0.6, beta1: 0, beta0: 1, m0: 8000}  # p = 3
          z0: {alpha: 0.6, beta1: 0, beta0: 5, m0: 8000}
          z:  {alpha: 0.6, beta1: 0, beta0: 5, m0: 8000}
        - y:  {alpha: 0.6, beta1: 0, beta0: 0.5, m0: 8000}  # p >= 4
          z0: {alpha: 0.6, beta1: 0, beta0: 3, m0: 8000}
          z:  {alpha: 0.6, beta1: 0, beta0: 3, m0: 8000}

  - {method: newton, sweep: {seed: [0]}}
