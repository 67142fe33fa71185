"""How far the starts of a search agree about the factors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from quantfactor.arrays import Floats
from quantfactor.results.statistic import Statistic
from quantfactor.solver.alternation.result import Alternation

# Two starts found the same factors if no canonical correlation between them is under this.
SAME_FACTORS = 0.9
# Other factors fit about as well if their loss is higher by less than this share.
CLOSE_LOSS = 0.005


@dataclass(frozen=True)
class Agreement:
    """`n_agreeing` of `n_starts` found the kept factors, counting the kept start itself.

    The rival is the best start that found others. Its loss is higher by the share `rival_loss`, and `rival_correlation`
    is its least canonical correlation with the kept factors. Both are NaN if all the starts agree.
    """

    n_starts: int
    n_agreeing: int
    rival_loss: float = math.nan
    rival_correlation: float = math.nan

    @classmethod
    def of(cls, factors: Sequence[Floats], losses: Floats, kept: int) -> "Agreement":
        """Compare the factors and the loss at which each start ended."""
        bases = np.linalg.qr(np.array(factors))[0]
        correlations = np.linalg.svd(bases[kept].T @ bases, compute_uv=False)[:, -1]
        others = np.flatnonzero(correlations < SAME_FACTORS)
        if not len(others):
            return cls(len(losses), len(losses))
        rival = others[losses[others].argmin()]
        excess = max(losses[rival] / losses[kept] - 1, 0.0)
        return cls(len(losses), len(losses) - len(others), float(excess), float(correlations[rival]))

    @property
    def warning(self) -> str | None:
        """A sentence if other factors fit about as well, or if no other start confirms the kept one."""
        found = f"{self.n_agreeing} of {self.n_starts} starts found these factors"
        if self.rival_loss < CLOSE_LOSS:
            return (
                f"{found}. Others fit within {self.rival_loss:.2%} of the loss, and their least canonical correlation "
                f"with these is {self.rival_correlation:.2f}. Fewer factors may be better determined."
            )
        return f"Only {found}. Raise starts to look for a lower loss." if self.n_agreeing == 1 else None

    def statistics(self) -> list[Statistic]:
        """The rows `starts`, `starts_agreeing`, and if there is a rival, `rival_loss` and `rival_correlation`."""
        figures = {
            "starts": self.n_starts,
            "starts_agreeing": self.n_agreeing,
            "rival_loss": self.rival_loss,
            "rival_correlation": self.rival_correlation,
        }
        return [Statistic(name, estimate=value) for name, value in figures.items() if not math.isnan(value)]


@dataclass(frozen=True, eq=False)
class BestStart(Alternation):
    """The fit from the best of several starts."""

    agreement: Agreement


def with_agreement(fit: Alternation, agreement: Agreement | None) -> Alternation:
    if agreement is None:
        return fit
    return BestStart(fit.factors, fit.loadings, fit.coef, fit.offsets, fit.losses, fit.converged, agreement)


def agreement_of(fit: Alternation) -> Agreement | None:
    """None if the fit had one start."""
    return fit.agreement if isinstance(fit, BestStart) else None
