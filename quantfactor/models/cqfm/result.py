"""The result of the composite quantile factor model."""

from dataclasses import dataclass

from quantfactor.arrays import Floats
from quantfactor.models.latent.result import LatentFit


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CompositeFit(LatentFit):
    """`offsets` has the errors' quantile at each of `quantiles`. `efficiency` is PCA's variance over this model's."""

    quantiles: tuple[float, ...]
    offsets: Floats
    efficiency: float

    def _details(self) -> list[str]:
        pairs = ", ".join(f"{b:.4g} at {level:.3g}" for level, b in zip(self.quantiles, self.offsets, strict=True))
        return ["", f"Offsets: {pairs}", f"Efficiency relative to PCA: {self.efficiency:.3g}"]
