"""Array aliases used throughout the package."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Floats32 = NDArray[np.float32]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Table = NDArray[Any]
"""A structured array: how kernels take named parameters, one record per robot, source or dock."""


def table(**columns: Any) -> Table:
    """Build a structured float64 array from equally long columns of scalars or vectors."""
    arrays = {name: np.asarray(column, dtype=np.float64) for name, column in columns.items()}
    dtype = np.dtype([(name, np.float64, a.shape[1:]) for name, a in arrays.items()], align=True)
    records = np.zeros(len(next(iter(arrays.values()))), dtype=dtype)
    for name, array in arrays.items():
        records[name] = array
    return records
