"""Time quantfactor beside its peers. A missing peer or file is skipped. Exits with 1 if the losses disagree."""

import argparse
import sys
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.huang_tables import FRED_QD
from benchmarks.speed import additive, composite, draws, growth, job, quantreg, regressions, waiting
from benchmarks.speed.timing import Options

PARTS = {
    "regressions": regressions.against_quantreg,
    "ties": regressions.mostly_tied,
    "python": regressions.against_python,
    "draws": draws.compare,
    "cqfm": composite.compare,
    "additive": additive.compare,
    "threads": regressions.two_threads,
    "job": job.compare,
    "growth": growth.measure_growth,
    "waiting": waiting.measure,
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS), help="what to time")
    parser.add_argument("--repeats", type=int, default=3, help="runs of each method; the least time counts")
    parser.add_argument("--fred-qd", type=Path, default=FRED_QD, help="a vintage of FRED-QD")
    parser.add_argument("--nasdaq", type=Path, default=regressions.NASDAQ, help="a wide file of weekly prices")
    given = parser.parse_args()
    if given.repeats < 1:
        parser.error("give at least one repeat")
    print(quantreg.versions() or "Skipping quantreg: R cannot load it. On Debian, install r-cran-quantreg.")
    options, agree = Options(given.repeats, given.fred_qd, given.nasdaq), True
    with threadpool_limits(1):
        for name in given.parts:
            print(f"\n{name}", flush=True)
            for line in PARTS[name](options):
                print(f"  {line}", flush=True)
                agree &= isinstance(line, str) or line.agrees
    return 0 if agree else 1


if __name__ == "__main__":
    sys.exit(main())
