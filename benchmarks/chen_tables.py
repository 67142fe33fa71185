"""Print our figures beside Tables I to V of Chen's QR-PCA paper: `python benchmarks/chen_tables.py`.

The paper is "Robust Estimation of Conditional Factor Models", and has 1,000 replications. Each of our figures has its
Monte Carlo standard error in brackets. A row is marked where the factors' error is over 15% above the paper's, or
where a 5% test rejects a true null under 1% or over 9% of the time.
"""

import argparse
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from quantfactor import QRPCA, Polynomial, RegressedPCA
from quantfactor.simulate.chen import ChenSample, heavy_tails, volatility_factor, zero_intercept

PARTS = ("6.1", "6.2", "6.3", "sizes")
MOST_ABOVE = 1.15
LEVEL, SIZES = 0.05, (0.01, 0.09)

# The paper's figures: correct rates of the ratio and threshold rules, then mean square errors of a, B and F.
# Tables I and II by degrees of freedom, N and T: QR-PCA, then regressed PCA.
HEAVY_TAILS = {
    (1, 100, 50): ((1.000, 1.000, 0.0026, 0.0031, 0.0646), (0.000, 0.000, 1.9289, 1.7711, 2e8)),
    (3, 500, 10): ((1.000, 1.000, 0.0012, 0.0015, 0.0059), (1.000, 1.000, 0.0020, 0.0024, 0.0096)),
    (1, 50, 10): ((0.931, 0.976, 0.0433, 0.0544, 0.2097), (0.005, 0.000, 1.7501, 1.5155, 7e6)),
    (2, 200, 10): ((1.000, 1.000, 0.0039, 0.0047, 0.0173), (0.944, 0.966, 0.0220, 0.0389, 6.3480)),
    (3, 100, 50): ((1.000, 1.000, 0.0014, 0.0017, 0.0378), (0.998, 0.999, 0.0021, 0.0028, 0.0565)),
}
# Tables III and IV by model, quantile, N and T.
VOLATILITY_FACTOR = {
    ("M1", 0.5, 200, 50): (0.999, 1.000, 0.0028, 0.0037, 0.0439),
    ("M1", 0.25, 200, 50): (0.998, 0.999, 0.0092, 0.0764, 0.2401),
    ("M2", 0.5, 200, 10): (0.959, 1.000, 0.0171, 0.0161, 0.0403),
    ("M2", 0.75, 200, 50): (0.999, 1.000, 0.0146, 0.0971, 0.4414),
    ("M3", 0.5, 200, 50): (0.825, 0.925, 0.0050, 0.0067, 0.0567),
    ("M3", 0.25, 500, 50): (1.000, 1.000, 0.0034, 0.0138, 0.1445),
}
# Table V by N and T, then by quantile. Its header is misprinted: the quantiles step by 0.01, not 0.001.
REJECTIONS = {
    (200, 10): {0.5: 0.021, 0.55: 0.393, 0.6: 0.957},
    (50, 10): {0.5: 0.008, 0.55: 0.054, 0.6: 0.255},
    (100, 10): {0.5: 0.019, 0.55: 0.165, 0.6: 0.651},
}


def samples(design: Callable[..., ChenSample], count: int, seed: int) -> Iterable[ChenSample]:
    return (design(seed=each) for each in np.random.SeedSequence(seed).spawn(count))


def estimate(sample: ChenSample, mean: bool = False) -> list[float]:
    """Whether each rule finds the number of factors, and the errors of a fit that is given that number."""
    settings = {"basis": Polynomial(2), "intercept": sample.intercept, "threshold": "absolute"}
    model = RegressedPCA(**settings) if mean else QRPCA(sample.quantile, **settings)
    truth = sample.factors.shape[1]
    fits = [replace(model, n_factors=rule).fit(sample.panel) for rule in ("ratio", "threshold")]
    right = [fit for fit in fits if fit.n_factors == truth] or [replace(model, n_factors=truth).fit(sample.panel)]
    return [*(fit.n_factors == truth for fit in fits), *sample.squared_errors(right[0])]


def rejects(sample: ChenSample, n_draws: int, seed: int) -> bool:
    model = QRPCA(sample.quantile, n_factors=2, basis=Polynomial(2), bootstrap=n_draws, seed=seed)
    return model.fit(sample.panel).alpha_test.p_value <= LEVEL


def figure(outcomes: Sequence[float]) -> str:
    mean, error = np.mean(outcomes), np.std(outcomes, ddof=1) / np.sqrt(len(outcomes))
    return f"{mean:.4f} ({error:.4f})" if mean < 100 else f"{mean:.0e} ({error:.0e})"


def print_row(label: str, outcomes: list[list[float]], paper: Sequence[float]) -> None:
    columns = np.array(outcomes).T
    ratio = columns[-1].mean() / paper[-1]
    mark = "  ABOVE" if ratio > MOST_ABOVE else ""
    print(f"{label:<28}ours " + "".join(f"{figure(column):>19}" for column in columns) + f"{ratio:>10.2f}{mark}")
    print(f"{'':<27}paper " + "".join(f"{value:>10.5g}{'':9}" for value in paper), flush=True)


