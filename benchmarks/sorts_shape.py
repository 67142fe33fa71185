"""Measure the level and power of a sort's uniform band and tests of shape: `python -m benchmarks.sorts_shape`.

A cell is the share of samples in which a test rejects at 5%. It is in brackets where the test's null is true. The last
two columns are how often the band, and all the pointwise intervals together, hold the whole true curve.
"""

import argparse
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import polars as pl
from scipy.signal import lfilter
from threadpoolctl import threadpool_limits

import quantfactor as qf
from benchmarks.sorts_count import panel_of, read_nasdaq, returns_of
from benchmarks.speed.regressions import NASDAQ
from quantfactor.arrays import Floats

TESTS = ("curve_varies", "curve_rises", "curve_falls", "curve_u_shape", "curve_hump")
SIZE = (60, 400)


@dataclass(frozen=True)
class Design:
    """Returns are `curve` of a uniform characteristic, plus `errors` that have the mean `level`.

    Each entity keeps its characteristic if it `is_fixed`. `false_nulls` are the tests that ought to reject.
    """

    errors: Callable[[np.random.Generator], Floats]
    curve: Callable[[Floats], Floats] = np.zeros_like
    false_nulls: Sequence[str] = ()
    settings: dict[str, object] = field(default_factory=dict)
    level: float = 0.0
    is_fixed: bool = False


def shocked(random: np.random.Generator, size: tuple[int, int] = SIZE) -> Floats:
    """Standard normal errors, and a market-wide shock as large."""
    return random.normal(size=size) + random.normal(size=(size[0], 1))


def persistent(random: np.random.Generator) -> Floats:
    """Errors and a shock that have an autocorrelation of 0.3, over 240 periods."""
    return np.asarray(lfilter([1], [1, -0.3], shocked(random, (240, 100)), axis=0))


def designs(nasdaq: Path) -> dict[str, Design]:
    chosen, rising, turning = {"n_portfolios": "plug_in"}, TESTS[:2], TESTS[:4]
    found = {
        "flat": Design(shocked),
        "flat, no shock": Design(lambda random: random.normal(size=SIZE)),
        "flat, 12 periods": Design(lambda random: shocked(random, (12, 400))),
        "flat, plug-in variance": Design(shocked, settings={"variance": "plug_in"}),
        "flat, plug-in count": Design(shocked, settings=chosen),
        "flat, AR(1), Newey-West": Design(persistent, settings={"variance": "newey_west"}, is_fixed=True),
        "rising by 0.15": Design(shocked, lambda z: 0.15 * z, rising),
        "flat, then rising by 0.5": Design(shocked, lambda z: np.maximum(z - 0.5, 0), rising),
        "a U, 0.15 deep": Design(shocked, lambda z: 0.6 * (z - 0.5) ** 2, turning),
        "a U, 0.3 deep, plug-in count": Design(shocked, lambda z: 1.2 * (z - 0.5) ** 2, turning, chosen),
        "the same, no shock": Design(
            lambda random: random.normal(size=SIZE), lambda z: 1.2 * (z - 0.5) ** 2, turning, chosen
        ),
    }
    if nasdaq.exists():
        returns = returns_of(read_nasdaq(nasdaq))

        def weeks(random: np.random.Generator) -> Floats:
            return np.asarray(returns[random.integers(len(returns), size=52)])

        level = float(returns.mean())
        found |= {
            "Nasdaq, flat": Design(weeks, level=level),
            "Nasdaq, flat, plug-in count": Design(weeks, settings=chosen, level=level),
            "Nasdaq, a U, 1% deep": Design(weeks, lambda z: 0.04 * (z - 0.5) ** 2, turning, level=level),
        }
    return found


def outcomes(design: Design, random: np.random.Generator) -> list[bool]:
    """Whether each test rejects, and whether the uniform and the pointwise bands hold the curve."""
    errors = design.errors(random)
    z = np.broadcast_to(random.random(errors.shape[1] if design.is_fixed else errors.shape), errors.shape)
    fit = qf.PortfolioSort(seed=int(random.integers(2**31)), **design.settings).fit(
        panel_of(design.curve(z) + errors, z)
    )
    p_values = dict(fit.statistics_frame()["name", "p_value"].iter_rows())
    bands = fit.bands_frame()
    truth = pl.Series(design.level + design.curve(bands["x"].to_numpy()))
    holds = [truth.is_between(bands[f"{kind}lower"], bands[f"{kind}upper"]).all() for kind in ("uniform_", "")]
    return [*(p_values[name] <= 0.05 for name in TESTS), *holds]


def main(arguments: Sequence[str] | None = None) -> int:
    """Print the table, and return the exit status."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    parser.add_argument("--replications", type=int, default=500, help="for each design")
    parser.add_argument("--only", default="", help="run the designs whose titles contain this")
    parser.add_argument("--nasdaq", type=Path, default=NASDAQ, help="a wide file of weekly prices")
    parser.add_argument("--seed", type=int, default=0, help="seeds the samples")
    options = parser.parse_args(arguments)
    if options.replications < 1:
        parser.error("give at least one replication")

    start = time.process_time()
    heads = [*(name.removeprefix("curve_") for name in TESTS), "uniform", "pointwise"]
    print(f"{options.replications} replications".ljust(30) + "".join(f"{head:>10}" for head in heads))
    with threadpool_limits(1):
        for number, (title, design) in enumerate(designs(options.nasdaq).items()):
            if options.only in title:
                random = np.random.default_rng([options.seed, number])
                shares = np.mean([outcomes(design, random) for _ in range(options.replications)], axis=0)
                is_null = [name not in design.false_nulls for name in TESTS] + [False, False]
                cells = [
                    f"[{share:.3f}]" if null else f"{share:.3f} " for share, null in zip(shares, is_null, strict=True)
                ]
                print(f"{title:<30}" + "".join(f"{cell:>10}" for cell in cells), flush=True)
    print(f"\n{time.process_time() - start:.0f} s of CPU time.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
