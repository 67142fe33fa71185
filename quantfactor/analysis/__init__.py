"""Analyses of any model's factors and loadings."""
