"""A number of factors, with how a rule chose it and how close the choice was."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from quantfactor.results.statistic import Statistic
from quantfactor.solver.alternation.result import Alternation
from quantfactor.study.counts import count_statistics, near_tie, stopped_at


@dataclass(frozen=True)
class FactorCount:
    """A number of factors, and how it was chosen.

    If a rule chose `count`, `criteria` has each rule's value at each count, and `fits` has the fits made on the way.
    `margins` says how far each other count was from being chosen, as a share: of one factor's penalty, of the largest
    ratio, or of the threshold.
    """

    count: int
    criteria: Mapping[str, Mapping[int, float]] = field(default_factory=dict)
    fits: Mapping[int, Alternation] = field(default_factory=dict)
    margins: Mapping[int, float] = field(default_factory=dict)

    @property
    def most(self) -> int | None:
        """The largest count that the rule tried, or None if there was no rule."""
        return max((max(values) for values in self.criteria.values()), default=None)

    def warnings(self, max_factors: int) -> Iterator[str]:
        if self.count == self.most:
            yield stopped_at(self.count, max_factors, "Lengthen the window, add entities, or set n_factors.")
        if tie := near_tie(self.count, self.margins):
            yield tie

    def statistics(self) -> list[Statistic]:
        return count_statistics(self.most, self.margins)


def by_criterion(
    rule: str, fits: Mapping[int, Alternation], n_known: int, floor: float, penalties: Mapping[str, float]
) -> FactorCount:
    """Minimise the log of the mean loss plus a penalty for each factor. Losses under `floor` are all perfect fits."""
    logs = {count: math.log(max(fit.losses[-1], floor) / n_known) for count, fit in fits.items()}
    criteria = {name: {count: log + count * each for count, log in logs.items()} for name, each in penalties.items()}
    values, cost = criteria[rule], penalties[rule]
    best = min(fits, key=values.__getitem__)
    margins = {count: (values[count] - values[best]) / cost for count in fits if count != best and cost > 0}
    return FactorCount(best, criteria, fits, margins)
