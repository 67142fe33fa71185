"""Print our figures beside Huang's Tables 2 to 5 and the t(1) rows of S.2 to S.4: `python -m benchmarks.huang_tables`.

The paper is "Composite Quantile Factor Model", and has 100 replications. Its figures are in brackets. A * marks a mean
square error over 15% above the paper's, and a coverage outside 90 to 98%.
"""

import argparse
import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.fred_qd import prepared_sample
from benchmarks.huang_figures import ADJUSTED_R2, COUNTS, MOMENTS, SIZES, SQUARED_ERRORS
from quantfactor import CQFM, PCA, QFA, RTS
from quantfactor.arrays import Floats
from quantfactor.panel.panel import Panel
from quantfactor.simulate.huang import HuangSample, three_factors

PARTS = ("errors", "counts", "fred")
MODELS = {"RTS": RTS, "QFA": QFA, "CQFM": CQFM, "PCA": PCA}
MOST_ABOVE, COVERAGE = 1.15, (0.90, 0.98)
# The paper does not state the most that it tried, but under t(1) errors its PCA always finds 6.
MOST_TRIED = 6
FRED_QD = Path("../shared/data/fred/FRED-QD_2023m06.csv")


def designs() -> Iterator[tuple[str, int, str]]:
    """Each kind of error, the row of its size, and a label."""
    for errors in SQUARED_ERRORS:
        for row, size in enumerate(SIZES):
            yield errors, row, f"{errors:<19}{size!s:<11}"


def samples(errors: str, row: int, count: int, seed: int) -> Iterator[HuangSample]:
    return (three_factors(*SIZES[row], errors, each) for each in np.random.SeedSequence([seed, row]).spawn(count))


def print_header(title: str, names: Sequence[str], width: int) -> None:
    print(f"\n{title}\n{'errors':<19}{'(T, N)':<11}" + "".join(f"{name:>{width}}" for name in names), flush=True)


def scores(sample: HuangSample) -> list[list[float]]:
    """For each model: its squared error, three R², two coverages, and whether it failed to converge."""
    panel = sample.panel
    fits = [model(n_factors=3).fit(panel) for model in MODELS.values()]
    return [[sample.squared_error(f), *sample.adjusted_r2(f), *sample.coverage(f), not f.converged] for f in fits]


def error_tables(count: int, seed: int) -> None:
    drawn = {
        (errors, row, label): np.array([scores(sample) for sample in samples(errors, row, count, seed)])
        for errors, row, label in designs()
    }
    names = [f"{name} {factor}" for name in list(MODELS)[:3] for factor in (1, 2, 3)]
    print_header(f"Tables 2 and S.2: adjusted R² of each true factor, {count} replications", names, 15)
    for (errors, row, label), outcomes in drawn.items():
        pairs = zip(outcomes[:, :3, 1:4].mean(axis=0).ravel(), ADJUSTED_R2[errors][row], strict=True)
        print(label + "".join(f"{ours:7.3f} [{paper:.3f}]" for ours, paper in pairs))

    print_header("Tables 3 and S.3: mean square error of the common component ± its standard error", list(MODELS), 30)
    for (errors, row, label), outcomes in drawn.items():
        print(label + "".join(map(error_cell, outcomes[:, :, 0].T, SQUARED_ERRORS[errors][row])))

    names = [f"{name} {part}" for name in list(MODELS)[1:] for part in ("factors", "loadings")]
    print_header("Not in the paper: coverage of 95% intervals", names, 15)
    for (_, _, label), outcomes in drawn.items():
        shares = outcomes[:, 1:, 4:6].mean(axis=0).ravel()
        print(label + "".join(f"{each:14.3f}{' ' if COVERAGE[0] <= each <= COVERAGE[1] else '*'}" for each in shares))
    print(f"\nFits that did not converge: {sum(outcomes[:, :, 6].sum() for outcomes in drawn.values()):.0f}")


def error_cell(outcomes: Floats, paper: float) -> str:
    mean, error = outcomes.mean(), outcomes.std(ddof=1) / np.sqrt(len(outcomes))
    style = ".3f" if paper < 100 else ".0e"
    return f"{mean:{style}} ± {error:{style}} [{paper:{style}}]{'*' if mean > MOST_ABOVE * paper else ' '}".rjust(30)


