# A call spread on the largest asset, with different rates for lending and borrowing.
name: financial
dim: 5
x0: 100.0
drift: 0.06
vol: 0.2
lend_rate: 0.04
borrow_rate: 0.06
low_strike: 110.0
high_strike: 130.0
horizon: 0.5

presets:
  - when: {method: [direct, picard]}
    set:
      basis.radius: 3.0
      method.samples: 10000
      method.rates.y: {alpha: 1, beta1: 0, beta0: 1, m0: 10}
      method.rates.z0: {alpha: 1, beta1: 0, beta0: 10, m0: 1000}
      method.rates.z: {alpha: 1, beta1: 0.001, beta0: 0.01, m0: 1000}
  - when: {method: picard}
    set:
      method.iterations: 3
      method.decay: 0.7
  - when: {basis: hat, problem.dim: [1, 2, 3, 4, 5]}
    set:
      method.samples: 20000
      method.rates.z: {alpha: 1, beta1: 0, beta0: 10, m0: 5000}
