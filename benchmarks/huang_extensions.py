"""How well CQFM recovers slopes (equation 18) and zero loadings (17): `python -m benchmarks.huang_extensions`.

The paper has no simulation of either. These add regressors to its design, or set 60% of its loadings to zero.
"""

import argparse
from pathlib import Path

import numpy as np
import polars as pl
from numpy.lib.stride_tricks import sliding_window_view
from scipy.stats import rankdata
from threadpoolctl import threadpool_limits

from quantfactor import CQFM, Panel
from quantfactor.arrays import Floats
from quantfactor.simulate.huang import SLOPES, HuangSample, three_factors, with_regressors, with_zeros

ERRORS = ("normal", "skewed_t", "log_normal", "t1", "unequal")
RETURNS = Path("../shared/data/stocks/sp500_monthly_returns.csv")


def draw(errors: str, size: tuple[int, int], rng: np.random.Generator) -> HuangSample:
    """The errors "unequal" are normal, with a log-normal scale for each entity, and a fifth of them are missing."""
    if errors != "unequal":
        return three_factors(*size, errors, rng)
    sample = three_factors(*size, "normal", rng)
    return sample.with_errors(np.where(rng.random(size) < 0.2, np.nan, sample.errors * rng.lognormal(0, 0.4, size[1])))


def slope_scores(sample: HuangSample, rng: np.random.Generator) -> list[float]:
    """The two common slopes' errors; then the coverage of theirs, the observed factor's slopes' and the loadings'."""
    panel, observed, own = with_regressors(sample, rng)
    fit = CQFM(n_factors=3, characteristics=None).fit(panel, observed)
    misses = fit.common_slopes - SLOPES
    covered = np.abs(misses) < 1.96 * fit.common_slopes_std_error
    own_covered = np.abs(fit.coef[:, 0] - own) < 1.96 * fit.coef_std_error[:, 0]
    return [*misses, covered.mean(), own_covered.mean(), sample.coverage(fit)[1]]


def sparse_scores(sample: HuangSample, rng: np.random.Generator) -> list[float]:
    """The shares of zeros found and of the others kept, their coverage, and the sparse and dense fits' errors."""
    sample = with_zeros(sample, seed=rng)
    fit, dense = (CQFM(n_factors=3, sparse=sparse).fit(sample.panel) for sparse in (True, False))
    (loadings, errors), is_zero = sample.matched(fit), sample.loadings == 0
    covered = np.abs(loadings - sample.loadings) < 1.96 * errors
    shares = (loadings[is_zero] == 0, loadings[~is_zero] != 0, covered[~is_zero])
    return [*(each.mean() for each in shares), sample.squared_error(fit), sample.squared_error(dense)]


def null_p_values(returns: Floats, rng: np.random.Generator) -> Floats:
    """Of reversal, momentum and volatility, in 60 months of 120 stocks whose months have random signs."""
    values = returns[-72:, rng.choice(returns.shape[1], 120, replace=False)] * rng.choice([-1, 1], (72, 1))
    past = sliding_window_view(values[:-1], 12, axis=0)
    characteristics = np.stack([past[:, :, -1], past[:, :, :-1].sum(axis=2), past.std(axis=2)], axis=2)
    panel = Panel.from_arrays(values[12:], rankdata(characteristics, axis=1) / 121 - 0.5)
    return CQFM(n_factors=3, characteristics=None).fit(panel).common_slopes_p_value


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=100, help="with regressors; a fifth as many with zeros")
    parser.add_argument("--size", type=int, nargs=2, default=(100, 100), metavar=("T", "N"))
    parser.add_argument("--returns", type=Path, default=RETURNS, help="a wide file of monthly returns, without gaps")
    options = parser.parse_args()
    size = tuple(options.size)

    def generators(count: int) -> list[np.random.Generator]:
        return [np.random.default_rng([2, number]) for number in range(max(count, 1))]

    print("Regressors: bias and RMSE of both common slopes; coverage of those, of entities' slopes and of loadings")
    for errors in ERRORS:
        scores = np.array([slope_scores(draw(errors, size, rng), rng) for rng in generators(options.replications)])
        figures = [
            *scores[:, :2].mean(axis=0),
            *np.sqrt((scores[:, :2] ** 2).mean(axis=0)),
            *scores[:, 2:].mean(axis=0),
        ]
        print(f"{errors:<12}" + "".join(f"{each:8.3f}" for each in figures), flush=True)
    returns = pl.read_csv(options.returns).drop("date").to_numpy()
    p_values = np.array([null_p_values(returns, rng) for rng in generators(options.replications)])
    print(f"True nulls on real returns rejected at 5%: {(p_values < 0.05).mean(axis=0)}", flush=True)
    print("Sparse: zeros found, others kept, their coverage; MSE of the common component, sparse and dense")
    for errors in ERRORS:
        scores = np.array(
            [sparse_scores(draw(errors, size, rng), rng) for rng in generators(options.replications // 5)]
        )
        print(f"{errors:<12}" + "".join(f"{each:8.3f}" for each in scores.mean(axis=0)), flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
