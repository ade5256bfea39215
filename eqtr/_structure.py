"""A sparsity structure that has been checked, and remembers its compressed pattern."""

from typing import Any

import numpy as np

from eqtr._kernels.basics.bounds import extent
from eqtr._kernels.basics.patterns import compress, is_increasing
from eqtr._kernels.basics.sparse import SparseMatrix
from eqtr._types import Indices, Places

Compressed = tuple[SparseMatrix, Indices | None]  # with each entry's slot, unless that is its place


class Structure(tuple[Indices, Indices]):
    """(rows, columns). Neither can change, so every solve of a problem shares the work on them."""

    def __init__(self, _: tuple[Indices, Indices]) -> None:
        self.extents = extent(self[0]), extent(self[1])
        self.patterns: dict[tuple[tuple[int, int], bool], Compressed] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return tuple, ((*self,),)


def sparsity_structure(name: str, structure: Any) -> Places | None:
    if structure is None or isinstance(structure, Structure):
        return structure
    try:
        rows, columns = map(np.asarray, structure)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a pair (rows, columns).") from None
    if rows.ndim != 1 or rows.shape != columns.shape:
        raise ValueError(
            f"{name} needs rows and columns as vectors of one length, "
            f"not of shapes {rows.shape} and {columns.shape}."
        )
    for part in (rows, columns):
        whole = part.dtype.kind in "iu" or (
            part.dtype.kind == "f" and (abs(part) < 2.0**62).all() and (part % 1 == 0).all()
        )
        if not whole:
            raise ValueError(f"{name} must hold whole numbers.")
    return Structure((_frozen(rows), _frozen(columns)))


def structure_of(pattern: SparseMatrix, *, mirrored: bool = False) -> Structure:
    """Its entries, row by row. With `mirrored`, the pattern is a lower triangle."""
    rows, columns = pattern.structure()
    rows.flags.writeable = columns.flags.writeable = False
    structure = Structure((rows, columns))
    structure.patterns[(pattern.rows, pattern.columns), mirrored] = pattern.zeroed(), None
    return structure


def _frozen(indices: Indices) -> Indices:
    """A copy that cannot change, unless it is one already: structures can be very long."""
    flags = indices.flags
    if flags.writeable or not (flags.owndata and flags.c_contiguous) or indices.dtype != np.intp:
        indices = indices.astype(np.intp, order="C")
        indices.setflags(write=False)
    return indices


def check_indices(name: str, structure: Places, height: int | None, width: int) -> None:
    if isinstance(structure, Structure):
        extents = structure.extents
    else:
        rows, columns = (np.ascontiguousarray(part, np.intp) for part in structure)
        extents = extent(rows), extent(columns)
    for axis, size in enumerate((height, width)):
        (least, largest), end = extents[axis], 2**62 if size is None else size
        if least < 0 or largest >= end:
            part, kind = structure[axis], ("row", "column")[axis]
            index = np.flatnonzero((part < 0) | (part >= end))[0]
            allowed = "from 0" if size is None else f"from 0 to {size - 1}"
            raise ValueError(f"{name}: entry {index} has {kind} {part[index]}; they run {allowed}.")


def compressed(structure: Places, shape: tuple[int, int], mirrored: bool = False) -> Compressed:
    """With `mirrored`, the lower triangle of the symmetric pattern."""
    known = structure.patterns if isinstance(structure, Structure) else {}
    if (shape, mirrored) not in known:
        pattern, slots = compress(shape, structure[0], structure[1], mirrored)
        known[shape, mirrored] = pattern, None if is_increasing(slots) else slots
    return known[shape, mirrored]
