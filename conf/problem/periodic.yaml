# Periodic coefficients. The result is u(0, .) on the whole unit cube.
name: periodic
dim: 3
horizon: 0.3
