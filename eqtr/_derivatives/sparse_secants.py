"""A quasi-Newton matrix on a known sparse pattern (after Fowkes, Gould and Scott 2024).

A row with p entries is settled by p secant pairs, however many variables there are. So each row
takes the least change that fits the latest pairs, and the two readings of an entry are averaged.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from eqtr._kernels.basics.hessian import Hessian
from eqtr._kernels.basics.sparse import SparseMatrix
from eqtr._kernels.basics.vectors import all_finite, dot
from eqtr._types import Indices, Mask, Vector

WIDEST = 32  # a longer row is read from its column, as far as that is short
SPARE_PAIRS = 2
MOST_PAIRS = 20
FADING = 0.5  # of a pair's weight, with each newer one
RESTRAINT = 1e-4  # on a change along which the steps have hardly moved


class _Rows(NamedTuple):
    """Rows of about one length. Spare places have the column n, whose step is zero."""

    rows: Indices
    columns: Indices
    slots: Indices  # in the lower triangle, from one; zero for a spare place


class SparseSecants:
    def __init__(self, pattern: SparseMatrix) -> None:
        """`pattern` is a lower triangle, for which `suits` holds."""
        self._pattern, self._size = pattern, pattern.rows
        rows, columns, slots, long = _entries(pattern)
        self._short = _grouped(self._size, *(part[~long[rows]] for part in (rows, columns, slots)))
        corner = long[rows] & long[columns]
        self._long = _grouped(self._size, rows[corner], columns[corner], slots[corner])
        widest = max((group.columns.shape[1] for group in self._short + self._long), default=0)
        self.memory = min(widest + SPARE_PAIRS, MOST_PAIRS)
        self._diagonal = 1.0 * (pattern.row_indices() == pattern.indices)
        self._values: Vector | None = None

    @staticmethod
    def suits(pattern: SparseMatrix) -> bool:
        """Whether few enough rows are long for the others to settle them."""
        rows, columns = pattern.structure()
        lengths = np.bincount(np.append(rows, columns[rows != columns]), minlength=pattern.rows)
        return int(np.count_nonzero(lengths > WIDEST)) <= WIDEST

    def hessian(self) -> Hessian:
        if self._values is None:
            ones = np.ones(self._size)
            return Hessian(self._size, self._pattern.with_values(0 * self._diagonal), ones)
        return Hessian(self._size, self._pattern.with_values(self._values))

    def fit(self, steps: Sequence[Vector], changes: Sequence[Vector]) -> None:
        """To these steps and the changes of the gradient along them, the newest first."""
        values = self._values
        if values is None:
            values = self._diagonal * max(0.0, dot(steps[0], changes[0]) / dot(steps[0], steps[0]))
        padded = np.zeros((self._size + 1, len(steps)))
        padded[:-1] = np.transpose(steps)
        for groups in (self._short, self._long):
            if groups:
                matrix = Hessian(self._size, self._pattern.with_values(values))
                misses = np.transpose(
                    [y - matrix.dot(s) for s, y in zip(steps, changes, strict=True)]
                )
                values = values + self._correction(groups, padded, misses)
        if all_finite(values):
            self._values = values

    def _correction(self, groups: list[_Rows], steps: Vector, misses: Vector) -> Vector:
        count = self._diagonal.size
        totals, readings = np.zeros(count + 1), np.zeros(count + 1)
        fading = FADING ** np.arange(steps.shape[1])
        for rows, columns, slots in groups:
            moves = steps[columns]  # by row, entry and pair
            squares = np.einsum("rep,rep->rp", moves, moves)
            # A row whose variables have barely moved sees only the rounding of its slope.
            floor = 1e-16 * squares.max(axis=0) + 1e-300
            weighted = moves * (fading / (squares + floor))[:, None, :]
            normal = weighted @ moves.transpose(0, 2, 1) + RESTRAINT * np.eye(columns.shape[1])
            if all_finite(normal.ravel()):
                change = np.linalg.solve(normal, weighted @ misses[rows][:, :, None])
                totals += np.bincount(slots.ravel(), change.ravel(), count + 1)
                readings += np.bincount(slots.ravel(), minlength=count + 1)
        return (totals / np.maximum(readings, 1))[1:]


def _entries(pattern: SparseMatrix) -> tuple[Indices, Indices, Indices, Mask]:
    """Those of the whole symmetric matrix, by row, and which rows are long."""
    rows, columns = pattern.structure()
    slots, off = np.arange(columns.size), rows != columns
    rows, columns = np.append(rows, columns[off]), np.append(columns, rows[off])
    order = np.argsort(rows, kind="stable")
    long = np.bincount(rows, minlength=pattern.rows) > WIDEST
    return rows[order], columns[order], np.append(slots, slots[off])[order], long


def _grouped(size: int, rows: Indices, columns: Indices, slots: Indices) -> list[_Rows]:
    lengths = np.bincount(rows, minlength=size)
    starts, groups = np.cumsum(lengths) - lengths, []
    for least, most in zip((1, 2, 3, 5, 9, 17), (1, 2, 4, 8, 16, WIDEST), strict=True):
        members = np.flatnonzero((least <= lengths) & (lengths <= most))
        if members.size:
            places = np.arange(lengths[members].max())
            used = places < lengths[members, None]
            entries = np.where(used, starts[members, None] + places, 0)
            groups.append(
                _Rows(
                    members,
                    np.where(used, columns[entries], size),
                    np.where(used, slots[entries] + 1, 0),
                )
            )
    return groups
