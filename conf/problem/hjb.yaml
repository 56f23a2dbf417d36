# A control problem: f = -lam |z|^2 / 2, g = log((1 + |x|^2) / 2).
name: hjb
dim: 100
lam: 1.0
horizon: 1.0

presets:
  - when: {method: [direct, picard]}  # At level 1, z depends on time alone.
    set:
      basis.level: 1
      basis.radius: 6.0
      method.samples: 20000
      method.rates.y: {alpha: 1, beta1: 0, beta0: 1, m0: 10}
      method.rates.z0: {alpha: 1, beta1: 0, beta0: 1, m0: 10000}
      method.rates.z: {alpha: 1, beta1: 0, beta0: 0.01, m0: 10000}
  - when: {method: picard}
    set:
      method.iterations: 4
      method.decay: 0.4
