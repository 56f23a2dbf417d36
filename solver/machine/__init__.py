"""What kernels need beyond numba's own means: vector registers, records, and parts that compile when first run."""
