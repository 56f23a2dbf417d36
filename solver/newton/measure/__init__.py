"""The estimate of y0 under a surrogate, and each of its errors."""
