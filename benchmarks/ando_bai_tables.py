"""Print the errors, factor counts and coverage of Ando and Bai's estimator: `python benchmarks/ando_bai_tables.py`.

The paper is "Quantile Co-Movement in Financial Markets". The design is ours (quantfactor/simulate/ando_bai.py): the
regressors are correlated with the factors, and only the tails show the third factor. Brackets hold Monte Carlo standard
errors. A row is marked where it does not beat series-by-series regression, or covers under 90% or over 98%.
"""

import argparse
import sys
import time
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
from threadpoolctl import threadpool_limits

from quantfactor import InteractiveMean, InteractiveQuantile
from quantfactor.models.interactive.result import InteractiveFit
from quantfactor.simulate.ando_bai import AndoBaiSample, scale_factor

PARTS = ("frequentist", "counts", "bayes")
COVERAGE = (0.90, 0.98)
COLUMNS = ("slopes' MSE", "by series", "fit's MSE", "by series", "cover: slopes", "loadings", "factors")

# N, T, the quantile (None is the mean) and the errors' degrees of freedom.
Row = tuple[int, int, float | None, float]
SAMPLED: list[Row] = [(200, 200, 0.5, np.inf), (200, 200, 0.5, 3), (200, 200, 0.05, np.inf), (200, 200, 0.9, 5)]
ROWS: list[Row] = [
    *SAMPLED,
    (200, 200, 0.05, 3),
    (200, 200, None, np.inf),
    (100, 100, 0.5, np.inf),
    (100, 100, 0.05, np.inf),
    (400, 300, 0.95, np.inf),
]


def samples(row: Row, count: int, seed: int) -> Iterator[AndoBaiSample]:
    n_entities, n_periods, quantile, freedom = row
    for each in np.random.SeedSequence(seed).spawn(count):
        yield scale_factor(n_entities, n_periods, quantile or 0.5, freedom, each)


def fit(sample: AndoBaiSample, quantile: float | None, **settings: object) -> InteractiveFit:
    model = InteractiveMean(**settings) if quantile is None else InteractiveQuantile(quantile, **settings)
    return model.fit(sample.panel)


def squared_errors(sample: AndoBaiSample, result: InteractiveFit) -> tuple[float, float]:
    return np.mean((result.coef - sample.coef)[:, 1:] ** 2), np.mean((result.fitted - sample.quantiles) ** 2)


def coverage(sample: AndoBaiSample, result: InteractiveFit) -> list[float]:
    """Of slopes, loadings and factors. The truth takes each factor's sign from the fit, and nothing else."""
    signs = np.sign((result.factors * sample.factors).sum(axis=0))
    pairs = (
        (result.coef_estimates, sample.coef),
        (result.loading_estimates, sample.loadings * signs),
        (result.factor_estimates, sample.factors * signs),
    )
    coef, loadings, factors = ((each.lower <= truth) & (truth <= each.upper) for each, truth in pairs)
    return [coef[:, 1:].mean(), loadings.mean(), factors.mean()]


def label(row: Row) -> str:
    errors = "normal" if np.isinf(row[3]) else f"t({row[3]})"
    return f"{row[:2]}, {row[2] or 'mean'}, {errors}".ljust(26)


def accuracy_table(method: str, rows: Sequence[Row], count: int, seed: int) -> None:
    print(f"\n{method.capitalize()}, given the number of factors, {count} replications")
    print(f"{'(N, T), quantile, errors':<26}" + "".join(f"{name:>15}" for name in COLUMNS) + "  converged")
    settings = {"method": method} if method == "bayes" else {}
    for row in rows:
        outcomes, converged, diagnostics = [], 0, []
        for sample in samples(row, count, seed):
            joint = fit(sample, row[2], n_factors=sample.factors.shape[1], **settings)
            errors = [squared_errors(sample, each) for each in (joint, fit(sample, row[2], n_factors=0))]
            outcomes.append([*np.transpose(errors).ravel(), *coverage(sample, joint)])
            converged += joint.converged
            diagnostics.append([each.estimate for each in joint.statistics if each.name in ("r_hat", "effective_size")])
        means, spreads = np.mean(outcomes, axis=0), np.std(outcomes, axis=0, ddof=1) / np.sqrt(count)
        line = label(row) + "".join(f"{f'{m:.3f} ({s:.3f})':>15}" for m, s in zip(means, spreads, strict=True))
        line += f"{converged:>11}"
        if settings:
            line += f"  R-hat to {np.max(diagnostics, axis=0)[0]:.2f}, size from {np.min(diagnostics, axis=0)[1]:.0f}"
        line += "  WORSE" * bool(means[0] >= means[1] or means[2] >= means[3])
        print(line + "  OUTSIDE" * bool(means[4:].min() < COVERAGE[0] or means[4:].max() > COVERAGE[1]), flush=True)


def count_table(count: int, seed: int) -> None:
    print(f"\nThe number of factors chosen, of at most 5, {count} replications")
    print(f"{'(N, T), quantile, errors':<26}{'truth':>6}{'right':>7}  times each was chosen")
    for row in ROWS:
        chosen = Counter[int]()
        for sample in samples(row, count, seed):
            chosen[fit(sample, row[2], max_factors=5).n_factors] += 1
        truth = sample.factors.shape[1]
        print(f"{label(row)}{truth:>6}{chosen[truth] / count:>7.2f}  {dict(sorted(chosen.items()))}", flush=True)


def main(arguments: Sequence[str] | None = None) -> int:
    """Print the tables, and return the exit status."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    parser.add_argument("--replications", type=int, default=10, help="for each row; the sampler runs a fifth as many")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS, help="what to run")
    parser.add_argument("--seed", type=int, default=0, help="seeds the samples")
    options = parser.parse_args(arguments)
    if options.replications < 2:
        parser.error("give at least two replications")

    start = time.process_time()
    with threadpool_limits(1):
        if "frequentist" in options.parts:
            accuracy_table("frequentist", ROWS, options.replications, options.seed)
        if "counts" in options.parts:
            count_table(options.replications, options.seed)
        if "bayes" in options.parts:
            accuracy_table("bayes", SAMPLED, max(options.replications // 5, 2), options.seed)
    print(f"\n{time.process_time() - start:.0f} s of CPU time.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
