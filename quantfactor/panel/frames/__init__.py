"""Reading a caller's polars and pandas frames and NumPy arrays."""
