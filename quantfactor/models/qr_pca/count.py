"""The rules for the number of factors: equations 15 and 16 of Chen's QR-PCA.

Each returns its count, and a message if the rule stopped at its maximum or nearly chose another count.
"""

import numpy as np

from quantfactor.arrays import Floats
from quantfactor.errors import join_sentences
from quantfactor.results.counts import near_tie, stopped_at

_CURE = "Lengthen the window, add terms, or set n_factors."


def count_by_ratio(eigenvalues: Floats, max_factors: int, most_for_periods: int) -> tuple[int, str | None]:
    """Equation 15: the k, up to both limits, at which an eigenvalue is largest relative to the next."""
    most, rank = min(max_factors, most_for_periods), int(np.count_nonzero(eigenvalues))
    if rank < len(eigenvalues) and rank <= most:
        return max(rank, 1), None
    leading = eigenvalues[: most + 1]
    if len(leading) < 2:
        return 1, None
    ratios = leading[:-1] / leading[1:]
    count = int(np.argmax(ratios)) + 1
    margins = {other: 1 - share for other, share in enumerate((ratios / ratios.max()).tolist(), 1) if other != count}
    at_most = None
    if count == len(ratios):
        could_try_more = count < min(most_for_periods, len(eigenvalues) - 1)
        at_most = stopped_at(count, max_factors if could_try_more else None, _CURE)
    return count, join_sentences(at_most, near_tie(count, margins))


def count_by_threshold(eigenvalues: Floats, threshold: float, max_factors: int | None) -> tuple[int, str | None]:
    """Equation 16: the number of eigenvalues that reach the threshold, which may be zero."""
    tried = eigenvalues[:max_factors]
    count = int(((tried >= threshold) & (tried > 0)).sum())
    at_most = None
    if count == len(tried):
        at_most = stopped_at(count, max_factors if count < len(eigenvalues) else None, _CURE)
    # The count would fall to `at` if that eigenvalue were under the threshold, or rise past it if it were over.
    shares = (tried / threshold).tolist() if threshold > 0 else []
    margins = {at if at < count else at + 1: abs(share - 1) for at, share in enumerate(shares)}
    return count, join_sentences(at_most, near_tie(count, margins))
