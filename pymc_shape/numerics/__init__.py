"""A curve's mathematics, in NumPy and numba alone."""
