"""A whole additive fit beside one iteration's regressions in quantreg.

The panel has the size of Ma, Linton and Gao's application. Our time covers the start, all iterations and the standard
errors. quantreg's covers one pooled regression and one pass over the cross-sections, on designs that are ready.
"""

import numpy as np

from benchmarks.speed import quantreg
from benchmarks.speed.timing import Lines, Options, Ratio, duration, least_time
from quantfactor import AdditiveQuantile
from quantfactor.arrays import Floats
from quantfactor.models.additive.result import AdditiveFit
from quantfactor.panel.panel import Panel

# quantreg's pooled regression is one more step from our converged fit, so it may gain a little.
LOSS_AGREES = 1e-5


def make_returns(n_entities: int, n_periods: int) -> tuple[Floats, Floats]:
    """Daily returns with t(3) errors, and four constant characteristics whose factors have a mean of zero."""
    rng = np.random.default_rng(0)
    z = rng.uniform(-1, 1, (n_entities, 4))
    curves = np.column_stack([np.cos(np.pi * z[:, 0]), np.sin(np.pi * z[:, 1]), z[:, 2] ** 3, np.exp(z[:, 3])])
    common = rng.normal(0, 0.003, (n_periods, 4)) @ ((curves - curves.mean(axis=0)) / curves.std(axis=0)).T
    return rng.normal(0, 0.01, (n_periods, 1)) + common + 0.01 * rng.standard_t(3, common.shape), z


def step_tables(fit: AdditiveFit, y: Floats, z: Floats) -> tuple[Floats, Floats]:
    """The response and design of the pooled step and of the cross-sections, at the fitted values."""
    basis = fit.splines.matrix(z)
    centred = (basis - basis.mean(axis=0))[:, 1:].reshape(len(z), len(fit.names), -1)[:, :, 1:]
    pooled = (fit.factors[:, None, 1:, None] * centred).reshape(y.size, -1)
    sections = np.tile(basis @ fit.loadings, (len(y), 1))
    return np.column_stack([(y - fit.factors[:, :1]).ravel(), pooled]), np.column_stack([y.ravel(), sections])


def compare(options: Options) -> Lines:
    y, z = make_returns(347, 251)
    panel = Panel.from_arrays(y, z)
    ours, fit = least_time(lambda: AdditiveQuantile(knots=3).fit(panel), options.repeats)
    work = f"347 by 251, {fit.n_iterations} iterations against one"
    if not quantreg.versions():
        yield f"{work}: {duration(ours)}"
        return
    theirs = quantreg.run("additive", step_tables(fit, y, z), len(z), len(y), options.repeats)
    agrees = all(abs(each.losses[0] / fit.loss - 1) < LOSS_AGREES for each in theirs.values())
    sections = min(each.seconds for name, each in theirs.items() if name.startswith("sections"))
    for method in ("pfn", "fn"):
        yield Ratio(work, ours, f"quantreg {method}", theirs[f"pooled_{method}"].seconds + sections, agrees=agrees)
