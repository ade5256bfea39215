"""Which variables a difference may move together, and which entries it then reveals."""

from typing import NamedTuple

import numpy as np

from eqtr._kernels.basics.patterns import compress
from eqtr._kernels.derivatives.coloring import color_columns
from eqtr._types import Indices, Mask, Places


class Groups(NamedTuple):
    """Distinct entries of a matrix, in the order of their columns' colours."""

    rows: Indices
    columns: Indices
    colors: Indices

    def within(self, wanted: Mask) -> "Groups":
        """Only the entries of the wanted columns."""
        keep = wanted[self.columns]
        return self if keep.all() else Groups(*(part[keep] for part in self))


def _sorted(rows: Indices, columns: Indices, color_of: Indices) -> Groups:
    order = np.argsort(color_of[columns], kind="stable")
    return Groups(rows[order], columns[order], color_of[columns[order]])


def _distinct(shape: tuple[int, int], rows: Indices, columns: Indices) -> tuple[Indices, Indices]:
    pattern = compress(shape, rows, columns)[0]
    return pattern.structure()


def _colors(shape: tuple[int, int], rows: Indices, columns: Indices) -> Indices:
    return color_columns(compress(shape, rows, columns)[0], compress(shape[::-1], columns, rows)[0])


def jacobian_groups(height: int, structure: Places, free: Mask) -> Groups:
    shape, keep = (height, free.size), free[structure[1]]
    rows, columns = _distinct(shape, structure[0][keep], structure[1][keep])
    return _sorted(rows, columns, _colors(shape, rows, columns))


def hessian_groups(structure: Places, free: Mask) -> Groups:
    """Groups that reveal each entry of a symmetric matrix, or its mirror image, or both.

    A long row would force a colour on each of its columns. By symmetry it is read from its own
    column instead, at the price of one colour.
    """
    shape, keep = (free.size, free.size), free[structure[0]] & free[structure[1]]
    first, second = structure[0][keep], structure[1][keep]
    rows, columns = _distinct(shape, np.append(first, second), np.append(second, first))
    lengths = np.bincount(rows, minlength=free.size)
    longest = np.argsort(-lengths, kind="stable")
    # Setting the k longest rows aside needs k colours, and about the next row's length more.
    count = int(np.argmin(np.arange(free.size) + lengths[longest]))
    alone = np.zeros(free.size, bool)
    alone[longest[:count]] = True
    shared = ~alone[rows] & ~alone[columns]
    color_of = _colors(shape, rows[shared], columns[shared]) + count
    color_of[longest[:count]] = np.arange(count)
    keep = shared | alone[columns]
    return _sorted(rows[keep], columns[keep], color_of)
