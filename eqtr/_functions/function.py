"""The objective and the constraints, each with its first derivative, given or differenced."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from eqtr._derivatives.scheme import Scheme
from eqtr._derivatives.workers import Mapper
from eqtr._functions.callback import Callback, read_number, read_vector, same_point
from eqtr._functions.matrices import MatrixReader, StructureReader
from eqtr._kernels.basics.sparse import SparseMatrix
from eqtr._types import Mask, Places, Vector

if TYPE_CHECKING:
    from eqtr._derivatives.differences import Differences, Slopes
    from eqtr._derivatives.first_differences import FirstDifferences
    from eqtr._derivatives.groups import Groups


class Function:
    """What the objective and a block of constraints have in common."""

    values: Callback
    derivative: Callback | None

    def __init__(self, name: str, scheme: Scheme) -> None:
        self.name, self._scheme = name, scheme
        self.differences: FirstDifferences | None = None  # if there is no `derivative`
        self._difference_count = 0
        self._point: Vector | None = None
        self._differenced: Any = None
        self.mapper: Mapper | None = None

    def attach(
        self,
        differences: "Differences",
        mapper: Mapper | None,
        allowed: Callable[[Vector], bool] | None = None,
    ) -> None:
        """Before anything is differenced. `allowed` tells where the function may be called."""
        self.mapper = mapper
        if self.derivative is None:
            from eqtr._derivatives.first_differences import FirstDifferences

            guarded = allowed and partial(self._sample_allowed, allowed)
            groups = self._groups(differences.free)
            self.differences = FirstDifferences(
                differences, self._scheme, groups, self._sample, guarded
            )

    @property
    def error(self) -> float:
        """About the relative error of the derivative."""
        return self.differences.error if self.differences else 0.0

    @property
    def derivative_count(self) -> int:
        return self._difference_count if self.derivative is None else self.derivative.calls

    def sharpen(self) -> bool:
        if self.differences is None or not self.differences.sharpen():
            return False
        self._point = None
        return True

    def forget_steps(self) -> None:
        if self.differences is not None:
            self.differences.forget_steps()
            self._point = None

    def derivative_at(self, x: Vector, aside: bool = False) -> Any:
        """It is kept for the next call, so it must not be changed.

        A point `aside` from the iterates leaves the steps of the differences as they are.
        """
        if self.derivative is not None:
            return self.derivative.at(x)
        if not same_point(x, self._point):
            assert self.differences is not None
            self._difference_count += 1
            value = np.atleast_1d(self.values.at(x))
            if aside:
                return self._assemble(self.differences.at(x, value))
            with np.errstate(all="ignore"):
                slopes = self.differences.at_iterate(x, value)
            self._differenced, self._point = self._assemble(slopes), x
        return self._differenced

    def derivatives(self, points: list[Vector]) -> Iterator[Any]:
        if self.derivative is not None:
            return self.derivative.each(points, self.mapper)
        assert self.differences is not None
        self._difference_count += len(points)
        values = self.values.each(points, self.mapper)
        return (
            self._assemble(self.differences.at(point, np.atleast_1d(value)))
            for point, value in zip(points, values, strict=True)
        )

    def _groups(self, free: Mask) -> "Groups | None":
        return None

    def _assemble(self, slopes: "Slopes") -> Any:
        raise NotImplementedError

    def _sample(self, points: list[Vector]) -> Iterator[Any]:
        if self._scheme.name != "complex":
            return self.values.each(points, self.mapper)
        unread = Callback(self.values.function, lambda output: np.array(output, complex).ravel())
        outputs = list(unread.each(points, self.mapper))
        self.values.calls += unread.calls
        self.values.seconds += unread.seconds
        for output in outputs:
            self.values.read(output.real)
        return iter(outputs)

    def _sample_allowed(
        self, is_allowed: Callable[[Vector], bool], points: list[Vector]
    ) -> Iterator[Any]:
        allowed = [is_allowed(point) for point in points]
        values = self._sample([point for point, ok in zip(points, allowed, strict=True) if ok])
        return (next(values) if ok else np.nan for ok in allowed)


class Objective(Function):
    def __init__(
        self,
        function: Callable[..., Any],
        gradient: Callable[..., Any] | None,
        size: int,
        scheme: Scheme,
        names: tuple[str, str] = ("objective", "gradient"),
    ) -> None:
        super().__init__(names[0], scheme)
        self.size = size
        self.values = Callback(function, partial(read_number, names[0]))
        self.derivative = (
            None if gradient is None else Callback(gradient, partial(read_vector, names[1], size))
        )

    def _assemble(self, slopes: "Slopes") -> Vector:
        gradient = np.zeros(self.size)
        gradient[slopes.columns] = slopes.values
        return gradient


class ConstraintBlock(Function):
    """Constraints that one call computes. With no `size`, `measure` finds it by a call."""

    def __init__(
        self,
        function: Callable[..., Any],
        jacobian: Callable[..., Any] | None,
        structure: Places | None,
        size: int | None,
        scheme: Scheme,
        names: tuple[str, str] = ("constraints", "jacobian"),
    ) -> None:
        super().__init__(names[0], scheme)
        self.values = Callback(function, partial(read_vector, names[0], size))
        self.derivative = None if jacobian is None else Callback(jacobian, self._read_jacobian)
        self._size, self._structure, self._jacobian_name = size, structure, names[1]
        self._reader: Any = None

    def measure(self, x: Vector) -> int:
        """The number of constraints. This comes before any derivative."""
        if self._size is None:
            self._size = self.values.at(x).size
            self.values.read = partial(read_vector, self.name, self._size)
        self.shape = (self._size, x.size)
        return self._size

    def _read_jacobian(self, output: Any) -> SparseMatrix:
        if self._reader is None:
            self._reader = (
                MatrixReader(self._jacobian_name, self.shape)
                if self._structure is None
                else StructureReader(self._jacobian_name, self.shape, self._structure)
            )
        return self._reader(output)

    def _groups(self, free: Mask) -> "Groups | None":
        from eqtr._derivatives.groups import jacobian_groups

        return jacobian_groups(self.shape[0], self._structure, free) if self._structure else None

    def _assemble(self, slopes: "Slopes") -> SparseMatrix:
        if self._reader is None:
            self._reader = MatrixReader(self._jacobian_name, self.shape)
        return self._reader.entries(*slopes[:3])
