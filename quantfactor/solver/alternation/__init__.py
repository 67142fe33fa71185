"""The alternating exact fit under the composite, quantile and interactive factor models."""

from quantfactor.solver.alternation.sweeps import alternate, compile_alternation

__all__ = ["alternate", "compile_alternation"]