def counts(sample: HuangSample, errors: str) -> list[int]:
    """Of QFA, CQFM and PCA as the paper ran them, then of CQFM under equation 13."""
    panel, values = sample.panel, sample.values
    if errors == "t1":
        standardised = Panel.from_arrays((values - values.mean(axis=0)) / values.std(axis=0))
        composite = CQFM(n_factors="ic_loglog", quantiles=25, max_factors=MOST_TRIED).fit(standardised)
    else:
        composite = CQFM(max_factors=MOST_TRIED).fit(panel)
    lighter = composite.criteria["ic_loglog"]
    fits = QFA().fit(panel), composite, PCA(max_factors=MOST_TRIED).fit(panel)
    return [*(fit.n_factors for fit in fits), min(lighter, key=lighter.get)]


def count_table(count: int, seed: int) -> None:
    names = [f"{name} {part}" for part in ("mean", "right") for name in ("QFA", "CQFM", "PCA")]
    print_header(f"Tables 4 and S.4: the number of factors, {count} replications", [*names, "eq. 13 right"], 14)
    for errors, row, label in designs():
        found = np.array([counts(sample, errors) for sample in samples(errors, row, count, seed)])
        right = (found == 3).mean(axis=0)
        pairs = zip([*found.mean(axis=0)[:3], *right[:3]], COUNTS[errors][row], strict=True)
        print(label + "".join(f"{ours:7.2f} [{paper:.2f}]" for ours, paper in pairs) + f"{right[3]:14.2f}", flush=True)


def moment_table(path: Path) -> None:
    if not path.is_file():
        print(f"\nSkipping Table 5: there is no {path}. Give the 2023-06 vintage of FRED-QD with --fred-qd.")
        return
    sample = prepared_sample(path)
    print(f"\nTable 5: six factors of FRED-QD, {len(sample.dates)} quarters by {len(sample.entities)} series")
    for name, model in MODELS.items():
        fit = model(n_factors=6).fit_matrix(sample)
        moments = {"|skewness|": np.abs(fit.skewness), "kurtosis": fit.kurtosis}
        for (moment, ours), paper in zip(moments.items(), MOMENTS[name], strict=True):
            print(f"{name:<5}{moment:<11}" + "".join(f"{a:7.2f} [{b:5.2f}]" for a, b in zip(ours, paper, strict=True)))
    composite, mean = CQFM().fit_matrix(sample).criteria, PCA(max_factors=15).fit_matrix(sample).criteria
    papers = {"ic_log": 1, "ic_loglog": 3, "ic_p1": 12, "ic_p2": 8}
    criteria = {**composite, **mean}
    found = [f"{rule} {min(criteria[rule], key=criteria[rule].get)} [{paper}]" for rule, paper in papers.items()]
    print(f"Counts: {', '.join(found)}, rank {QFA().fit_matrix(sample).n_factors} [4]")


def main(arguments: Sequence[str] | None = None) -> int:
    """Print the tables, and return the exit status."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    parser.add_argument("--replications", type=int, default=50, help="for each row of Tables 2 and 3")
    parser.add_argument("--count-replications", type=int, help="for Table 4; by default a fifth as many")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS, help="what to run")
    parser.add_argument("--fred-qd", type=Path, default=FRED_QD, help="the 2023-06 vintage, for Table 5")
    parser.add_argument("--seed", type=int, default=0, help="seeds the samples")
    options = parser.parse_args(arguments)
    n_counts = max(options.replications // 5, 1) if options.count_replications is None else options.count_replications
    if options.replications < 2 or n_counts < 1:
        parser.error("give at least two replications, and one for the counts")

    start = time.process_time()
    with threadpool_limits(1):
        if "errors" in options.parts:
            error_tables(options.replications, options.seed)
        if "counts" in options.parts:
            count_table(n_counts, options.seed)
        if "fred" in options.parts:
            moment_table(options.fred_qd)
    print(f"\n{time.process_time() - start:.0f} s of CPU time.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
