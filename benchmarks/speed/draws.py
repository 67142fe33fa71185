"""Time a weighted bootstrap draw beside quantreg's `wxy`, and measure memory: `python -m benchmarks.bootstrap`.

Both fit the same problem under the same weights, on one thread. A time is the least CPU time of several runs.
quantfactor's includes making the weights and the point estimate, and R's does not. Exits with 1 if the losses disagree.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.solver import MOST_ABOVE, MOST_BELOW, ONE_THREAD, Doubles, Timing, make_problem, missing_peer
from quantfactor.models import QRPCA
from quantfactor.models.bootstrap import Bootstrap
from quantfactor.panel import Panel
from quantfactor.solver import compile_reweighting, reweighted_regressions

PAPERS_DRAWS = 499


def time_draws(x: Doubles, y: Doubles, quantile: float, repeats: int) -> tuple[float, Doubles, Doubles]:
    """Seconds a draw, and the draws' weights and losses."""
    bootstrap, entities, best = Bootstrap(PAPERS_DRAWS, seed=0), list(map(str, range(len(y)))), np.inf
    for _ in range(repeats):
        start = time.thread_time()
        coef = reweighted_regressions(x, y, quantile, bootstrap.weights(entities))
        best = min(best, time.thread_time() - start)
    weights, residuals = np.vstack(list(bootstrap.weights(entities))), y - coef @ x.T
    return best / PAPERS_DRAWS, weights, (weights * residuals * (quantile - (residuals < 0))).sum(axis=1)


def time_wxy(x: Doubles, y: Doubles, quantile: float, weights: Doubles, repeats: int) -> tuple[str, Timing]:
    """The versions that R reports, and its seconds a draw."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "problem.bin"
        np.vstack([weights, y, x.T]).tofile(file)
        command = ["Rscript", Path(__file__).with_suffix(".R"), file, len(y), len(weights), repeats, quantile]
        output = subprocess.check_output([str(word) for word in command], text=True, env=os.environ | ONE_THREAD)
    versions, figures = output.splitlines()
    seconds, *losses = map(float, figures.split())
    return versions, Timing(seconds / len(weights), np.array(losses))


def print_memory(n_rows: int, n_columns: int) -> None:
    """The most that a whole fit of two periods holds in arrays, beside what its weights would take all at once."""
    x, y = zip(*(make_problem(seed, n_rows, n_columns, 0.0) for seed in range(2)), strict=True)
    panel = Panel.from_arrays(np.array(y), np.array(x)[:, :, 1:])
    print(f"\n{'draws':>8}{'peak MB':>10}{'MB of all weights':>20}")
    for n_draws in (49, 499, 1999):
        tracemalloc.start()
        QRPCA(n_factors=1, bootstrap=n_draws).fit(panel)
        print(f"{n_draws:>8}{tracemalloc.get_traced_memory()[1] / 1e6:>10.1f}{8 * n_draws * n_rows / 1e6:>20.1f}")
        tracemalloc.stop()


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the benchmark, and return the exit status."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    parser.add_argument("--rows", type=int, default=4000, help="observations")
    parser.add_argument("--columns", type=int, default=37, help="regressors, with the intercept")
    parser.add_argument("--peer-draws", type=int, default=20, help="how many of the 499 draws R makes too")
    parser.add_argument("--repeats", type=int, default=3, help="runs of each method")
    options = parser.parse_args(arguments)
    if min(options.peer_draws, options.repeats, options.columns - 1) < 1 or options.rows <= options.columns:
        parser.error("give at least one draw and repeat, two columns, and more rows than columns")

    compile_reweighting()
    print(f"{options.rows:,} rows, {options.columns} columns, t(3) errors, one thread.")
    if missing := missing_peer():
        print(f"Skipping quantreg: {missing}. On Debian, install r-cran-quantreg.")
    x, y = make_problem(0, options.rows, options.columns, 0.0)
    agree = True
    with threadpool_limits(1):
        for quantile in (0.05, 0.5, 0.95):
            seconds, weights, losses = time_draws(x, y, quantile, options.repeats)
            line = f"quantile {quantile:<5} {1e3 * seconds:.2f} ms a draw"
            if not missing:
                versions, peer = time_wxy(x, y, quantile, weights[: options.peer_draws], options.repeats)
                excess = peer.losses / losses[: options.peer_draws] - 1
                agree &= bool(excess.min() >= -MOST_BELOW and excess.max() <= MOST_ABOVE)
                line += f"; wxy {1e3 * peer.seconds:.1f} ms, {peer.seconds / seconds:.0f} times as long ({versions})"
            print(line, flush=True)
        if not missing:
            print("The losses agree." if agree else "The losses DISAGREE.")
        print_memory(options.rows, options.columns)
    return 0 if agree else 1


if __name__ == "__main__":
    sys.exit(main())
