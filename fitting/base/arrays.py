"""Names for the kinds of NumPy array that the package passes around, and a sum by index."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int_]
Mask = NDArray[np.bool_]


def sums_by(index: Integers, values: Floats, size: int) -> Floats:
    """The sum of the values that have each index."""
    return np.asarray(np.bincount(index.ravel(), weights=values.ravel(), minlength=size), np.float64)
