"""Our figures beside Ma, Linton and Gao's Tables 1 to 3 and power curve: `python benchmarks/additive_tables.py`.

Errors are medians over the replications, as in the paper, with Monte Carlo errors in brackets.
"""

import argparse
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from quantfactor import AdditiveQuantile
from quantfactor.arrays import Floats
from quantfactor.models.additive.result import AdditiveFit
from quantfactor.simulate.ma_linton_gao import NAMES, POSITION, AdditiveSimulation, simulate_additive
from quantfactor.solver import quantile_regression

# By quantile, case, N, T: the paper's RMSE of the factors and of the curves, the same after 2 iterations as at the end.
PAPER = {
    (0.3, 1, 100, 20): (0.313, 0.124),
    (0.3, 1, 200, 40): (0.243, 0.097),
    (0.3, 2, 200, 40): (0.092, 0.079),
    (0.3, 2, 400, 20): (0.070, 0.055),
    (0.5, 1, 100, 20): (0.287, 0.114),
    (0.5, 1, 200, 40): (0.216, 0.092),
    (0.5, 2, 200, 40): (0.088, 0.078),
    (0.5, 2, 400, 20): (0.069, 0.055),
    (0.7, 1, 100, 20): (0.285, 0.106),
    (0.7, 1, 200, 40): (0.215, 0.078),
    (0.7, 2, 200, 40): (0.090, 0.078),
    (0.7, 2, 400, 20): (0.068, 0.055),
}
SHIFTS = (0, 2, 4, 6, 10, 20, 30)
SIZE = 0.05
PAPER_TEST = AdditiveQuantile(characteristics=NAMES, order_by=POSITION, kappa=0.5, b=0.6, scale="absolute")


def rmse(estimate: Floats, truth: Floats) -> float:
    return math.sqrt(((estimate - truth) ** 2).mean())


def errors(data: AdditiveSimulation, quantile: float) -> list[float]:
    """One replication of a row. The oracle knows the true curves; the last two are against the normalised truth."""
    model = AdditiveQuantile(quantile, characteristics=NAMES)
    fit = model.fit(data.panel)
    early = replace(model, knots=fit.n_knots, iterations=2).fit(data.panel)
    curves = np.column_stack([fit.curve(name, x) for name, x in zip(NAMES, data.z.T, strict=True)])
    design = np.column_stack([np.ones(len(data.z)), data.exposures])
    oracle = np.concatenate([quantile_regression(design, y, quantile).coef for y in data.y])
    normalised = data.normalised()
    return [
        *(rmse(factors[:, 1:], data.factors[:, 1:]) for factors in (early.factors, fit.factors, oracle)),
        rmse(curves, data.exposures),
        rmse(fit.factors[:, 1:], normalised.factors[:, 1:]),
        rmse(curves, normalised.exposures),
    ]


def print_tables(replications: int) -> None:
    print(f"Tables 1 to 3: median RMSE over {replications} replications, knots by BIC.")
    print(f"{'':20}{'factors':<58}{'curves':<22}normalised truth")
    print(
        f"{'tau case   N    T':20}{'paper':7}{'2 iterations':15}{'converged':15}{'ratio':6}{'oracle':15}"
        f"{'paper':7}{'ours':15}{'factors':15}curves"
    )
    for (quantile, case, n, t), (factors, curves) in PAPER.items():
        found = np.array([errors(simulate_additive(case, n, t, quantile, r), quantile) for r in range(replications)])
        medians = np.median(found, axis=0)
        resampled = np.median(np.random.default_rng(0).choice(found, (500, replications)), axis=1)
        cells = [f"{value:.3f} ({error:.3f})  " for value, error in zip(medians, resampled.std(axis=0), strict=True)]
        print(
            f"{quantile:3}{case:5}{n:4}{t:5}   {factors:<7.3f}{cells[0]}{cells[1]}{medians[1] / factors:<6.2f}"
            f"{cells[2]}{curves:<7.3f}{''.join(cells[3:])}",
            flush=True,
        )


