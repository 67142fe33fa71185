"""Characteristics that are derived from the data, and their ranks."""
