"""Cattaneo, Crump, Farrell and Schaumburg, "Characteristic-Sorted Portfolios". See docs/sorts.md."""
