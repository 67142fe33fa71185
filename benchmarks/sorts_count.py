"""Compare the rules that choose the number of portfolios: `python -m benchmarks.sorts_count`.

The simulations use Figure 1 of Cattaneo, Crump, Farrell and Schaumburg, "Characteristic-Sorted Portfolios", and other
curves. The parts on Nasdaq's weekly returns are left out where that file is absent.
"""

import argparse
import sys
import time
import warnings
from collections.abc import Callable, Sequence
from itertools import product
from pathlib import Path

import numpy as np
from scipy import stats
from threadpoolctl import threadpool_limits

import quantfactor as qf
from benchmarks.speed.regressions import NASDAQ
from quantfactor.arrays import Floats
from quantfactor.simulate.cattaneo import POINTS, figure_one, true_spread
from quantfactor.sorts.settings import Rule

PARTS = ("points", "slope", "coverage")
RULES: tuple[Rule, ...] = ("inference", "plug_in")
REACHES = (0.40, 0.41, 0.425, 0.44, 0.45, 0.46, 0.475, 0.48, 0.49)
SLOPES = (0.0, 0.25, 1.0, 4.0, 16.0)
# A sample, the sort's settings, and the true spread.
Case = tuple[qf.Panel, dict[str, object], float]


def read_nasdaq(path: Path, derive: Sequence[str] = ()) -> qf.Panel:
    with warnings.catch_warnings(action="ignore", category=qf.DataWarning):
        return qf.read(path, values="prices", derive=list(derive))


def returns_of(panel: qf.Panel) -> Floats:
    """The returns of a balanced panel, as periods by entities."""
    return np.array([section.values for section in panel.sections if np.isfinite(section.values).any()])


def panel_of(returns: Floats, *characteristics: Floats) -> qf.Panel:
    return qf.Panel.from_arrays(returns, np.stack(characteristics, axis=-1))


def points_table(nasdaq: qf.Panel | None, random: np.random.Generator) -> None:
    print(f"\nThe count with at = (-a, a) on ranks\n{'a':<28}" + "".join(f"{a:>7g}" for a in REACHES))
    sorts = {"pure noise": (panel_of(*random.normal(size=(2, 264, 2196))), "z1")}
    if nasdaq:
        sorts |= {f"Nasdaq {name}": (nasdaq, name) for name in nasdaq.names}
    for (title, (panel, by)), rule in product(sorts.items(), RULES):
        fits = (qf.PortfolioSort(by, rule, at=(-a, a), transform="rank").fit(panel) for a in REACHES)
        print(f"{title:<18}{rule:<10}" + "".join(f"{fit.n_portfolios:7}" for fit in fits), flush=True)


def slope_table(count: int, random: np.random.Generator) -> None:
    print(f"\nThe median count for a straight curve, n = 500, T = 50, {count} replications")
    print(f"{'slope':<13}" + "".join(f"{slope:>7g}" for slope in SLOPES))
    draws = [(random.random((50, 500)), random.normal(size=(50, 500))) for _ in range(count)]
    for rule in RULES:
        sort = qf.PortfolioSort(n_portfolios=rule, at=POINTS)
        found = [[sort.fit(panel_of(slope * z + errors, z)).n_portfolios for slope in SLOPES] for z, errors in draws]
        print(f"{rule:<13}" + "".join(f"{each:7.0f}" for each in np.median(found, axis=0)), flush=True)
    # B is twice the slope over the root of 12, and the higher-order variance is 2.
    print(f"{'equation 11':<13}" + "".join(f"{(slope**2 / 6 * 500**2 * 50) ** 0.25:7.0f}" for slope in SLOPES))