def print_header(title: str, count: int) -> None:
    names = ("ratio right", "threshold right", "MSE of a", "MSE of B", "MSE of F")
    print(f"\n{title}, {count} replications\n{'':33}" + "".join(f"{name:>19}" for name in names) + " F / paper")


def heavy_tail_tables(count: int, seed: int) -> None:
    print_header("Tables I and II: design 6.1", count)
    for (freedom, *size), papers in HEAVY_TAILS.items():
        design = partial(heavy_tails, *size, freedom)
        for mean, paper in zip((False, True), papers, strict=True):
            outcomes = [estimate(sample, mean) for sample in samples(design, count, seed)]
            print_row(f"t({freedom}), {tuple(size)}, {'mean' if mean else 'median'}", outcomes, paper)


def volatility_tables(count: int, seed: int) -> None:
    print_header("Tables III and IV: design 6.2", count)
    for (errors, quantile, *size), paper in VOLATILITY_FACTOR.items():
        design = partial(volatility_factor, *size, errors, quantile)
        print_row(f"{errors}, {tuple(size)}, {quantile}", list(map(estimate, samples(design, count, seed))), paper)


def rejection_table(null_count: int, count: int, n_draws: int, seed: int) -> None:
    print(f"\nTable V: design 6.3, rejections of a zero intercept at 5%, {n_draws} draws")
    print(f"{'(N, T)':<12}{'quantile':>8}{'replications':>14}{'ours':>19}{'paper':>8}")
    for size, rates in REJECTIONS.items():
        for quantile, paper in rates.items():
            drawn = samples(partial(zero_intercept, *size, quantile), null_count if quantile == 0.5 else count, seed)
            outcomes = [rejects(sample, n_draws, number) for number, sample in enumerate(drawn)]
            mark = "  OUTSIDE" if quantile == 0.5 and not SIZES[0] <= np.mean(outcomes) <= SIZES[1] else ""
            print(f"{size!s:<12}{quantile:>8}{len(outcomes):>14}{figure(outcomes):>19}{paper:>8.3f}{mark}", flush=True)


def other_nulls(sample: ChenSample, model: QRPCA | RegressedPCA) -> list[float]:
    """At the median of design 6.3, where the intercept function is zero and z1 is absent from the loadings."""
    fit = model.fit(sample.panel)
    rejected = {(test.name, test.term): test.p_value <= LEVEL for test in fit.tests}
    curve = fit.curve("z1", [-1.0, 1.0])
    return [
        rejected["alpha", None],
        np.mean([rejected["alpha_coefficient", term] for term in fit.terms]),
        rejected["loadings", "z1"],
        np.mean((curve.lower[:, 0] > 0) | (curve.upper[:, 0] < 0)),
    ]


def size_table(count: int, n_draws: int, seed: int) -> None:
    print(f"\nNot in the paper: design 6.3 at (200, 10), true nulls rejected at 5%, {count} replications")
    names = ("intercept", "its coefficients", "z1 in loadings", "z1's band")
    print(f"{'':28}" + "".join(f"{name:>19}" for name in names))
    for label, kind, n_factors in (("median", QRPCA, 2), ("mean", RegressedPCA, 2), ("median, 3 factors", QRPCA, 3)):
        model = kind(n_factors=n_factors, basis=Polynomial(2), bootstrap=n_draws)
        drawn = samples(partial(zero_intercept, 200, 10), count, seed)
        outcomes = np.array([other_nulls(sample, replace(model, seed=number)) for number, sample in enumerate(drawn)])
        print(f"{label:<28}" + "".join(f"{figure(column):>19}" for column in outcomes.T), flush=True)


def main(arguments: Sequence[str] | None = None) -> int:
    """Print the tables, and return the exit status."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    parser.add_argument("--replications", type=int, default=200, help="for each row of Tables I to IV and of sizes")
    parser.add_argument("--null-replications", type=int, default=400, help="for Table V at the median")
    parser.add_argument("--power-replications", type=int, default=100, help="for Table V off the median")
    parser.add_argument("--draws", type=int, default=499, help="bootstrap draws for Table V and sizes")
    parser.add_argument("--designs", nargs="+", choices=PARTS, default=PARTS, help="what to run")
    parser.add_argument("--seed", type=int, default=0, help="seeds the samples")
    options = parser.parse_args(arguments)
    if min(options.replications, options.null_replications, options.power_replications, options.draws) < 2:
        parser.error("give at least two replications and two draws")

    start = time.process_time()
    with threadpool_limits(1):
        if "6.1" in options.designs:
            heavy_tail_tables(options.replications, options.seed)
        if "6.2" in options.designs:
            volatility_tables(options.replications, options.seed)
        if "6.3" in options.designs:
            rejection_table(options.null_replications, options.power_replications, options.draws, options.seed)
        if "sizes" in options.designs:
            size_table(options.replications, options.draws, options.seed)
    print(f"\n{time.process_time() - start:.0f} s of CPU time.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
