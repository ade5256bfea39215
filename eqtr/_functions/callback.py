"""One user function: called on copies, checked, counted, timed and remembered."""

from collections.abc import Callable, Iterator
from contextvars import copy_context
from copy import deepcopy
from functools import partial
from time import perf_counter
from typing import Any

from eqtr._arguments import real_output
from eqtr._derivatives.workers import Mapper
from eqtr._functions.stopping import WrappedStopError
from eqtr._interruptible import Deadline
from eqtr._kernels.basics.span import is_vector
from eqtr._kernels.basics.vectors import copied, equal
from eqtr._types import Vector


def same_point(x: Vector, other: Vector | None) -> bool:
    return x is other or (other is not None and equal(x, other))


def read_number(name: str, output: Any) -> float:
    if isinstance(output, float):
        return float(output)
    array = real_output(name, output)
    if array.size != 1:
        raise ValueError(f"{name} must return one number, but returned shape {array.shape}.")
    return array.item()


def read_vector(name: str, size: int | None, output: Any) -> Vector:
    """A copy as a vector. A single row or column will do, and a number for one entry."""
    if size is not None and is_vector(output, size):
        return copied(output)
    array = real_output(name, output)
    if array.shape == (size,):
        return array.copy()
    if array.ndim - array.shape.count(1) > 1 or size not in (None, array.size):
        wanted = "a vector" if size is None else f"a vector of length {size}"
        raise ValueError(f"{name} must return {wanted}, but returned shape {array.shape}.")
    return array.flatten()


def _detached(function: Callable[..., Any], x: Vector) -> Any:
    """Runs in a worker, where the next call may overwrite the buffer that this one returned."""
    try:
        return deepcopy(function(x.copy()))
    except StopIteration as stop:
        raise WrappedStopError(stop) from None


class Callback:
    """`read` checks what the function returns, and makes a value that shares nothing with it."""

    def __init__(self, function: Callable[..., Any], read: Callable[[Any], Any]) -> None:
        self.function = function
        self.read = read
        self._context = copy_context()  # the user's, with their settings for NumPy's errors
        self.deadline: Deadline | None = None
        self.calls = 0
        self.seconds = 0.0
        self._point: Vector | None = None
        self._value: Any = None

    def call(self, arguments: tuple[Any, ...]) -> Any:
        """The arguments become the function's own."""
        if self.deadline is not None:
            self.deadline.heed()
        self.calls += 1
        begin = perf_counter()
        try:
            output = self._context.run(self.function, *arguments)
        except StopIteration as stop:
            raise WrappedStopError(stop) from None
        self.seconds += perf_counter() - begin
        return self.read(output)

    def at(self, x: Vector) -> Any:
        """The value at x. It is kept for the next call, so it must not be changed."""
        if not same_point(x, self._point):
            self._value = self._point = None  # it may be as large as the problem
            self._value, self._point = self.call((copied(x),)), x
        return self._value

    def _call_on_copy(self, x: Vector) -> Any:
        return self.call((x.copy(),))

    def each(self, points: list[Vector], mapper: Mapper | None) -> Iterator[Any]:
        """The values at the points of a difference formula, which leave `at` undisturbed."""
        if mapper is None:
            return map(self._call_on_copy, points)
        self.calls += len(points)
        begin = perf_counter()
        outputs = list(mapper(partial(_detached, self.function), points))
        self.seconds += perf_counter() - begin
        if len(outputs) != len(points):
            raise ValueError(f"workers returned {len(outputs)} results for {len(points)} points.")
        return map(self.read, outputs)
