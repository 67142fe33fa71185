"""Print how sorts fare on Figure 1 of Cattaneo, Crump, Farrell and Schaumburg: `python -m benchmarks.cattaneo_tables`.

The paper is "Characteristic-Sorted Portfolios", and has no table of simulations. In brackets are its rates, and the
quartiles from an independent implementation. A * marks a coverage outside 90 to 97%.
"""

import argparse
import sys
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np
from scipy import stats
from threadpoolctl import threadpool_limits

from quantfactor import PortfolioSort
from quantfactor.arrays import Floats
from quantfactor.panel.panel import Panel
from quantfactor.simulate.cattaneo import POINTS, figure_one, true_slope, true_spread
from quantfactor.sorts.choice import choose
from quantfactor.sorts.settings import Rule
from quantfactor.sorts.steps import tabulate_section

PARTS = ("coverage", "growth")
VARIANCES = ("spread_series", "newey_west", "fama_macbeth", "plug_in")
SHOCKS = (0.0, 1.0)
COVERAGE = (0.90, 0.97)
QUARTILES = (12, 16, 18)
# The powers of n and T in equation 11 and Remark 10, for one characteristic.
RATES: dict[Rule, tuple[float, float]] = {
    "plug_in": (1 / 2, 1 / 4),
    "inference": (1 / 2, 1 / 4),
    "factor": (1 / 3, 1 / 3),
}
# The rates assume a bias that falls as 1/J, and it does at the ends of the characteristic's range. An inner point lies
# at its portfolio's centre for some counts, where the estimated bias vanishes and the search stops early.
ENDS = (0.0, 1.0)
ENTITIES, PERIODS = (250, 1000, 4000), (12, 50, 200)


def samples(count: int, seed: int, n_entities: int = 500, n_periods: int = 50, shock: float = 0.0) -> Iterator[Panel]:
    seeds = np.random.SeedSequence([seed, n_entities, n_periods]).spawn(count)
    return (figure_one(n_entities, n_periods, shock, each) for each in seeds)


def scores(panel: Panel) -> list[list[float]]:
    """Under each variance: the count, the spread's error, its standard error, and whether its interval covers."""
    chosen = PortfolioSort(n_portfolios="inference", at=POINTS).fit(panel)
    # The choice does not depend on the variance, and in a balanced panel it is every period's count.
    others = [PortfolioSort(n_portfolios=chosen.n_portfolios, at=POINTS, variance=each) for each in VARIANCES[1:]]
    critical = [stats.t.ppf(0.975, len(panel.dates) - 1)] * 2 + [stats.norm.ppf(0.975)] * 2
    error = chosen.spread - true_spread()
    return [
        [chosen.n_portfolios, error, fit.std_error, abs(error) <= multiple * fit.std_error]
        for fit, multiple in zip([chosen, *(sort.fit(panel) for sort in others)], critical, strict=True)
    ]


def coverage_table(count: int, seed: int) -> None:
    print(f"\nCoverage of the spread's 95% interval ± its standard error, n = 500, T = 50, {count} replications")
    print(f"{'shock':<7}{'variance':<15}{'coverage':>15}{'mean s.e.':>12}", flush=True)
    for shock in SHOCKS:
        outcomes = np.array([scores(panel) for panel in samples(count, seed, shock=shock)])
        for variance, (_, _, std_error, share) in zip(VARIANCES, outcomes.mean(axis=0), strict=True):
            mark = " " if COVERAGE[0] <= share <= COVERAGE[1] else "*"
            noise = np.sqrt(share * (1 - share) / count)
            print(f"{shock:<7g}{variance:<15}{share:7.3f} ± {noise:.3f}{mark}{std_error:11.4f}")
        counts, errors = outcomes[:, 0, :2].T
        pairs = zip(np.percentile(counts, [25, 50, 75]), QUARTILES, strict=True)
        print(
            f"{'':7}The spread of {true_spread():.4f} has bias {errors.mean():.4f} and s.d. {errors.std(ddof=1):.4f}."
        )
        print(f"{'':7}Quartiles of the count: {', '.join(f'{a:g} [{b}]' for a, b in pairs)}", flush=True)


def chosen_counts(sort: PortfolioSort, panel: Panel) -> list[int]:
    """The count, and what a search would choose if the curve's slopes were known."""
    [recipe] = sort.recipes(panel.names)
    tables = [tabulate_section(recipe, section) for section in panel.sections]
    if sort.rule == "plug_in":
        return [choose(recipe, tables).count]
    known = [replace(table, slopes=true_slope(sort.at)[:, None]) for table in tables]
    return [choose(recipe, each).count for each in (tables, known)]


def exponents(sizes: Sequence[tuple[int, int]], logs: Floats) -> Floats:
    """Least squares of the log count on log n and log T: the two slopes, by replications."""
    return np.asarray(np.linalg.lstsq(np.column_stack([np.ones(len(sizes)), np.log(sizes)]), logs)[0][1:])


def growth_table(count: int, seed: int) -> None:
    sizes = list(product(ENTITIES, PERIODS))
    print(f"\nThe count's powers of n and T, for n in {ENTITIES} and T in {PERIODS}, {count} replications")
    print(f"{'points':<12}{'rule':<11}{'slopes':<11}{'n':>19}{'T':>19}{'counts':>14}")
    for points, (rule, rates) in product((POINTS, ENDS), RATES.items()):
        sort = PortfolioSort(n_portfolios=rule, at=points)
        found = np.log([[chosen_counts(sort, panel) for panel in samples(count, seed, *size)] for size in sizes])
        for slopes, logs in zip(("estimated", "true"), np.moveaxis(found, -1, 0), strict=False):
            powers = "".join(
                f"{each.mean():5.2f} ± {each.std(ddof=1) / np.sqrt(count):.2f} [{rate:.2f}]"
                for each, rate in zip(exponents(sizes, logs), rates, strict=True)
            )
            least, most = np.exp(logs[[0, -1]].mean(axis=1))
            print(f"{points!s:<12}{rule:<11}{slopes:<11}{powers}{least:7.0f} to {most:3.0f}", flush=True)


def main(arguments: Sequence[str] | None = None) -> int:
    """Print the tables, and return the exit status."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    parser.add_argument("--replications", type=int, default=500, help="for the coverage under each shock")
    parser.add_argument("--growth-replications", type=int, help="for each n and T; by default one in 25 as many")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS, help="what to run")
    parser.add_argument("--seed", type=int, default=0, help="seeds the samples")
    options = parser.parse_args(arguments)
    n_growth = (
        max(options.replications // 25, 2) if options.growth_replications is None else options.growth_replications
    )
    if min(options.replications, n_growth) < 2:
        parser.error("give at least two replications")

    start = time.process_time()
    with threadpool_limits(1):
        if "coverage" in options.parts:
            coverage_table(options.replications, options.seed)
        if "growth" in options.parts:
            growth_table(n_growth, options.seed)
    print(f"\n{time.process_time() - start:.0f} s of CPU time.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
