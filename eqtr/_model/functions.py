"""The objective and the constraints, each with its first derivative, given or differenced."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from eqtr._derivatives.differences import Differences, Entries, relative_step, sizes
from eqtr._derivatives.groups import Groups, jacobian_groups
from eqtr._kernels.sparse import SparseMatrix
from eqtr._kernels.vectors import all_finite, max_norm
from eqtr._model.callback import Callback, Mapper, read_number, read_vector, same_point
from eqtr._model.matrices import MatrixReader, StructureReader
from eqtr._types import EPSILON, Indices, Vector

# The relative error of a difference of a well-scaled function, with a margin for its curvature.
_ERRORS = {"forward": 3e-8, "central": 1e-9}
_COARSE = 1e-6  # a rounding error that is worth a second try, with better steps
_SHORT_STEP = 1e-3  # after a step this short the end is near, and forward differences won't do
_LARGEST_ERROR = 1e-4  # beyond this, a solve should fail rather than claim success


class Scheme(NamedTuple):
    """How to difference one function."""

    name: str = "forward"
    step: float | Vector | None = None  # None suits a function that is exact to rounding
    absolute: bool = False  # the step is not relative to the variable's size


class Function:
    """What the objective and a block of constraints have in common."""

    values: Callback[Any]
    derivative: Callback[Any] | None

    def __init__(self, name: str, scheme: Scheme) -> None:
        self.name, self.scheme = name, scheme
        self.allowed: Callable[[Vector], bool] | None = None  # where the objective may be called
        self._rounding = 0.0  # the absolute error that it causes in the latest derivative
        self._slope = self._steepest = 0.0  # the largest entry of that derivative, and of any
        self._difference_count = 0
        self._typical: float | Vector = 1.0
        self._groups: Groups | None = None
        self._point: Vector | None = None
        self._differenced: Any = None

    def attach(self, differences: Differences | None, mapper: Mapper | None) -> None:
        self._differences: Any = differences
        self.mapper = mapper

    @property
    def error(self) -> float:
        """The relative error of the latest derivative."""
        if self.derivative is not None or self.scheme.name == "complex":
            return 0.0
        name, step, _ = self.scheme
        truncation = 0.0 if step is None else float(np.max(step)) ** (1 if name == "forward" else 2)
        rounding = max(self._rounding / max(1.0, self._slope), self.values.precision ** (2 / 3))
        return min(max(_ERRORS[name], truncation, rounding), _LARGEST_ERROR)

    @property
    def derivative_count(self) -> int:
        return self._difference_count if self.derivative is None else self.derivative.calls

    def sharpen(self) -> bool:
        if self.derivative is not None or self.scheme.name != "forward":
            return False
        step = self.scheme.step
        # A long step was chosen for a noisy function, and stays. A short one would add rounding.
        noisy = step is not None and np.max(step) > relative_step("central")
        self.scheme = self.scheme._replace(name="central") if noisy else Scheme("central")
        self._point, self._rounding = None, 0.0
        return True

    def derivative_at(self, x: Vector) -> Any:
        """It is kept for the next call, so it must not be changed."""
        if self.derivative is not None:
            return self.derivative.at(x)
        if not same_point(x, self._point):
            self._differenced, self._point = self._assemble(self._adapted_entries(x)), x
        return self._differenced

    def derivatives(self, points: list[Vector]) -> Iterator[Any]:
        if self.derivative is not None:
            return self.derivative.each(points, self.mapper)
        self._difference_count += len(points)
        values = self.values.each(points, self.mapper)
        return (
            self._assemble(self._entries(point, np.atleast_1d(value)))
            for point, value in zip(points, values, strict=True)
        )

    def _adapted_entries(self, x: Vector) -> Entries:
        """Difference at an iterate, by the cheapest formula that is good enough there."""
        value = np.atleast_1d(self.values.at(x))
        if not self._difference_count:
            self._calibrate(x, value)
        moved = (
            np.inf if self._point is None else max_norm((x - self._point) / sizes(x, self._typical))
        )
        if moved < _SHORT_STEP:
            self.sharpen()
        self._difference_count += 1
        entries = self._measured_entries(x, value)
        if self._rounding > _COARSE * self._steepest and self.sharpen():
            entries = self._measured_entries(x, value)
        return entries

    def _measured_entries(self, x: Vector, value: Vector) -> Entries:
        """A function that is large beside its slopes loses digits when it is differenced."""
        shortest = float(self._steps(x, value).min())
        entries = self._entries(x, value)
        height, slope = max_norm(value), max_norm(entries[2])
        if height + slope < np.inf:
            shortest *= self._differences.shortening
            self._rounding = 2 * self.values.precision * height / shortest
            self._slope, self._steepest = slope, max(self._steepest, slope, 1.0)
        return entries

    def _calibrate(self, x: Vector, value: Vector) -> None:
        """Suit the steps to the function, before its first difference."""
        if self.values.precision > EPSILON:
            self.sharpen()  # forward differences in single precision have three digits
        elif self.scheme.step is None and self.scheme.name != "complex":
            sample = self._sample_allowed
            self._typical = self._differences.typical_sizes(sample, x, value, self._groups)

    def _entries(self, x: Vector, value: Vector) -> Entries:
        name, steps, matrix = self.scheme.name, self._steps(x, value), self._differences.matrix
        if self.allowed is not None and name != "complex":
            entries = matrix(self._sample_allowed, x, value, name, steps)
            if all_finite(entries[2]):
                return entries
        return matrix(self._sample, x, value, name, steps, self._groups)

    def _assemble(self, entries: Entries) -> Any:
        raise NotImplementedError

    def _steps(self, x: Vector, value: Vector) -> Vector:
        name, step, absolute = self.scheme
        if step is None:
            lengths = sizes(x, self._typical)
            steps = relative_step(name, self.values.precision) * lengths
            height = max_norm(value)
            if name == "central" and self._steepest and height < np.inf:
                # Rounding grows with the function's value, and the best step with its cube root.
                # A small value may hide cancellation, so it only halves the step.
                least, most = (0.125, 1e10) if self.values.precision == EPSILON else (1.0, 8.0)
                steps *= np.cbrt(np.clip(height / self._steepest / lengths, least, most))
            return steps
        # A step below the spacing of floating-point numbers would not move x.
        return np.maximum(step if absolute else step * sizes(x), 4 * EPSILON * np.abs(x))

    def _sample(self, points: list[Vector]) -> Iterator[Any]:
        if self.scheme.name != "complex":
            return self.values.each(points, self.mapper)
        unread = Callback(self.values.function, lambda output: np.array(output, complex).ravel())
        outputs = list(unread.each(points, self.mapper))
        self.values.calls += unread.calls
        self.values.seconds += unread.seconds
        for output in outputs:
            self.values.read(output.real)
        return iter(outputs)

    def _sample_allowed(self, points: list[Vector]) -> Iterator[Any]:
        if self.allowed is None:
            return self._sample(points)
        allowed = [self.allowed(point) for point in points]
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

    def _assemble(self, entries: Entries) -> Vector:
        gradient = np.zeros(self.size)
        gradient[entries[1]] = entries[2]
        return gradient


class ConstraintBlock(Function):
    """Constraints that one call computes. With no `size`, `measure` finds it by a call."""

    def __init__(
        self,
        function: Callable[..., Any],
        jacobian: Callable[..., Any] | None,
        structure: tuple[Indices, Indices] | None,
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
                else StructureReader(self._jacobian_name, self.shape, *self._structure)
            )
        return self._reader(output)

    def _calibrate(self, x: Vector, value: Vector) -> None:
        if self._structure is not None:
            self._groups = jacobian_groups(value.size, self._structure, self._differences.free)
        super()._calibrate(x, value)

    def _assemble(self, entries: Entries) -> SparseMatrix:
        if self._reader is None:
            self._reader = MatrixReader(self._jacobian_name, self.shape)
        return self._reader.entries(*entries)
