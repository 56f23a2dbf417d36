"""What the functions of NumPy, SciPy and Python do to symbols."""
