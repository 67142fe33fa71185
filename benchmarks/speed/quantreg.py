"""Running the R scripts of this folder, on one thread."""

import os
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from quantfactor.arrays import Floats

_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
_VERSIONS = (
    'library(quantreg); cat(sprintf("quantreg %s, R %s, BLAS %s", '
    'packageVersion("quantreg"), getRversion(), extSoftVersion()["BLAS"]))'
)


class Timing(NamedTuple):
    seconds: float
    losses: Floats


@cache
def versions() -> str | None:
    """None if quantreg cannot run."""
    if not shutil.which("Rscript"):
        return None
    answer = subprocess.run(["Rscript", "-e", _VERSIONS], capture_output=True, text=True, check=False)
    return None if answer.returncode else answer.stdout


def run(script: str, tables: Sequence[Floats], *settings: object) -> dict[str, Timing]:
    """Each method that the script reports."""
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder) / f"{number}.bin" for number in range(len(tables))]
        for file, table in zip(files, tables, strict=True):
            table.T.tofile(file)
        command = ["Rscript", "-e", f'source("timing.R"); source("{script}.R")', *map(str, (*files, *settings))]
        output = subprocess.check_output(command, text=True, cwd=Path(__file__).parent, env=os.environ | _ONE_THREAD)
    rows = map(str.split, output.splitlines())
    return {name: Timing(float(seconds), np.array(losses, dtype=float)) for name, seconds, *losses in rows}
