"""A weighted bootstrap draw beside quantreg's `wxy`, under the same weights; and the memory of many.

Our time includes making the weights and the point estimate, and R's does not.
"""

import tracemalloc

import numpy as np

from benchmarks.speed import quantreg
from benchmarks.speed.regressions import make_problem
from benchmarks.speed.timing import Lines, Options, Ratio, agree, check_losses, duration, least_time
from quantfactor import QRPCA, Panel
from quantfactor.models.qr_pca.bootstrap import Bootstrap
from quantfactor.solver import reweighted_regressions

N_ROWS, N_COLUMNS = 4_000, 37
OUR_DRAWS, THEIR_DRAWS = 499, 20


def compare(options: Options) -> Lines:
    for quantile in (0.05, 0.5, 0.95):
        yield _at(quantile, options.repeats)
    x, y = zip(*(make_problem(seed, N_ROWS, N_COLUMNS) for seed in range(2)), strict=True)
    panel = Panel.from_arrays(np.array(y), np.array(x)[:, :, 1:])
    for n_draws in (49, 499, 1999):
        tracemalloc.start()
        QRPCA(n_factors=1, bootstrap=n_draws).fit(panel)
        peak, weights = tracemalloc.get_traced_memory()[1] / 1e6, 8 * n_draws * N_ROWS / 1e6
        tracemalloc.stop()
        yield f"{n_draws:,} draws of two periods peak at {peak:.1f} MB of arrays; all their weights take {weights:.1f}"


def _at(quantile: float, repeats: int) -> Ratio | str:
    x, y = make_problem(0, N_ROWS, N_COLUMNS)
    bootstrap, entities = Bootstrap(OUR_DRAWS, seed=0), list(map(str, range(N_ROWS)))
    seconds, coef = least_time(lambda: reweighted_regressions(x, y, quantile, bootstrap.weights(entities)), repeats)
    work = f"a draw at {quantile}, {N_ROWS:,} by {N_COLUMNS}"
    if not quantreg.versions():
        return f"{work}: {duration(seconds / OUR_DRAWS)}"
    weights = np.vstack(list(bootstrap.weights(entities)))[:THEIR_DRAWS]
    losses = (weights * check_losses(y - coef[:THEIR_DRAWS] @ x.T, quantile)).sum(axis=1)
    theirs = quantreg.run("draws", [np.column_stack([y, x]), weights.T], N_ROWS, repeats, quantile)["wxy"]
    return Ratio(work, seconds / OUR_DRAWS, "quantreg wxy", theirs.seconds, 60, agree(losses, theirs.losses))
