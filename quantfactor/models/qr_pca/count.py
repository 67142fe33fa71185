"""The rules for the number of factors: equations 15 and 16 of Chen's QR-PCA."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from quantfactor.arrays import Floats
from quantfactor.errors import join_sentences
from quantfactor.study.counts import near_tie, stopped_at


@dataclass(frozen=True)
class RuledCount:
    """A number of factors, and the `most` that its rule tried. That is None if there was nothing to choose.

    `margins` says how far each other count was from being chosen, as a share of the largest ratio or of the threshold.
    `max_factors` is None unless raising that setting would let the rule try more.
    """

    count: int
    most: int | None = None
    margins: Mapping[int, float] = field(default_factory=dict)
    max_factors: int | None = None

    @property
    def message(self) -> str | None:
        at_most = stopped_at(self.count, self.max_factors, "Lengthen the window, add terms, or set n_factors.")
        return join_sentences(at_most if self.count == self.most else None, near_tie(self.count, self.margins))


def count_by_ratio(eigenvalues: Floats, max_factors: int, most_for_periods: int) -> RuledCount:
    """Equation 15: the k, up to both limits, at which an eigenvalue is largest relative to the next."""
    most, rank = min(max_factors, most_for_periods), int(np.count_nonzero(eigenvalues))
    if rank < len(eigenvalues) and rank <= most:
        return RuledCount(max(rank, 1))
    leading = eigenvalues[: most + 1]
    if len(leading) < 2:
        return RuledCount(1)
    ratios = leading[:-1] / leading[1:]
    count = int(np.argmax(ratios)) + 1
    margins = {other: 1 - share for other, share in enumerate((ratios / ratios.max()).tolist(), 1) if other != count}
    could_try_more = max_factors < min(most_for_periods, len(eigenvalues) - 1)
    return RuledCount(count, len(ratios), margins, max_factors if could_try_more else None)


def count_by_threshold(eigenvalues: Floats, threshold: float, max_factors: int | None) -> RuledCount:
    """Equation 16: the number of eigenvalues that reach the threshold, which may be zero."""
    tried = eigenvalues[:max_factors]
    count = int(((tried >= threshold) & (tried > 0)).sum())
    # The count would fall to `at` if that eigenvalue were under the threshold, or rise past it if it were over.
    shares = (tried / threshold).tolist() if threshold > 0 else []
    margins = {at if at < count else at + 1: abs(share - 1) for at, share in enumerate(shares)}
    return RuledCount(count, len(tried), margins, max_factors if len(tried) < len(eigenvalues) else None)
