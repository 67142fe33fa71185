"""The keys that every latent-factor model has, and the counts that a rule may try."""

from dataclasses import dataclass
from numbers import Real
from typing import ClassVar

import numpy as np

from quantfactor.errors import FitError, InputError, check_choice, check_count
from quantfactor.panel.matrix import PanelMatrix


@dataclass(frozen=True, kw_only=True)
class LatentSettings:
    """`n_factors` is a number, or one of the model's `rules`, which tries up to `max_factors`.

    An iterative fit ends when a sweep gains under `tolerance` of the loss, or else after `max_sweeps`.
    """

    rules: ClassVar[tuple[str, ...]]
    _fewest_factors: ClassVar[int]
    # A rule tries one factor for this many periods or entities. Nearer to a perfect fit, every rule takes the most.
    _values_per_factor: ClassVar[int]

    n_factors: int | str
    max_factors: int = 8
    min_observations: int | None = None
    tolerance: float = 1e-5
    max_sweeps: int = 500

    def __post_init__(self) -> None:
        if isinstance(self.n_factors, str):
            check_choice("n_factors", self.n_factors, self.rules)
        else:
            check_count("n_factors", self.n_factors, least=self._fewest_factors)
        check_count("max_factors", self.max_factors)
        check_count("max_sweeps", self.max_sweeps)
        if self.min_observations is not None:
            check_count("min_observations", self.min_observations)
        if not (is_number(self.tolerance) and 0 < self.tolerance < 1):
            raise InputError(
                f"tolerance is a share of the loss, so it lies between 0 and 1, and {self.tolerance!r} does not. "
                "Use one such as 1e-5."
            )

    def _candidates(self, sample: PanelMatrix, n_regressors: int = 0) -> tuple[PanelMatrix, int]:
        """The cells on which all counts are compared, and the largest count."""
        least = sample.screen(self._fewest_factors, n_regressors, self.min_observations)
        known = least.known
        typical = min(np.median(known.sum(axis=0)) - n_regressors, np.median(known.sum(axis=1)))
        for most in range(min(self.max_factors, int(typical) // self._values_per_factor), self._fewest_factors, -1):
            try:
                return sample.screen(most, n_regressors, self.min_observations), most
            except FitError:
                continue
        return least, self._fewest_factors


def is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)
