# f = (a/2) |z|^2, g = log((1 + |x|^2) / 2).
name: quadratic
dim: 5
a: 1.0
horizon: 1.0

presets:
  - when: {method: [direct, picard]}  # Small rates for z: its noise enters the driver squared, once for each coordinate.
    set:
      basis.radius: 3.0
      method.samples: 2000
      method.rates.y: {alpha: 1, beta1: 0, beta0: 1, m0: 10}
      method.rates.z0: {alpha: 1, beta1: 0, beta0: 1, m0: 1000}
      method.rates.z: {alpha: 1, beta1: 0.003, beta0: 0.01, m0: 1000}
  - when: {method: picard}
    set:
      method.iterations: 3
      method.decay: 0.5
  - when: {method: direct, basis: hat, problem.dim: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10]}
    set:
      method.steps: 20
      method.samples: 50000
      method.rates.z: {alpha: 1, beta1: 0, beta0: 400, m0: 30000}
  - when: {method: picard, basis: hat, problem.dim: [1, 2, 3, 4, 5]}
    set:
      method.steps: 20
      method.samples: 30000
      method.iterations: 4
      method.decay: 0.3
      method.rates.z: {alpha: 1, beta1: 0, beta0: 200, m0: 10000}
  - when: {method: picard, basis: hat, problem.dim: [6, 7, 8, 9, 10]}
    set:
      method.samples: 20000
      method.rates.z: {alpha: 1, beta1: 0, beta0: 12, m0: 2000}
  - when: {method: direct, basis: prewavelet, problem.dim: [1, 2, 3, 4, 5]}
    set:
      method.samples: 30000
      method.rates.z: {alpha: 1, beta1: 0, beta0: 10, m0: 15000}
  - when: {method: picard, basis: prewavelet, problem.dim: [1, 2, 3, 4, 5]}
    set:
      method.samples: 10000
      method.rates.z: {alpha: 1, beta1: 0, beta0: 1, m0: 2000}
  - when: {basis: prewavelet, problem.dim: [1, 2]}
    set:
      method.samples: 30000
      method.rates.z: {alpha: 1, beta1: 0, beta0: 100, m0: 15000}
