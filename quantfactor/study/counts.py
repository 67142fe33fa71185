"""What every rule for the number of factors says when its choice is in doubt."""

from collections.abc import Mapping

from quantfactor.errors import counted
from quantfactor.results.statistic import Statistic
from quantfactor.study.contract import Measure

NEAR_TIE = 0.1
COUNT_MEASURES = {
    "most_factors": Measure("Most factors that the rule tried", is_test=False, unit="whole"),
    "count_margin": Measure("Margin over the next best count", is_test=False, unit="share", term="count {}"),
}


def count_statistics(most: int | None, margins: Mapping[int, float]) -> list[Statistic]:
    """The rows of `COUNT_MEASURES`. `most` is None where no rule chose the count."""
    rows = [] if most is None else [Statistic("most_factors", estimate=most)]
    if margins:
        runner_up = min(margins, key=margins.__getitem__)
        rows.append(Statistic("count_margin", str(runner_up), margins[runner_up]))
    return rows


def near_tie(count: int, margins: Mapping[int, float]) -> str | None:
    """`margins` says how far each other count was from being chosen, as a share of what the rule compares."""
    if close := [str(other) for other, margin in sorted(margins.items()) if margin < NEAR_TIE]:
        return f"The number of factors was a near tie: the rule chose {count}, and nearly {' or '.join(close)}."
    return None


def stopped_at(count: int, max_factors: int | None, cure: str) -> str:
    """For a rule that chose the most that it tried. The `cure` is for a limit that the data set."""
    if count == max_factors:
        return f"The rule stopped at max_factors = {max_factors}. Raise that to see whether it would take more."
    return f"The rule stopped at {counted(count, 'factor')}, the most that it tries on so few data. {cure}"
