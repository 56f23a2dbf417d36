# Full-history multilevel Picard: nested Monte Carlo for y0 and z0, with no fit.
name: mlp
rtol: 5.0e-3
atol: 0.0
level: null         # Picard iterations; by default as many as the tolerance needs
width: null         # M; by default 2, or 8 if the driver reads z
steps: 32           # Euler's, for a Diffusion
max_work: 30.0      # budget in seconds of a nominal core, counted from operations
max_seconds: 300.0  # a second budget, by the clock, or null
