# The paper bounds Picard's mean squared error by four terms. Each case varies one size, on an equation
# and with other sizes that keep the other three terms small. These parameters are not the paper's.
description: The four terms of the paper's error bound, one at a time, with fitted slopes beside the theory's.
method: picard
problem.dim: 1
report:
  figures: [convergence, sections, iterates]
  notes:
    - The runs that vary the number of iterations stop early on purpose, so they have not converged.

cases:
  # The driver needs neither y nor z, so neither the iterations nor the basis matter to y0.
  - case: samples
    problem: challenging
    sweep:
      method.samples: [100, 400, 1600, 6400, 25600]
      seed: range(40)
    set:
      basis: hat
      basis.level: 1
      method.steps: 50
      method.iterations: 1
      method.start_y: 1.0
      method.rates.y: {alpha: 0.7, beta1: 0, beta0: 0.5, m0: 0}

  - case: steps
    problem: periodic
    sweep:
      method.steps: [1, 2, 4, 8]
      seed: range(3)
    set:
      basis: prewavelet
      basis.level: 4
      method.samples: 50000
      method.iterations: 6
      method.decay: 1.0
      method.rates:
        y:  {alpha: 1, beta1: 0, beta0: 8, m0: 500}
        z0: {alpha: 1, beta1: 0, beta0: 30, m0: 1000}
        z:  {alpha: 1, beta1: 0, beta0: 30, m0: 1000}

  # Over so short a horizon, what is left is the error of approximating u by the basis.
  - case: level
    problem: periodic
    sweep:
      basis.level: [2, 3, 4, 5]
      seed: range(3)
    set:
      problem.horizon: 0.0001
      basis: prewavelet
      method.steps: 1
      method.samples: 200000
      method.iterations: 2
      method.decay: 1.0
      method.rates:
        y:  {alpha: 1, beta1: 0, beta0: 10, m0: 1000}
        z0: {alpha: 1, beta1: 0, beta0: 10, m0: 1000}

  # A start far from the solution leaves several iterations above the other terms.
  - case: iterations
    problem: arctan
    sweep:
      method.iterations: [1, 2, 3, 4, 5]
      seed: range(10)
    set:
      problem.a: -0.5
      basis: hat
      basis.level: 3
      basis.radius: 3.0
      method.steps: 40
      method.samples: 5000
      method.decay: 1.0
      method.start_y: 3.0
      method.rates:
        y:  {alpha: 1, beta1: 0, beta0: 1, m0: 10}
        z0: {alpha: 1, beta1: 0, beta0: 20, m0: 300}
        z:  {alpha: 1, beta1: 0, beta0: 30, m0: 300}