def rejections(fit: AdditiveFit, factors: Floats) -> float:
    """The share of the t tests, over both characteristics and all periods, that reject these factors."""
    return rejected(np.array([fit.t_test(name, factors[:, j]).p_value for j, name in enumerate(NAMES, 1)]))


def rejected(p_values: Floats) -> float:
    """Among the tests that could be made."""
    return float((p_values[~np.isnan(p_values)] < SIZE).mean())


def shares(found: Sequence[Sequence[float]]) -> str:
    """Means over the replications, which are independent although one replication's periods are not."""
    means, spreads = np.mean(found, axis=0), np.std(found, axis=0, ddof=1) / math.sqrt(len(found))
    return "".join(f"{mean:.3f} ({spread:.3f})  " for mean, spread in zip(means, spreads, strict=True))


def print_power(replications: int) -> None:
    """The null lies c / √N below the truth. The paper moves the truth up instead, which shifts every estimate alike."""
    print(f"\nFigure 1: rejections at 5%, {replications} replications, T = 20, the median, kappa = 0.5, b = 0.6.")
    print("The paper prints no values: its curves start near 0.05 and rise rapidly to 1 as c goes to 30.")
    print(f"{'case   N':11}" + "".join(f"{f'c = {c}':15}" for c in SHIFTS) + "c = 0, truth not normalised")
    for case, n in ((case, n) for case in (1, 2) for n in (100, 200, 400)):
        found = []
        for seed in range(replications):
            data = simulate_additive(case, n, 20, seed=seed)
            fit, truth = replace(PAPER_TEST, knots=2).fit(data.panel), data.normalised().factors
            found.append([*(rejections(fit, truth - c / math.sqrt(n)) for c in SHIFTS), rejections(fit, data.factors)])
        print(f"{case:4}{n:4}   {shares(found)}", flush=True)


def print_sizes(replications: int) -> None:
    print(f"\nRejections of a true null at 5% with the default kappa and b: {replications} replications of (200, 20).")
    print(f"{'tau  case order':22}{'t':15}{'F':15}{'t, uncorrected':15}")
    designs = [(0.5, 1, POSITION), (0.5, 1, None), (0.5, 2, None), (0.5, 2, "z1"), (0.3, 2, None), (0.05, 2, None)]
    for quantile, case, order in designs:
        model, found = AdditiveQuantile(quantile, characteristics=NAMES, knots=2, order_by=order), []
        for seed in range(replications):
            data = simulate_additive(case, 200, 20, quantile, seed)
            fit, truth = model.fit(data.panel), data.normalised().factors
            joint = rejected(fit.f_test(values=truth[:, 1:]).p_value)
            plain = replace(model, correct_ordering=False).fit(data.panel)
            found.append([rejections(fit, truth), joint, rejections(plain, truth)])
        print(f"{quantile:<5}{case:4} {order or 'component':12}{shares(found)}", flush=True)


def print_coverage(replications: int) -> None:
    print(f"\nCoverage of the 95% bands: case 2, (100, 20), 3 knots, 39 draws, {replications} replications.")
    for quantile in (0.5, 0.3):
        found = []
        for seed in range(replications):
            data = simulate_additive(2, 100, 20, quantile, seed).normalised()
            fit = AdditiveQuantile(quantile, characteristics=NAMES, knots=3, bootstrap=39, seed=seed).fit(data.panel)
            lower, upper = np.array([fit.band(name, x) for name, x in zip(NAMES, data.z.T, strict=True)]).swapaxes(0, 1)
            found.append([float(((lower <= data.exposures.T) & (upper >= data.exposures.T)).mean())])
        print(f"{quantile:<5}{shares(found)}", flush=True)


def main(arguments: Sequence[str] | None = None) -> None:
    parts = {"tables": print_tables, "power": print_power, "sizes": print_sizes, "bands": print_coverage}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    parser.add_argument("--replications", type=int, default=100, help="of each row; the paper has 500")
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts), help="what to run")
    options = parser.parse_args(arguments)
    if options.replications < 2:
        parser.error("a Monte Carlo error needs at least two replications")
    with threadpool_limits(1):
        for part in options.parts:
            parts[part](options.replications)


if __name__ == "__main__":
    main()
