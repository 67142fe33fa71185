"""What every rule for the number of factors says when its choice is in doubt."""

from collections.abc import Mapping

from quantfactor.errors import counted

NEAR_TIE = 0.1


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
