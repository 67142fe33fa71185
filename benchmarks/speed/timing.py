"""What the parts of the benchmark share: their options, their clock, and the line that each prints."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np

from quantfactor.arrays import Floats

Outcome = TypeVar("Outcome")

# Interior points stop a little above the minimum. Nothing may end below it by more than rounding.
MOST_ABOVE, MOST_BELOW = 1e-6, 1e-12
_BATCH_SECONDS = 0.2


@dataclass(frozen=True)
class Options:
    repeats: int
    fred_qd: Path
    nasdaq: Path


@dataclass(frozen=True)
class Ratio:
    """Seconds of the same work. `target` is the least ratio that we accept."""

    work: str
    ours: float
    peer: str
    theirs: float
    target: float | None = None
    agrees: bool = True

    def __str__(self) -> str:
        ratio = self.theirs / self.ours
        verdict = f"  target {self.target:g}: {'met' if ratio >= self.target else 'MISSED'}" if self.target else ""
        times = f"{self.work:44}{duration(self.ours):>10}   {self.peer:16}{duration(self.theirs):>10}{ratio:9.2f} times"
        return times + verdict + "  The losses DISAGREE." * (not self.agrees)


Lines = Iterator[Ratio | str]


def duration(seconds: float) -> str:
    return f"{1e3 * seconds:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def least_time(
    work: Callable[[], Outcome], repeats: int, clock: Callable[[], float] = time.thread_time
) -> tuple[float, Outcome]:
    """Seconds a call in the quickest of several batches, as timing.R takes them. A first call compiles, untimed."""
    outcome, best = work(), np.inf
    for _ in range(repeats):
        start, n_calls = clock(), 0
        while not n_calls or clock() - start < _BATCH_SECONDS:
            work()
            n_calls += 1
        best = min(best, (clock() - start) / n_calls)
    return best, outcome


def check_losses(residuals: Floats, quantiles: Floats | float) -> Floats:
    return residuals * (quantiles - (residuals < 0))


def agree(ours: Floats, theirs: Floats) -> bool:
    excess = theirs / ours - 1
    return bool(excess.min() >= -MOST_BELOW and excess.max() <= MOST_ABOVE)
