"""The result of the composite quantile factor model."""

from dataclasses import dataclass

from quantfactor.arrays import Floats
from quantfactor.models.latent.result import LatentFit
from quantfactor.results.display import SummaryPart


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CompositeFit(LatentFit):
    """A fit of the composite quantile factor model at Q quantiles.

    It has all that a `LatentFit` has, such as `factors`, `loadings`, `summary()` and `plot(kind)`, and these. Its
    `quantile` is None, because all the quantiles share the factors.

    Attributes
    ----------
    quantiles : tuple of float
        The Q quantiles, rising.
    offsets : array of shape (Q,)
        The errors' quantile at each of them. `common` leaves these out.
    efficiency : float
        The variance of PCA's estimates over that of this model's. Above 1, this model is the more precise.

    Examples
    --------
    >>> import quantfactor as qf
    >>> from quantfactor.simulate.huang import three_factors
    >>> fit = qf.CQFM(3, n_factors=3).fit(three_factors(n_periods=40, n_entities=30, errors="log_normal").panel)
    >>> fit.quantiles, fit.offsets.shape, fit.efficiency > 1
    ((0.25, 0.5, 0.75), (3,), True)
    """

    quantiles: tuple[float, ...]
    offsets: Floats
    efficiency: float

    def _summary(self) -> list[SummaryPart]:
        pairs = ", ".join(f"{b:.4g} at {level:.3g}" for level, b in zip(self.quantiles, self.offsets, strict=True))
        return [*super()._summary(), f"Offsets: {pairs}\nEfficiency relative to PCA: {self.efficiency:.3g}"]
