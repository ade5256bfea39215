"""Turn the matrices that callbacks return into SparseMatrix objects on a steady pattern.

The symbolic analysis is keyed on the pattern's arrays. So a pattern only ever grows, and while it
does not, every result shares them.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from eqtr._arguments import real_output
from eqtr._functions.callback import read_vector
from eqtr._kernels.basics.patterns import accumulate, compress
from eqtr._kernels.basics.span import is_vector
from eqtr._kernels.basics.sparse import SparseMatrix, empty_matrix
from eqtr._structure import check_indices, compressed
from eqtr._types import Indices, Places, Vector


class StructureReader:
    """Reads flat values that go with a declared structure."""

    pattern: SparseMatrix

    def __init__(
        self,
        name: str,
        shape: tuple[int, int],
        structure: Places,
        mirrored: bool = False,
    ) -> None:
        self._name = f"{name}, with {name}_structure given,"
        self._count: int = structure[0].size
        self.pattern, self._slots = compressed(structure, shape, mirrored)

    def __call__(self, output: Any) -> SparseMatrix:
        plain = is_vector(output, self._count)
        if not plain and hasattr(output, "tocoo"):
            raise ValueError(f"{self._name} must return a flat array, not a sparse matrix.")
        if self._slots is None:
            return self.pattern.with_values(read_vector(self._name, self._count, output))
        values = output if plain else read_vector(self._name, self._count, output)
        return self.pattern.with_values(accumulate(self._slots, values, self.pattern.count))


class MatrixReader:
    """Reads dense or scipy.sparse matrices onto the union of the patterns seen so far."""

    def __init__(self, name: str, shape: tuple[int, int]) -> None:
        self._name, self._shape = name, shape
        self._pattern = empty_matrix(*shape)
        self._positions = np.zeros(0, np.intp)  # of the pattern's entries, in the flattened matrix
        self._layout: tuple[str, Any, Any] | None = None  # the latest sparse input's index arrays
        self._slots = np.zeros(0, np.intp)

    def __call__(self, output: Any) -> SparseMatrix:
        if hasattr(output, "tocoo") and len(output.shape) == 2:
            return self._sparse(output)
        if hasattr(output, "matvec"):
            raise ValueError(f"{self._name} must return a matrix, not a linear operator.")
        return self._dense(real_output(self._name, output))

    def entries(self, first: Any, second: Any, values: Vector, layout: str = "coo") -> SparseMatrix:
        """A matrix from rows and columns, or from the indptr and indices of "csr" or "csc"."""
        known = self._layout
        if not (
            known is not None
            and known[0] == layout
            and np.array_equal(known[1], first)
            and np.array_equal(known[2], second)
        ):
            self._slots = self._locate(self._flat_positions(first, second, layout))
            self._layout = (layout, first.copy(), second.copy())
        if values.shape != self._slots.shape:
            raise ValueError(f"{self._name} returned a sparse matrix whose arrays do not match.")
        return self._pattern.with_values(accumulate(self._slots, values, self._positions.size))

    def _wrong_shape(self, shape: tuple[int, ...]) -> ValueError:
        return ValueError(
            f"{self._name} must return a matrix of shape {self._shape}, but returned shape {shape}."
        )

    def _dense(self, array: Vector) -> SparseMatrix:
        height, width = self._shape
        if array.shape != self._shape and not (
            array.ndim < 2 and array.size == height * width and min(height, width) <= 1
        ):
            raise self._wrong_shape(array.shape)
        if self._positions.size == array.size:
            return self._pattern.with_values(array.flatten())
        flat = array.ravel()
        values, count = flat.take(self._positions), np.count_nonzero(flat)
        if np.count_nonzero(values) < count:
            # Filling a matrix that is mostly full anyway spares later analyses.
            self._locate(np.arange(flat.size) if 3 * count > 2 * flat.size else flat.nonzero()[0])
            values = flat.take(self._positions)
        return self._pattern.with_values(values)

    def _sparse(self, matrix: Any) -> SparseMatrix:
        if matrix.shape != self._shape:
            raise self._wrong_shape(matrix.shape)
        if matrix.format not in ("csr", "csc", "coo"):
            matrix = matrix.tocoo()
        values = np.ascontiguousarray(real_output(self._name, matrix.data))
        if matrix.format == "coo":
            return self.entries(matrix.row, matrix.col, values)
        count = matrix.indptr[-1]  # the arrays may have spare room behind it
        return self.entries(matrix.indptr, matrix.indices[:count], values[:count], matrix.format)

    def _flat_positions(self, first: Any, second: Any, layout: str) -> Indices:
        first, second = first.astype(np.intp, copy=False), second.astype(np.intp, copy=False)
        if layout != "coo":
            lengths = np.diff(first)
            if first[0] != 0 or first[-1] != second.size or (lengths < 0).any():
                raise ValueError(f"{self._name} returned a sparse matrix with an invalid indptr.")
            first = np.repeat(np.arange(lengths.size), lengths)
        if first.shape != second.shape:
            raise ValueError(f"{self._name} returned a sparse matrix whose arrays do not match.")
        rows, columns = (second, first) if layout == "csc" else (first, second)
        check_indices(f"The matrix from {self._name}", (rows, columns), *self._shape)
        return rows * self._shape[1] + columns

    def _locate(self, positions: Indices) -> Indices:
        """The slots of these positions, in a pattern that has grown to hold them."""
        known = self._positions
        slots = np.searchsorted(known, positions)
        if not positions.size or (
            known.size and np.array_equal(known.take(slots, mode="clip"), positions)
        ):
            return slots
        width = self._shape[1]
        self._pattern, slots = compress(
            self._shape, *np.divmod(np.concatenate([known, positions]), width)
        )
        self._positions = self._pattern.row_indices() * width + self._pattern.indices
        self._layout = None
        return slots[known.size :].copy()


class SymmetricReader:
    """Reads a square matrix, and returns the lower triangle of the symmetric one it stands for.

    A matrix with nothing on one side of its diagonal is one triangle. Any other is averaged with
    its transpose.
    """

    def __init__(self, name: str, size: int) -> None:
        self._whole = MatrixReader(name, (size, size))
        self._source: Any = None

    def __call__(self, output: Any) -> SparseMatrix:
        if isinstance(output, SparseMatrix):  # an interface has read it already
            return output
        matrix = self._whole(output)
        if matrix.indices is not self._source:
            rows, columns = matrix.structure()
            self._pattern, self._slots = compress((matrix.rows, matrix.rows), rows, columns, True)
            self._above, self._below = (columns > rows).nonzero()[0], (columns < rows).nonzero()[0]
            self._shares = np.where(rows == columns, 1.0, 0.5)
            self._source = matrix.indices
        values = matrix.values
        if np.count_nonzero(values[self._above]) and np.count_nonzero(values[self._below]):
            values = values * self._shares
        size = self._pattern.count
        return self._pattern.with_values(accumulate(self._slots, values, size))


class _Combination:
    """Joins several matrices, and works out the joint pattern only when one of theirs changes."""

    def __init__(self) -> None:
        self._sources: list[Any] = []

    def _changed(self, parts: Sequence[SparseMatrix]) -> bool:
        before, self._sources = self._sources, [part.indices for part in parts]
        return len(before) != len(parts) or any(
            old is not new for old, new in zip(before, self._sources, strict=True)
        )


class RowStack(_Combination):
    def __call__(self, parts: Sequence[SparseMatrix]) -> SparseMatrix:
        values = np.concatenate([part.values for part in parts])
        if self._changed(parts):
            lengths = np.concatenate([[0], *(np.diff(part.indptr) for part in parts)])
            indptr, indices = np.cumsum(lengths, dtype=np.intp), np.concatenate(self._sources)
            self._pattern = SparseMatrix(parts[0].columns, indptr, indices, values)
        return self._pattern.with_values(values)


class MatrixSum(_Combination):
    def __call__(self, parts: Sequence[SparseMatrix]) -> SparseMatrix:
        if self._changed(parts):
            rows = np.concatenate([part.row_indices() for part in parts])
            columns = np.concatenate(self._sources, dtype=np.intp)
            shape = (parts[0].rows, parts[0].columns)
            self._pattern, self._slots = compress(shape, rows, columns)
        values = np.concatenate([part.values for part in parts])
        size = self._pattern.count
        return self._pattern.with_values(accumulate(self._slots, values, size))