def designs(nasdaq: qf.Panel | None) -> dict[str, Callable[[np.random.Generator], Case]]:
    def paper(random: np.random.Generator) -> Case:
        return figure_one(shock=1.0, seed=random), {"at": POINTS}, true_spread()

    def small(random: np.random.Generator) -> Case:
        return figure_one(100, 24, 1.0, random), {"at": POINTS}, true_spread()

    def tails(random: np.random.Generator) -> Case:
        z = random.normal(size=(50, 500))
        return panel_of(0.1 * z**3 + random.standard_t(4, z.shape), z), {"at": (-1.5, 2.0)}, 0.1 * (2**3 + 1.5**3)

    def unbalanced(random: np.random.Generator) -> Case:
        z, control, errors = random.normal(size=(3, 50, 600))
        z[np.arange(600) >= np.linspace(100, 600, 50)[:, None]] = np.nan
        panel = qf.Panel.from_arrays(
            0.3 * z + control + errors, np.stack([z, control + z], axis=-1), weights=random.lognormal(size=z.shape)
        )
        return panel, {"at": (-1.645, 1.645), "controls": "z2", "weighting": "value"}, -0.7 * 3.29

    def joint(random: np.random.Generator) -> Case:
        first, second = random.random((2, 24, 500))
        panel = panel_of(first + second**2 + random.normal(size=first.shape), first, second)
        return panel, {"by": ["z1", "z2"], "at": (0.15, 0.8)}, 0.65 + 0.8**2 - 0.15**2

    found = {"Figure 1, with a shock": paper, "the same, n = 100, T = 24": small, "cubic, t(4) errors": tails}
    found |= {"unbalanced, weights, control": unbalanced, "two characteristics": joint}
    if nasdaq:
        returns = returns_of(nasdaq)

        def planted(random: np.random.Generator) -> Case:
            own = returns[random.integers(len(returns), size=52)][:, random.permutation(returns.shape[1])[:1000]]
            z = random.normal(size=own.shape)
            return panel_of(own + 0.005 * z, z), {"at": (-1.96, 1.96)}, 0.005 * 3.92

        found["Nasdaq, a planted slope"] = planted
    return found


def coverage_table(nasdaq: qf.Panel | None, rules: Sequence[Rule], count: int, random: np.random.Generator) -> None:
    print(f"\nCoverage of the spread's 95% interval, and the count's quartiles, {count} replications")
    for title, design in designs(nasdaq).items():
        found = np.empty((count, len(rules), 2))
        for row in found:
            panel, settings, truth = design(random)
            critical = stats.t.ppf(0.975, len(panel.dates) - 1)
            fits = [qf.PortfolioSort(n_portfolios=rule, **settings).fit(panel) for rule in rules]
            row[:] = [[abs(fit.spread - truth) <= critical * fit.spread_std_error, fit.n_portfolios] for fit in fits]
        for rule, (covered, counts) in zip(rules, found.transpose(1, 2, 0), strict=True):
            quartiles = ", ".join(f"{each:.0f}" for each in np.percentile(counts, [25, 50, 75]))
            print(f"{title:<30}{rule:<11}{covered.mean():.3f} ± {stats.sem(covered):.3f}   {quartiles}", flush=True)


def main(arguments: Sequence[str] | None = None) -> int:
    """Print the tables, and return the exit status."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    parser.add_argument("--replications", type=int, default=500, help="for each coverage; a 25th as many for slopes")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS, help="what to run")
    parser.add_argument("--rules", nargs="+", choices=RULES, default=RULES, help="whose coverage to measure")
    parser.add_argument("--nasdaq", type=Path, default=NASDAQ, help="a wide file of weekly prices")
    parser.add_argument("--seed", type=int, default=0, help="seeds the samples")
    options = parser.parse_args(arguments)
    if options.replications < 2:
        parser.error("give at least two replications")

    start = time.process_time()
    nasdaq = read_nasdaq(options.nasdaq, ["momentum", "reversal"]) if options.nasdaq.exists() else None
    for_points, for_slopes, for_coverage = np.random.default_rng(options.seed).spawn(3)
    with threadpool_limits(1):
        if "points" in options.parts:
            points_table(nasdaq, for_points)
        if "slope" in options.parts:
            slope_table(max(options.replications // 25, 2), for_slopes)
        if "coverage" in options.parts:
            coverage_table(nasdaq, options.rules, options.replications, for_coverage)
    print(f"\n{time.process_time() - start:.0f} s of CPU time.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
