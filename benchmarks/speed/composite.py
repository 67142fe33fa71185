"""Time a CQFM fit beside the same sweeps made with R's quantreg: `python -m benchmarks.composite_speed`.

Our time covers the whole fit, with its start and standard errors. quantreg is given that start, and its time covers as
many sweeps as ours took. Its interior points stop just short of each vertex, so the two paths part by a little, in
either direction. Where quantreg ends lower, our fit is timed again with as many more sweeps as it needs to get there;
the exit status is 1 if it does not. A time is the least CPU time of several runs on one thread.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.fred_qd import prepared_sample
from benchmarks.huang_tables import FRED_QD
from quantfactor.models.composite import CQFM, CompositeFit
from quantfactor.models.latent.sample import Sample
from quantfactor.models.latent.start import clipped_start
from quantfactor.simulate.huang import three_factors

ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
MOST_EXTRA_SWEEPS = 20


def has_quantreg() -> bool:
    probe = ["Rscript", "-e", "library(quantreg)"]
    return bool(shutil.which("Rscript")) and not subprocess.run(probe, capture_output=True, check=False).returncode


def time_ours(sample: Sample, model: CQFM, repeats: int) -> tuple[CompositeFit, float]:
    times = []
    for _ in range(1 + repeats):
        start = time.process_time()
        fit = model.fit_sample(sample)
        times.append(time.process_time() - start)
    return fit, min(times[1:])


def time_quantreg(sample: Sample, fit: CompositeFit, repeats: int) -> tuple[str, float, float]:
    """R's versions, its seconds and its loss."""
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder) / name for name in ("values.bin", "start.bin")]
        sample.values.T.tofile(files[0])
        clipped_start(sample.values, fit.n_factors, centre=True).T.tofile(files[1])
        sizes = len(sample.dates), len(fit.quantiles), len(fit.losses), repeats
        command = ["Rscript", Path(__file__).with_suffix(".R"), *files, *sizes]
        output = subprocess.check_output(list(map(str, command)), text=True, env=os.environ | ONE_THREAD)
    versions, figures = output.splitlines()
    seconds, loss = map(float, figures.split())
    return versions, seconds, loss


def compare(title: str, sample: Sample, n_factors: int, repeats: int) -> bool:
    """Print both times, and say whether our loss is no higher."""
    fit, ours = time_ours(sample, CQFM(n_factors=n_factors), repeats)
    print(f"{title}: {len(sample.dates)} by {len(sample.entities)}, {n_factors} factors, {len(fit.losses)} sweeps")
    print(f"  quantfactor {ours:8.3f} s, loss {fit.loss:.4f}", flush=True)
    if not has_quantreg():
        print("  Skipping quantreg: R cannot load it. On Debian, install r-cran-quantreg.")
        return True
    versions, theirs, loss = time_quantreg(sample, fit, repeats)
    print(f"  quantreg    {theirs:8.3f} s, loss {loss:.4f} ({versions})")
    if fit.loss > loss:
        longest = CQFM(n_factors=n_factors, tolerance=1e-12, max_sweeps=len(fit.losses) + MOST_EXTRA_SWEEPS)
        sweeps = 1 + int((longest.fit_sample(sample).losses > loss).sum())
        fit, ours = time_ours(sample, replace(longest, max_sweeps=sweeps), repeats)
        print(f"  quantfactor {ours:8.3f} s, loss {fit.loss:.4f} after {len(fit.losses)} sweeps")
    print(f"  {theirs / ours:.0f} times as fast; our loss against quantreg's {fit.loss / loss - 1:+.0e}", flush=True)
    return fit.loss <= loss


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the benchmark, and return the exit status."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    parser.add_argument("--repeats", type=int, default=3, help="runs of each method")
    parser.add_argument("--fred-qd", type=Path, default=FRED_QD, help="a vintage of FRED-QD")
    options = parser.parse_args(arguments)
    if options.repeats < 1:
        parser.error("give at least one repeat")

    with threadpool_limits(1):
        simulated = Sample.of(three_factors(100, 200, "log_normal").panel.sections)
        no_higher = compare("Log-normal errors", simulated, 3, options.repeats)
        if options.fred_qd.is_file():
            no_higher &= compare("FRED-QD", prepared_sample(options.fred_qd), 6, options.repeats)
        else:
            print(f"Skipping FRED-QD: there is no {options.fred_qd}. Give the file with --fred-qd.")
    print("Our loss is no higher." if no_higher else "Our loss is HIGHER.")
    return 0 if no_higher else 1


if __name__ == "__main__":
    sys.exit(main())
