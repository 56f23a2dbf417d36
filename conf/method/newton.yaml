# Needs no tuning, and its interval is for the true solution. Chooses its own basis.
name: newton
rtol: 1.0e-3
atol: 0.0
max_work: 120.0    # budget in seconds of a nominal core, counted from operations
max_seconds: 300.0  # a second budget, by the clock, or null; a run that comes near it may not be reproducible
z_rtol: null       # also aim for this relative half-width of z0
