# Periodic coefficients. The result is u(0, .) on the whole unit cube.
name: periodic
dim: 3
horizon: 0.3

presets:
  - when: {method: [direct, picard]}
    set:
      basis: prewavelet
      method.samples: 50000
      method.rates.y: {alpha: 0.6, beta1: 0, beta0: 3, m0: 15000}
      method.rates.z0: {alpha: 0.6, beta1: 0, beta0: 5, m0: 10000}
      method.rates.z: {alpha: 0.6, beta1: 0, beta0: 5, m0: 10000}
  - when: {method: picard}
    set:
      method.iterations: 4
      method.decay: 0.6
  - when: {method: direct}
    set:
      method.samples: 100000
      method.rates.z0: {alpha: 0.6, beta1: 0, beta0: 3, m0: 15000}
      method.rates.z: {alpha: 0.6, beta1: 0, beta0: 3, m0: 15000}
