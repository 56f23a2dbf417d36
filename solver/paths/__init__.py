"""What moves X, for every method: threads, lanes, noise, dynamics and time grids."""
