"""Running a compiled row loop on NumPy arrays."""

import ctypes
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from fastcure_kernels.simd.lanes import WIDTH

_POINTER, _INTEGER = ctypes.c_void_p, ctypes.c_int64
_function = functools.cache(ctypes.CFUNCTYPE(None, _POINTER, _POINTER, _INTEGER, _INTEGER, _POINTER, _INTEGER))


def padded(rows: int) -> int:
    """`rows`, rounded up to whole vectors."""
    return -(-rows // WIDTH) * WIDTH


def apply(loop: int, predictors: Sequence[Any], data: Sequence[Any], results: int) -> np.ndarray:
    """The loop's results, stacked, for predictors and data columns that broadcast together."""
    columns = [*predictors, *data]
    shape = np.broadcast_shapes(*(np.shape(column) for column in columns))
    size = int(np.prod(shape))
    stride = padded(size)
    table = np.empty((len(columns) + results, stride))
    table[:, size:] = np.nan
    for row, column in zip(table, columns, strict=False):
        row[:size].reshape(shape)[...] = column
    base, step = table.ctypes.data, 8 * stride
    _function(loop)(base, base + step * len(predictors), stride, stride, base + step * len(columns), stride)
    return table[len(columns) :, :size].reshape(results, *shape)
