"""Time a whole additive fit beside one iteration's regressions in R's quantreg: `python benchmarks/additive_speed.py`.

The panel has the size of Ma, Linton and Gao's application. Our time covers the start, all iterations and the standard
errors. quantreg's covers one pooled regression and one pass over the cross-sections, on designs that are ready in
memory. A time is the least CPU time of several runs on one thread. Exits with 1 if the losses disagree.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from quantfactor.columns import Floats
from quantfactor.models.additive import AdditiveFit, AdditiveQuantile
from quantfactor.panel import Panel

ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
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


def time_quantreg(fit: AdditiveFit, y: Floats, z: Floats, repeats: int) -> list[str] | None:
    """The lines that the R script prints, or None if quantreg cannot run."""
    probe = ["Rscript", "-e", "library(quantreg)"]
    if shutil.which("Rscript") is None or subprocess.run(probe, capture_output=True, check=False).returncode:
        return None
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder) / name for name in ("pooled.bin", "sections.bin")]
        for file, table in zip(files, step_tables(fit, y, z), strict=True):
            table.T.tofile(file)
        command = ["Rscript", Path(__file__).with_suffix(".R"), *files, len(z), len(y), repeats]
        return subprocess.check_output(list(map(str, command)), text=True, env=os.environ | ONE_THREAD).splitlines()


def main() -> int:
    """Run the benchmark, and return the exit status."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    parser.add_argument("--entities", type=int, default=347, help="stocks")
    parser.add_argument("--periods", type=int, default=251, help="days")
    parser.add_argument("--knots", type=int, default=3, help="interior knots of each curve")
    parser.add_argument("--repeats", type=int, default=5, help="runs of each method")
    options = parser.parse_args()
    if options.repeats < 1:
        parser.error("give at least one repeat")

    y, z = make_returns(options.entities, options.periods)
    panel, model, times = Panel.from_arrays(y, z), AdditiveQuantile(knots=options.knots), []
    with threadpool_limits(1):
        for _ in range(1 + options.repeats):
            start = time.process_time()
            fit = model.fit(panel)
            times.append(time.process_time() - start)
    ours = min(times[1:])
    print(f"{options.entities} stocks, {options.periods} days, 4 characteristics, {options.knots} knots, the median.")
    print(f"quantfactor, the whole fit with {fit.n_iterations} iterations and standard errors: {ours:.3f} s")
    lines = time_quantreg(fit, y, z, options.repeats)
    if lines is None:
        print("Skipping quantreg: R cannot load it. On Debian, install r-cran-quantreg.")
        return 0

    print(lines[0])
    seconds: dict[tuple[str, str], float] = {}
    agree = True
    for step, method, spent, loss in map(str.split, lines[1:]):
        seconds[step, method], excess = float(spent), float(loss) / fit.loss - 1
        agree &= abs(excess) < LOSS_AGREES
        print(f"  {step:<10}{method:<5}{float(spent):7.3f} s   loss against quantfactor's {excess:+.0e}")
    fastest = {step: min(spent for (own, _), spent in seconds.items() if own == step) for step, _ in seconds}
    for label, pooled in (("fn", seconds["pooled", "fn"]), ("its fastest method", fastest["pooled"])):
        total = pooled + fastest["sections"]
        print(f"One iteration in quantreg, pooled by {label}: {total:.3f} s, {total / ours:.2f} times our whole fit.")
    print("The losses agree." if agree else "The losses DISAGREE.")
    return 0 if agree else 1


if __name__ == "__main__":
    sys.exit(main())
