"""The FRED-QD panel of Huang's application, transformed and prepared over all of its quarters."""

from pathlib import Path

import numpy as np
import polars as pl

from quantfactor.models.latent.preparation import Preparation, Prepared
from quantfactor.panel.alignment.transforms import LAGS, transformed
from quantfactor.panel.matrix import PanelMatrix
from quantfactor.panel.panel import Panel
from quantfactor.schemas.dataset import FileSettings
from quantfactor.sources import open_source


def prepare(path: Path) -> Prepared:
    """The first two quarters only serve the differences."""
    source = open_source(Path(path), FileSettings(), label=Path(path).name, section="")
    levels = pl.concat(source.batches()).pivot("entity", index="date", values="value").sort("date").drop("date")
    values = levels.select(
        transformed(pl.lit(code), pl.col(name), pl.col(name).shift(), pl.col(name).shift(2)).alias(name)
        for name, code in source.layout.codes.items()
    )
    return Preparation().apply(Panel.from_arrays(np.asarray(values.to_numpy()[LAGS:])))


def prepared_sample(path: Path) -> PanelMatrix:
    return prepare(path).sample
