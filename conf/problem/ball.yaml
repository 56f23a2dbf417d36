# A nonlinear equation in the unit ball, with a known solution. For Newton only.
name: ball
dim: 20
condition: dirichlet  # or neumann
x0: 0.0
horizon: 1.0
