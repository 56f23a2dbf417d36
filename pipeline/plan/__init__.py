"""Configuration in, a validated list of runs out. Imports neither Ray, MLflow nor numba."""
