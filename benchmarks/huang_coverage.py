"""Coverage of CQFM's and QFA's 95% intervals, in each fifth of volatility: `python -m benchmarks.huang_coverage`.

The factors and loadings are those of Huang's design. The errors take their volatilities from real stocks' returns, less
the market's part. Loadings are grouped by their entity's volatility, and factors by their period's. The paper's own
errors follow. A * marks a coverage outside 92 to 98%. If some fits warn that one entity has taken a factor, a second
row leaves those out.
"""

import argparse
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
from scipy import stats
from threadpoolctl import threadpool_limits

from benchmarks.huang_figures import SIZES
from quantfactor import CQFM, QFA
from quantfactor.arrays import Floats
from quantfactor.models.latent.capture import CAPTURED
from quantfactor.models.latent.result import LatentFit
from quantfactor.simulate.huang import ERRORS, HuangSample, three_factors

FILES = {"S&P monthly": "sp500_monthly_returns.csv", "Nasdaq weekly": "nasdaq_weekly_prices.csv.gz"}
KINDS = ("normal by stock", "skewed by stock", "t(4) by stock and period", "own, random signs")
VARIANCES, COVERAGE = ("pooled", "sandwich"), (92, 98)
Draw = tuple[HuangSample, Floats, Floats]


def own_returns(path: Path) -> Floats:
    """Each stock's residuals from a regression on a constant and the mean return, periods by stocks."""
    values = pl.read_csv(path, infer_schema_length=None).drop("date").drop_nulls().to_numpy().astype(np.float64)
    returns = values[1:] / values[:-1] - 1 if "prices" in path.name else values
    market = np.column_stack([np.ones(len(returns)), returns.mean(axis=1)])
    return np.asarray(returns - market @ np.linalg.lstsq(market, returns)[0])


def stock_draw(returns: Floats, kind: str, size: tuple[int, int], rng: np.random.Generator) -> Draw:
    """A sample, with its periods' and its entities' volatilities. The median stock's is 1, like the paper's errors'."""
    chosen = returns[-size[0] :, rng.choice(returns.shape[1], size[1], replace=False)]
    chosen = chosen / np.median(chosen.std(axis=0))
    by_entity = chosen.std(axis=0)
    by_period = np.median(np.abs(chosen / by_entity), axis=1) if kind in KINDS[2:] else np.ones(size[0])
    scales = np.outer(by_period / np.median(by_period), by_entity)
    errors = (
        scales * ERRORS["normal"](rng, size),
        scales * ERRORS["skewed_t"](rng, size),
        scales * rng.standard_t(4, size) / np.sqrt(2),
        chosen * rng.choice([-1, 1], size),
    )
    return three_factors(*size, seed=rng).with_errors(errors[KINDS.index(kind)]), by_period, by_entity


def quantile_draw(returns: Floats, quantile: float, size: tuple[int, int], rng: np.random.Generator) -> Draw:
    """Normal errors by stock. Their quantile is a fourth factor, which is constant."""
    sample, by_period, by_entity = stock_draw(returns, KINDS[0], size, rng)
    factors = np.column_stack([sample.factors, by_period])
    loadings = np.column_stack([sample.loadings, by_entity * stats.norm.ppf(quantile)])
    return HuangSample(sample.values, factors, loadings), by_period, by_entity


def paper_draw(errors: str, size: tuple[int, int], rng: np.random.Generator) -> Draw:
    return three_factors(*size, errors, rng), np.ones(size[0]), np.ones(size[1])


def fifths(fit: LatentFit, draw: Draw) -> Floats:
    """The factors' coverage in each fifth of the periods, and the loadings' in each fifth of the entities."""
    sample, *volatilities = draw
    parts = (np.array_split(np.argsort(each, kind="stable"), 5) for each in volatilities)
    return 100 * np.array(
        [[hits[part].mean() for part in own] for hits, own in zip(sample.covered(fit), parts, strict=True)]
    )


def print_rows(label: str, model: CQFM | QFA, draws: Iterable[Draw], by_fifth: bool = True) -> None:
    found, is_sound = [], []
    for draw in draws:
        fits = [replace(model, variance=variance).fit(draw[0].panel) for variance in VARIANCES]
        found.append([fifths(fit, draw) for fit in fits])
        is_sound.append(CAPTURED not in (fits[0].message or ""))
    rows = {label: np.array(found)}
    if any(is_sound) and not all(is_sound):
        rows[f"  the {sum(is_sound)} of {len(found)} with no warning"] = rows[label][is_sound]
    for title, shares in rows.items():
        means = shares.mean(axis=0) if by_fifth else shares.mean(axis=(0, 3))[:, :, None]
        print(f"{title:<46}" + "".join(map(cell, VARIANCES, means)), flush=True)


def cell(variance: str, shares: Floats) -> str:
    mark = " " if COVERAGE[0] <= shares.min() and shares.max() <= COVERAGE[1] else "*"
    return f"  {variance}{mark} " + " | ".join(" ".join(f"{each:5.1f}" for each in row) for row in shares)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stocks", type=Path, default=Path("../shared/data/stocks"), help="the folder of both files")
    parser.add_argument("--replications", type=int, default=30)
    parser.add_argument("--size", type=int, nargs=2, default=(100, 200), metavar=("T", "N"), help="with stocks' errors")
    options = parser.parse_args()
    size = tuple(options.size)

    def draws(make: Callable[[np.random.Generator], Draw]) -> Iterable[Draw]:
        return (make(np.random.default_rng([1, number])) for number in range(options.replications))

    print("Factors | loadings, from the calmest fifth to the most volatile.")
    for name, file in FILES.items():
        returns = own_returns(options.stocks / file)
        for kind in KINDS:
            make = partial(stock_draw, returns, kind, size)
            print_rows(f"CQFM {name}, {kind}", CQFM(n_factors=3), draws(make))
            # Skewed errors have a median that is not zero, which QFA's three factors leave out.
            if kind != KINDS[1]:
                print_rows(f"QFA  {name}, {kind}", QFA(n_factors=3), draws(make))
        for quantile in (0.25, 0.05):
            make = partial(quantile_draw, returns, quantile, size)
            print_rows(f"QFA  {name}, {KINDS[0]}, at {quantile}", QFA(quantile, n_factors=4), draws(make))
    for errors in ERRORS:
        for each in SIZES[:3]:
            make = partial(paper_draw, errors, each)
            print_rows(f"CQFM {errors}, {each}", CQFM(n_factors=3), draws(make), by_fifth=False)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
