"""Checks of what the user passes in, whose errors name the argument."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eqtr._kernels.basics.bounds import first_conflict
from eqtr._kernels.basics.vectors import all_finite, filled
from eqtr._types import Vector

NO_LIMIT = 1e19  # as in Ipopt, a limit this large is no limit
_FLOAT = np.dtype(float)


def real_output(name: str, output: Any) -> Vector:
    """What `name` returned as a float array, which may still be the user's own."""
    if type(output) is np.ndarray and output.dtype is _FLOAT:
        return output
    try:
        array = np.asarray(output.toarray() if hasattr(output, "toarray") else output)
        if array.dtype.kind == "O":
            # astype would turn None, a forgotten `return`, into NaN.
            return np.array([float(entry) for entry in array.flat]).reshape(array.shape)
        if array.dtype.kind in "biuf":
            return array.astype(float, copy=False)
        if array.dtype.kind == "c" and _is_real(array):
            return array.real.astype(float)
        found = f"values of type {array.dtype}"
    except (TypeError, ValueError, OverflowError) as error:
        found = "None" if output is None else f"a {type(output).__name__} ({error})"
    raise ValueError(f"{name} must return real numbers, but returned {found}.")


def _is_real(array: Any) -> bool:
    """Complex arithmetic, as in an expectation value, leaves rounding in the imaginary part."""
    largest = np.max(abs(array.real), where=np.isfinite(array.real), initial=1e-3)
    return bool(((abs(array.imag) <= 1e-9 * largest) | ~np.isfinite(array.real)).all())


def real_array(name: str, values: Any) -> Vector:
    """A float copy, or an error that names the argument."""
    if type(values) is np.ndarray and values.dtype is _FLOAT:
        return values.copy()
    if type(values) is np.ndarray and values.dtype.kind == "f":
        return values.astype(float, order="C")
    try:
        if np.iscomplexobj(values):
            raise TypeError("it is complex")
        return np.array(values, dtype=float, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{name} must hold real numbers: {error}") from None


def finite_vector(name: str, values: ArrayLike) -> Vector:
    vector = real_array(name, values)
    if vector.ndim == 0:
        vector = vector.reshape(1)
    if vector.ndim != 1:
        raise ValueError(f"{name} must be one-dimensional, but has shape {vector.shape}.")
    if not all_finite(vector):
        index = np.flatnonzero(~np.isfinite(vector))[0]
        raise ValueError(f"{name}[{index}] is {vector[index]}; it must be finite.")
    return vector


def sized_vector(name: str, values: ArrayLike, size: int) -> Vector:
    vector = finite_vector(name, values)
    if vector.size != size:
        raise ValueError(f"{name} has {vector.size} entries, but this problem needs {size}.")
    return vector


def positive_sizes(name: str, values: ArrayLike | None, count: int | None) -> Vector | None:
    if values is None:
        return None
    sizes = finite_vector(name, values)
    for index in np.flatnonzero(sizes <= 0)[:1]:
        raise ValueError(f"{name}[{index}] is {sizes[index]}; a size must be positive.")
    return sizes if count is None else broadcast(name, sizes, count)


def broadcast(name: str, vector: Vector, count: int) -> Vector:
    if vector.size not in (1, count):
        raise ValueError(f"{name} has {vector.size} entries, but needs {count}.")
    return vector if vector.size == count else filled(count, vector[0])


def _limit(name: str, values: Any, missing: float) -> Vector:
    if type(values) is np.ndarray and values.dtype is _FLOAT and values.ndim == 1:
        return values.copy()
    if isinstance(values, (list, tuple)) or (
        isinstance(values, np.ndarray) and values.dtype.kind == "O" and values.ndim
    ):
        values = [missing if value is None else value for value in values]
    limit = real_array(name, missing if values is None else values)
    if limit.ndim > 1:
        raise ValueError(f"{name} must be a number or a vector, but has shape {limit.shape}.")
    return limit


def _of_shape(name: str, limit: Vector, shape: tuple[int, ...]) -> Vector:
    if limit.shape == shape:
        return limit
    if limit.ndim:
        raise ValueError(f"{name} has {limit.size} entries, but needs {shape[0]}.")
    return filled(shape[0], float(limit))


def limits(
    lower_name: str,
    lower: Any,
    upper_name: str,
    upper: Any,
    size: int | None,
    no_limit: float = NO_LIMIT,
) -> tuple[Vector, Vector]:
    """Checked limits of one shape: (size,), or () for two numbers and no size."""
    low, high = _limit(lower_name, lower, -np.inf), _limit(upper_name, upper, np.inf)
    shape = (low.shape or high.shape) if size is None else (size,)
    low, high = _of_shape(lower_name, low, shape), _of_shape(upper_name, high, shape)
    index = first_conflict(low.ravel(), high.ravel(), no_limit)
    if index < 0:
        return low, high
    for name, limit, missing in ((lower_name, low, -np.inf), (upper_name, high, np.inf)):
        if np.isnan(limit.flat[index]) or limit.flat[index] == -missing:
            raise ValueError(
                f"{name}[{index}] is {limit.flat[index]}; no limit is written {missing}."
            )
    raise ValueError(
        f"{lower_name}[{index}] = {low.flat[index]} is above "
        f"{upper_name}[{index}] = {high.flat[index]}."
    )
