# The financial model with the constants of the Deep BSDE literature.
name: financial_100
dim: 100
x0: 100.0
drift: 0.06
vol: 0.2
lend_rate: 0.04
borrow_rate: 0.06
low_strike: 120.0
high_strike: 150.0
horizon: 0.5

presets:
  - when: {method: [direct, picard]}  # At level 1, z depends on time alone.
    set:
      basis.level: 1
      basis.radius: 6.0
      method.samples: 20000
      method.rates.y: {alpha: 1, beta1: 0, beta0: 1, m0: 10}
      method.rates.z0: {alpha: 1, beta1: 0, beta0: 10, m0: 10000}
      method.rates.z: {alpha: 1, beta1: 0, beta0: 10, m0: 10000}
  - when: {method: picard}
    set:
      method.iterations: 4
      method.decay: 0.4
