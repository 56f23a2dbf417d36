# The paper's appendix gives Picard's parameters at a = -0.4 and a = -1.5 only. These are the ones for
# a = -1.5, used throughout; at a = -0.4 it has start_y = 0.3, and beta0 = 1 for y. It gives neither the
# number of time steps nor any rate for the direct algorithm.
description: Picard's iterates split in two as the Lipschitz constant grows. The other methods follow the truth.
problem: arctan
problem.dim: 2
basis.level: 3
basis.radius: 2.0
method.steps: 20
method.samples: 5000
method.iterations: 9
method.decay: 1.0
method.start_y: 0
method.start_z0: 0
method.start_z: 0
method.rates:
  y:  {alpha: 1, beta1: 0, beta0: 2, m0: 300}
  z0: {alpha: 1, beta1: 0, beta0: 1, m0: 300}
  z:  {alpha: 1, beta1: 0.6, beta0: 0.1, m0: 300}
report:
  notes:
    - >-
      Picard freezes the driver along a Y that runs forward, so an error in y comes back multiplied by about
      1 - exp(-T df/dy). That factor passes -1 near a = -0.8.
sweep:
  problem.a: range(0,-2.1,-0.1)
  seed: range(10)

cases:
  - method: direct
    basis: prewavelet
    set:  # As many paths as Picard's nine iterations, and rates for z that suit a single pass.
      method.samples: 45000
      method.rates.z0: {alpha: 1, beta1: 0, beta0: 20, m0: 3000}
      method.rates.z:  {alpha: 1, beta1: 0, beta0: 20, m0: 3000}
  - {method: picard, basis: prewavelet}
  - {method: newton, sweep: {seed: [0]}}
  - method: deep_bsde
    sweep: {seed: [0], problem.a: [0.0, -0.4, -0.8, -1.2, -1.5, -2.0]}
    set: {method.iterations: 5000, method.rate: 0.001}  # the appendix's for a = -1.5, as are N and start_y above
