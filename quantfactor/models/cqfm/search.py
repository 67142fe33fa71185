"""Equation 5 from several starts, by sweeps on the panel's standard form. See docs/cqfm.md."""

from dataclasses import replace
from functools import partial

import numpy as np

from quantfactor.arrays import Floats
from quantfactor.models.cqfm.problem import CompositeProblem
from quantfactor.models.latent.agreement import agreement_of, with_agreement
from quantfactor.models.latent.factor_model import least_loss, with_random_starts
from quantfactor.models.latent.standard import StandardPanel, orientation, tidy
from quantfactor.models.latent.start import clipped, clipped_start
from quantfactor.solver.alternation import alternate
from quantfactor.solver.alternation.result import Alternation

# An entity with over this many times the median entity's spread could take a principal component for itself.
_MOST_SPREAD = 4.0


def find_factors(problem: CompositeProblem, values: Floats, count: int, n_starts: int, seed: int) -> Alternation:
    """The best fit to `values`. It is the same for any units and order of entities, and mirrors with their sign."""
    sign, centre = orientation(values, tidy(problem.levels.mean()))
    levels = np.array([tidy(level) for level in (problem.levels if sign > 0 else 1 - problem.levels[::-1])])
    values = sign * values
    standard = StandardPanel.of(values, values, np.empty((*values.shape, 0)), centre)
    sweeps = partial(alternate, quantiles=levels, offsets=True, tolerance=problem.tolerance)
    starts = with_random_starts(_own_starts(standard.values, count), n_starts, seed)
    best = least_loss([sweeps(standard.values, start, max_sweeps=problem.max_sweeps) for start in starts])

    # One sweep on the data undoes the standard form's rounding, unless that rounding is all the loss there is.
    is_perfect = best.losses[-1] <= len(levels) * standard.perfect_loss
    n_sweeps = problem.max_sweeps if is_perfect else 1
    fit = sweeps(values, best.factors, shifts=standard.unit * best.offsets, max_sweeps=n_sweeps)
    earlier = np.maximum(standard.unit * best.losses[:-1], fit.losses[0])
    fit = replace(fit, losses=np.append(earlier, fit.losses), converged=best.converged)
    if sign < 0:
        fit = replace(fit, loadings=-fit.loadings, offsets=-fit.offsets[::-1])
    return with_agreement(fit, agreement_of(best))


def _own_starts(values: Floats, count: int) -> list[Floats]:
    """The principal components of the clipped panel; and if some entities dwarf the rest, those with them shrunk."""
    spreads = clipped(values).std(axis=0)
    usual = np.median(spreads)
    panels = [values]
    if 0 < _MOST_SPREAD * usual < spreads.max():
        panels.append(values / np.where(spreads > _MOST_SPREAD * usual, spreads / usual, 1.0))
    return [clipped_start(panel, count, centre=True) for panel in panels]
