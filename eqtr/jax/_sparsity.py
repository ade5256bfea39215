"""Find a derivative's pattern: by asdex from the program, or else by trying its columns."""

from functools import partial
from typing import Any

import asdex
import jax
import numpy as np
from scipy.sparse import coo_matrix

from eqtr._linalg.curvature import scattered
from eqtr._types import Vector
from eqtr.jax._matrices import (
    Colored,
    Function,
    Pattern,
    batch_size,
    forward_product,
    only_reverse,
    twice_reversed_product,
)

AGREEMENT = 1e-9  # of a row's terms, between the matrix's product and the true one


class Derivative:
    """The Jacobian of a function, as a callback for `Problem`.

    With a `structure` it returns the values there. Without, it returns a sparse matrix, whose
    pattern grows whenever a product shows that an entry is missing.
    """

    def __init__(
        self,
        function: Function,
        shape: tuple[int, int],
        pattern: Pattern | None,
        sample: tuple[Any, ...],
        *,
        symmetric: bool = False,
    ) -> None:
        """`sample` are arguments at which to test a pattern that was not given."""
        self._shape, self._symmetric, reverse = shape, symmetric, only_reverse(function, *sample)
        self._color = partial(Colored, function, shape, symmetric=symmetric, reverse=reverse)
        self._product = jax.jit(
            partial(twice_reversed_product if reverse else forward_product, function)
        )
        self._tried = jax.jit(self._nonzeros)
        found = pattern or _detected(function, sample)
        self._matrix = self._color(found or self._probed(*sample))
        values = self._matrix(*sample)
        trusted = pattern or (found and self._agrees(values, *sample))
        self.structure = self._matrix.structure if trusted else None

    def __call__(self, x: Vector, *others: Any) -> Any:
        matrix = self._matrix
        values = matrix(x, *others)
        if self.structure is not None:
            return values
        if not self._agrees(values, x, *others):
            (rows, columns), more = matrix.structure, self._probed(x, *others)
            wider = self._color((np.append(rows, more[0]), np.append(columns, more[1])))
            if wider.structure[0].size > values.size:
                self._matrix = matrix = wider
                values = matrix(x, *others)
        return coo_matrix((values, matrix.structure), self._shape)

    def _agrees(self, values: Vector, x: Vector, *others: Any) -> bool:
        rows, columns = self._matrix.structure
        if self._symmetric:
            values = np.tile(np.where(rows == columns, values / 2, values), 2)
            rows, columns = np.append(rows, columns), np.append(columns, rows)
        seed = scattered(x.size) * np.where(x == 0, 1.0, abs(x))
        with np.errstate(all="ignore"):  # a row that is not finite shows nothing
            terms = values * seed[columns]
            total, size = (np.bincount(rows, each, self._shape[0]) for each in (terms, abs(terms)))
            error = abs(total - np.asarray(self._product(x, others, seed)))
            return not (error > AGREEMENT * size).any()

    def _probed(self, x: Vector, *others: Any) -> Pattern:
        n, found = x.size, []
        for first in range(0, n, batch_size(n, self._shape)):
            columns, rows = np.asarray(self._tried(x, others, first)).nonzero()
            found.append((rows, columns + first))
        rows, columns = (np.concatenate(part) for part in zip(*found, strict=True))
        return rows, columns

    def _nonzeros(self, x: Any, others: Any, first: Any) -> Any:
        indices = first + np.arange(batch_size(x.size, self._shape))
        seeds = (indices[:, None] == jax.numpy.arange(x.size)).astype(float)
        return abs(jax.vmap(partial(self._product, x, others))(seeds)) > 0


def _detected(function: Function, sample: tuple[Any, ...]) -> Pattern | None:
    try:
        pattern = asdex.jacobian_sparsity(function, *sample)
    except MemoryError:
        raise
    except Exception:  # it lacks rules for some operations; a fault of the function's shows again
        return None
    return np.asarray(pattern.rows, np.intp), np.asarray(pattern.cols, np.intp)
