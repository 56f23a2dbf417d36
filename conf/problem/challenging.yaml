# An unbounded solution that oscillates faster as the dimension grows.
name: challenging
dim: 2
horizon: 1.0

presets:
  - when: {method: [direct, picard]}  # The driver needs neither y nor z, so the time step sets the bias.
    set:
      basis.radius: 2.5
      method.steps: 100
      method.samples: 20000
      method.rates.y: {alpha: 1, beta1: 0, beta0: 1, m0: 10}
      method.rates.z0: {alpha: 1, beta1: 0, beta0: 5, m0: 500}
      method.rates.z: {alpha: 1, beta1: 0, beta0: 20, m0: 2000}
  - when: {basis: prewavelet}
    set:
      method.rates.z: {alpha: 1, beta1: 0, beta0: 0.5, m0: 2000}
  - when: {method: picard}
    set:
      method.iterations: 2
