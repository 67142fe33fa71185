"""The types of the NumPy arrays that the library passes around, and the conversion of a caller's numbers to them."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from quantfactor.errors import InputError

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Mask = NDArray[np.bool_]
Positions = NDArray[np.int64]


def as_floats(name: str, values: ArrayLike) -> Floats:
    """The argument `name` as doubles, copied only if necessary. Masked entries become NaN."""
    try:
        array = np.asarray(values)
        if array.dtype.kind in "cmM":
            raise TypeError(f"its type is {array.dtype}")
        array = np.asarray(array, dtype=np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(
            f"{name} is not an array of real numbers ({error}). Give numbers only, in rows of equal length."
        ) from error
    return np.where(np.ma.getmaskarray(values), np.nan, array) if isinstance(values, np.ma.MaskedArray) else array
