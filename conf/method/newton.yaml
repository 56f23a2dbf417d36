# Needs no tuning, and its interval is for the true solution. Chooses its own basis.
name: newton
rtol: 1.0e-3
atol: 0.0
max_work: 300.0    # budget in seconds of a nominal core, counted from operations
max_seconds: null  # budget by the clock; a run that it cuts short is not reproducible
