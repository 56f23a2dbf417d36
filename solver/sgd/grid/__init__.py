"""The sparse grid's kernels, and the two forms of a fit: coefficients, or a sum over past paths."""
