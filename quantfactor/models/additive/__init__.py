"""Additive factor models: Ma, Linton and Gao's for quantiles, and Connor, Hagmann and Linton's for the mean.

The τ quantile of a return is f_ut + Σ_j g_j(x_j) f_jt: each characteristic has one curve and one factor.
"""
