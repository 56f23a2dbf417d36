# A reaction whose solution is a sum of random waves.
source: random_waves.py:make
dim: 10
draw: 0  # chooses the equation

presets:
  - when: {method: [direct, picard]}
    set:
      basis.level: 2
      basis.radius: 3.5
      method.steps: 20
      method.samples: 20000
      method.rates.y: {alpha: 1, beta1: 0, beta0: 1, m0: 10}
      method.rates.z0: {alpha: 1, beta1: 0, beta0: 10, m0: 1000}
      method.rates.z: {alpha: 1, beta1: 0, beta0: 30, m0: 5000}
  - when: {method: picard}
    set:
      method.iterations: 4
      method.decay: 0.6
