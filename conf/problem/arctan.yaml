# f = arctan(a y) + sum(z). Picard's iterates split in two as a falls.
name: arctan
dim: 2
a: -0.4
horizon: 1.0

presets:
  - when: {method: [direct, picard]}
    set:
      basis.radius: 3.0
      method.steps: 40
      method.samples: 10000
      method.rates.y: {alpha: 1, beta1: 0, beta0: 1, m0: 30}
      method.rates.z0: {alpha: 1, beta1: 0, beta0: 10, m0: 300}
      method.rates.z: {alpha: 1, beta1: 0, beta0: 30, m0: 1000}
  - when: {basis: prewavelet}
    set:
      method.rates.z: {alpha: 1, beta1: 0, beta0: 1, m0: 3000}
  - when: {basis: prewavelet, problem.dim: [1, 2]}
    set:
      method.rates.z: {alpha: 1, beta1: 0, beta0: 20, m0: 1000}
  - when: {method: picard}  # The paper's rates. A decay would damp the oscillation and so hide it.
    set:
      method.steps: 20
      method.samples: 5000
      method.iterations: 9
      method.rates.y: {alpha: 1, beta1: 0, beta0: 2, m0: 300}
      method.rates.z0: {alpha: 1, beta1: 0, beta0: 1, m0: 300}
      method.rates.z: {alpha: 1, beta1: 0.6, beta0: 0.1, m0: 300}
  - when: {method: picard, basis: prewavelet, problem.dim: [3, 4, 5]}
    set:
      method.rates.z: {alpha: 1, beta1: 0.02, beta0: 0.1, m0: 1000}
