"""`qf.quantile_regression`: the solver's fit, with frames, an intercept and standard errors. See docs/solver.md."""
