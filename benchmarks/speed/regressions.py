"""Time the quantile regression solver beside R's quantreg: `python benchmarks/solver.py`.

Both fit the same problems on one thread. A time is the least CPU time of several runs, averaged over the problems,
and covers everything from the arrays in memory to the coefficients. Exits with 1 if the losses disagree.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from quantfactor.solver import compile_kernels, quantile_regression

Doubles = NDArray[np.float64]

QUANTILES = np.arange(1, 10) / 10
# The interior-point methods stop a little above the minimum. Nothing may end below it by more than rounding.
MOST_ABOVE = 1e-6
MOST_BELOW = 1e-12
ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}


@dataclass(frozen=True)
class Timing:
    """One method on one problem."""

    seconds: float
    losses: Doubles


def make_problem(seed: int, n_rows: int, n_columns: int, zeros: float) -> tuple[Doubles, Doubles]:
    """An intercept and normal regressors, with t(3) errors. The share `zeros` of the responses is then set to 0."""
    rng = np.random.default_rng(seed)
    x = np.column_stack([np.ones(n_rows), rng.normal(size=(n_rows, n_columns - 1))])
    y = x @ rng.normal(size=n_columns) + rng.standard_t(3, n_rows)
    return x, np.where(rng.random(n_rows) < zeros, 0.0, y)


def time_solver(x: Doubles, y: Doubles, repeats: int) -> Timing:
    """Time quantfactor, and work out its losses from its coefficients as the R script does."""
    best = np.inf
    for _ in range(repeats):
        start = time.thread_time()
        fit = quantile_regression(x, y, QUANTILES)
        best = min(best, time.thread_time() - start)
    residuals = y[:, None] - fit.predict(x)
    return Timing(best, (residuals * (QUANTILES - (residuals < 0))).sum(axis=0))


def missing_peer() -> str | None:
    """What keeps quantreg from running, if anything."""
    if shutil.which("Rscript") is None:
        return "Rscript is not on the PATH"
    if subprocess.run(["Rscript", "-e", "library(quantreg)"], capture_output=True, check=False).returncode:
        return "R cannot load it"
    return None


def time_quantreg(x: Doubles, y: Doubles, repeats: int) -> tuple[str, dict[str, Timing]]:
    """The versions that R reports, and a timing for each method."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "problem.bin"
        np.vstack([y, x.T]).tofile(file)
        command = ["Rscript", Path(__file__).with_suffix(".R"), file, len(y), repeats, *QUANTILES]
        output = subprocess.check_output([str(word) for word in command], text=True, env=os.environ | ONE_THREAD)
    versions, *lines = output.splitlines()
    rows = [line.split() for line in lines]
    return versions, {name: Timing(float(seconds), np.array(losses, dtype=float)) for name, seconds, *losses in rows}


def report(ours: list[Timing], peers: list[dict[str, Timing]]) -> bool:
    """Print each method beside quantfactor, and say whether all the losses agree."""
    own_seconds = np.mean([timing.seconds for timing in ours])
    own_losses = np.array([timing.losses for timing in ours])
    print(f"\n{'method':<14}{'ms, all':>10}{'ms a fit':>10}{'ratio':>8}   loss against quantfactor's")
    print(f"{'quantfactor':<14}{1e3 * own_seconds:>10.1f}{1e3 * own_seconds / QUANTILES.size:>10.2f}")
    if not peers:
        return True
    ratios, agree = {}, True
    for name in peers[0]:
        seconds = np.mean([timings[name].seconds for timings in peers])
        excess = np.array([timings[name].losses for timings in peers]) / own_losses - 1
        ratios[name] = seconds / own_seconds
        agree &= bool(excess.min() >= -MOST_BELOW and excess.max() <= MOST_ABOVE)
        print(
            f"{'quantreg ' + name:<14}{1e3 * seconds:>10.1f}{1e3 * seconds / QUANTILES.size:>10.2f}"
            f"{ratios[name]:>8.1f}   {excess.min():+.0e} to {excess.max():+.0e}"
        )
    fastest = min(ratios, key=lambda name: ratios[name])
    print(f"\nquantfactor is {ratios[fastest]:.1f} times as fast as quantreg's fastest method, {fastest}.")
    print("The losses agree." if agree else "The losses DISAGREE.")
    return agree


def main() -> int:
    """Run the benchmark, and return the exit status."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    parser.add_argument("--rows", type=int, default=4000, help="observations")
    parser.add_argument("--columns", type=int, default=37, help="regressors, with the intercept")
    parser.add_argument("--zeros", type=float, default=0.0, help="share of the responses that are tied at zero")
    parser.add_argument("--problems", type=int, default=3, help="problems to average over")
    parser.add_argument("--repeats", type=int, default=5, help="runs of each method on each problem")
    options = parser.parse_args()
    if min(options.problems, options.repeats, options.columns) < 1 or options.rows <= options.columns:
        parser.error("give at least one problem, repeat and column, and more rows than columns")

    start = time.process_time()
    compile_kernels()
    print(f"Kernels compiled or loaded in {time.process_time() - start:.1f} s.")
    print(f"{options.rows:,} rows, {options.columns} columns, {QUANTILES.size} quantiles, t(3) errors, one thread.")
    missing = missing_peer()
    if missing:
        print(f"Skipping quantreg: {missing}. On Debian, install r-cran-quantreg.")
    ours, peers = [], []
    for seed in range(options.problems):
        x, y = make_problem(seed, options.rows, options.columns, options.zeros)
        ours.append(time_solver(x, y, options.repeats))
        if not missing:
            versions, timings = time_quantreg(x, y, options.repeats)
            peers.append(timings)
            if seed == 0:
                print(versions)
    return 0 if report(ours, peers) else 1


if __name__ == "__main__":
    sys.exit(main())
