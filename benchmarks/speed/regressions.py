"""Nine quantile regressions, from arrays in memory to coefficients: beside each peer, and on two threads."""

import time
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.speed import quantreg
from benchmarks.speed.timing import MOST_BELOW, Lines, Options, Ratio, agree, check_losses, duration, least_time
from quantfactor import Panel, quantile_regression
from quantfactor.arrays import Floats
from quantfactor.models.sieve.regressions import usable
from quantfactor.panel.rows.sections import CrossSection

Problem = tuple[Floats, Floats]

NASDAQ = Path("../shared/data/stocks/nasdaq_weekly_prices.csv.gz")
QUANTILES = np.arange(1, 10) / 10
METHODS = ("pfnb", "pfn", "fn", "br")
# Past this many rows quantreg's simplex takes minutes, and is far from its fastest method.
_MOST_FOR_BR = 10_000


def make_problem(seed: int, n_rows: int, n_columns: int) -> Problem:
    """An intercept and normal regressors, with t(3) errors."""
    rng = np.random.default_rng(seed)
    x = np.column_stack([np.ones(n_rows), rng.normal(size=(n_rows, n_columns - 1))])
    return x, x @ rng.normal(size=n_columns) + rng.standard_t(3, n_rows)


def problem_of(section: CrossSection) -> Problem:
    used = usable(section)[0]
    return np.column_stack([np.ones(used.sum()), section.regressors[used]]), section.values[used]


def against_quantreg(options: Options) -> Lines:
    for n_rows, n_columns, target in ((4_000, 37, 20), (500, 7, 8), (50_000, 37, 8)):
        problems = [make_problem(seed, n_rows, n_columns) for seed in range(3)]
        yield from _compare(f"{n_rows:,} by {n_columns}", problems, options.repeats, target)
    if not options.nasdaq.is_file():
        yield f"Skipping the Nasdaq returns: there is no {options.nasdaq}. Give the file with --nasdaq."
        return
    prices = pl.read_csv(options.nasdaq, try_parse_dates=True, infer_schema_length=None)
    derive = ["momentum", "reversal", "volatility", "ewma_volatility", "beta"]
    panel = Panel.from_frame(prices.unpivot(index="date", variable_name="entity"), values="prices", derive=derive)
    problems = [problem_of(section) for section in panel.sections[::40]]
    zeros = np.mean([np.mean(y == 0) for _, y in problems])
    title = "Nasdaq, {:,} by {}, {:.1%} zeros".format(*problems[0][0].shape, zeros)
    yield from _compare(title, problems, options.repeats, 8)


def mostly_tied(options: Options) -> Lines:
    """The solver's worst case."""
    x, y = make_problem(0, 4_000, 37)
    tied = np.where(np.random.default_rng(1).random(len(y)) < 0.6, 0.0, y)
    yield from _compare("4,000 by 37, 60% zeros", [(x, tied)], options.repeats, None)


def time_ours(problems: Sequence[Problem], quantiles: Floats, repeats: int) -> quantreg.Timing:
    """The mean time, and the losses worked out from the coefficients, as the peers' are."""
    timed = [least_time(partial(quantile_regression, x, y, quantiles), repeats) for x, y in problems]
    losses = [_losses(problem, fit.coef, quantiles) for problem, (_, fit) in zip(problems, timed, strict=True)]
    return quantreg.Timing(float(np.mean([seconds for seconds, _ in timed])), np.array(losses))


def time_quantreg(problems: Sequence[Problem], quantiles: Floats, repeats: int) -> dict[str, quantreg.Timing]:
    """Each method, the fastest first."""
    found = {}
    for name in METHODS if len(problems[0][1]) <= _MOST_FOR_BR else METHODS[:-1]:
        tables = (np.column_stack([y, x]) for x, y in problems)
        timed = [quantreg.run("regressions", [each], len(each), repeats, name, *quantiles)[name] for each in tables]
        seconds, losses = zip(*timed, strict=True)
        found[name] = quantreg.Timing(float(np.mean(seconds)), np.array(losses))
    return dict(sorted(found.items(), key=lambda item: item[1].seconds))


def _compare(work: str, problems: Sequence[Problem], repeats: int, target: float | None) -> Lines:
    ours = time_ours(problems, QUANTILES, repeats)
    if not quantreg.versions():
        yield f"{work}: {duration(ours.seconds)}"
        return
    for place, (name, theirs) in enumerate(time_quantreg(problems, QUANTILES, repeats).items()):
        agrees = agree(ours.losses, theirs.losses)
        yield Ratio(work, ours.seconds, f"quantreg {name}", theirs.seconds, None if place else target, agrees)


def against_python(options: Options) -> Lines:
    """Once each, since they take seconds. statsmodels only approaches the minimum."""
    problem = make_problem(0, 4_000, 37)
    ours = time_ours([problem], QUANTILES, options.repeats)
    peers: dict[str, tuple[str, Callable[[], Callable[[Floats, Floats, float], Floats]]]] = {
        "statsmodels": ("statsmodels", _statsmodels),
        "scikit-learn": ("sklearn", _scikit_learn),
    }
    for name, (module, load) in peers.items():
        if not find_spec(module):
            yield f"Skipping {name}: it is not installed. Use pip install {name}."
            continue
        fit, start = load(), time.process_time()
        with warnings.catch_warnings(action="ignore"):
            coef = np.array([fit(*problem, quantile) for quantile in QUANTILES])
        seconds, excess = time.process_time() - start, _losses(problem, coef, QUANTILES) / ours.losses - 1
        work = f"4,000 by 37; its loss is up to {excess.max():.0e} higher"
        yield Ratio(work, ours.seconds, name, seconds, agrees=excess.min() >= -MOST_BELOW)


def two_threads(options: Options) -> Lines:
    """By the wall clock."""
    problems = [make_problem(seed, 4_000, 37) for seed in range(100)]

    def fit_all(n_threads: int) -> Floats:
        with ThreadPoolExecutor(n_threads) as pool:
            return np.array(
                [fit.coef for fit in pool.map(lambda each: quantile_regression(*each, QUANTILES), problems)]
            )

    (one, alone), (two, shared) = (least_time(partial(fit_all, n), options.repeats, time.perf_counter) for n in (1, 2))
    yield Ratio(
        "100 problems of 4,000 by 37, on two threads", two, "one thread", one, 1.7, np.array_equal(alone, shared)
    )


def _losses(problem: Problem, coef: Floats, quantiles: Floats) -> Floats:
    x, y = problem
    return np.asarray(check_losses(y[:, None] - x @ coef.T, quantiles).sum(axis=0))


def _statsmodels() -> Callable[[Floats, Floats, float], Floats]:
    from statsmodels.regression.quantile_regression import QuantReg

    return lambda x, y, quantile: QuantReg(y, x).fit(quantile).params


def _scikit_learn() -> Callable[[Floats, Floats, float], Floats]:
    from sklearn.linear_model import QuantileRegressor

    return lambda x, y, quantile: QuantileRegressor(quantile=quantile, alpha=0, fit_intercept=False).fit(x, y).coef_
