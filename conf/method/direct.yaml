# The paper's direct algorithm: stochastic gradient descent on the terminal residual.
name: direct
steps: 10      # N
samples: 5000  # M
rates:  # (beta1 * n + beta0) / (1 + (m + m0)^alpha), at date n and for path m
  y: {alpha: 0.9, beta1: 0.0, beta0: 0.5, m0: 100.0}
  z0: {alpha: 0.8, beta1: 0.0, beta0: 1.0, m0: 100.0}
  z: {alpha: 1.0, beta1: 0.003, beta0: 0.01, m0: 1000.0}
start_y: 0.0
start_z0: 0.0
start_z: 0.0
