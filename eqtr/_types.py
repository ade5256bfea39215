"""Array types shared by the whole package."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Vector: TypeAlias = NDArray[np.floating]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]

EPSILON = float(np.finfo(float).eps)
NOISE = 10 * EPSILON  # the rounding of a short sum, over its terms

# (rows, columns). mypyc would copy a tuple of fixed length, and so lose a `Structure`'s cache.
Places: TypeAlias = tuple[Indices, ...]
