"""The user's description of a problem, checked once."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eqtr._kernels.bounds import first_conflict, first_outside
from eqtr._kernels.vectors import all_finite
from eqtr._types import Indices, Mask, Vector

NO_LIMIT = 1e19  # as in Ipopt, a limit this large is no limit


@dataclass(frozen=True)
class Hints:
    """What an interface knows about a problem beyond its public arguments."""

    # The parts that `hessian` or `hessian_product` covers. The rest is approximated.
    objective_hessian_known: bool = True
    constraint_hessians_known: Mask | None = None  # None: all
    keep_feasible: Mask | None = None  # inequalities outside which the objective is not called
    no_limit: float = NO_LIMIT  # SciPy's limits hold however large they are
    variable_names: Sequence[str] | None = None
    constraint_names: Sequence[str] | None = None


class Problem:
    """Minimise f(x) with constraint_lower <= c(x) <= constraint_upper and lower <= x <= upper.

    Args:
        x0: The start. It is moved inside the bounds.
        objective: f(x), a number. With `maximize=True` it is maximised.
        gradient: Its gradient. Finite differences stand in for any derivative left out.
        constraints: c(x), a vector. With neither of its limits given, c(x) = 0.
        jacobian: J(x), a dense or sparse matrix; with `jacobian_structure`, a flat array.
        hessian: H(x, y, weight), the Hessian of weight * f + y'c, as a whole symmetric matrix;
            with `hessian_structure`, a flat array of one triangle.
        hessian_product: (x, y, weight, v) -> that Hessian times v.
        lower, upper, constraint_lower, constraint_upper: Numbers or vectors. None, or a
            magnitude of 1e19 or more, is no limit.
        jacobian_structure, hessian_structure: (rows, columns). Repeated entries add up.
        multipliers0: A first guess at the constraints' multipliers.
        variable_sizes, constraint_sizes, objective_size: Typical magnitudes, as positive numbers
            or vectors. Those left out are estimated.
    """

    _hints = Hints()

    def __init__(
        self,
        *,
        x0: ArrayLike,
        objective: Callable[..., Any],
        gradient: Callable[..., Any] | None = None,
        constraints: Callable[..., Any] | None = None,
        jacobian: Callable[..., Any] | None = None,
        hessian: Callable[..., Any] | None = None,
        hessian_product: Callable[..., Any] | None = None,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        constraint_lower: ArrayLike | None = None,
        constraint_upper: ArrayLike | None = None,
        jacobian_structure: tuple[ArrayLike, ArrayLike] | None = None,
        hessian_structure: tuple[ArrayLike, ArrayLike] | None = None,
        multipliers0: ArrayLike | None = None,
        maximize: bool = False,
        variable_sizes: ArrayLike | None = None,
        constraint_sizes: ArrayLike | None = None,
        objective_size: float | None = None,
    ) -> None:
        self.x0 = finite_vector("x0", x0)
        self.objective = objective
        self.gradient = gradient
        self.constraints = constraints
        self.jacobian = jacobian
        self.hessian = hessian
        self.hessian_product = hessian_product
        no_limit = self._hints.no_limit
        self.lower, self.upper = limits("lower", lower, "upper", upper, self.x0.size, no_limit)
        if constraint_lower is None and constraint_upper is None:
            constraint_lower = constraint_upper = 0.0
        # Without a vector among them, the first call of `constraints` tells their number.
        self.constraint_lower, self.constraint_upper = limits(
            "constraint_lower",
            constraint_lower,
            "constraint_upper",
            constraint_upper,
            None,
            no_limit,
        )
        self.jacobian_structure = _structure("jacobian_structure", jacobian_structure)
        self.hessian_structure = _structure("hessian_structure", hessian_structure)
        self.multipliers0 = (
            None if multipliers0 is None else finite_vector("multipliers0", multipliers0)
        )
        self.maximize = bool(maximize)
        self.variable_sizes = _sizes("variable_sizes", variable_sizes, self.x0.size)
        self.constraint_sizes = _sizes("constraint_sizes", constraint_sizes, None)
        self.objective_size = objective_size
        if (size := _sizes("objective_size", objective_size, 1)) is not None:
            self.objective_size = float(size[0])
        self._check()

    @staticmethod
    def from_cyipopt(
        n: int,
        m: int,
        problem_obj: Any = None,
        lb: ArrayLike | None = None,
        ub: ArrayLike | None = None,
        cl: ArrayLike | None = None,
        cu: ArrayLike | None = None,
        *,
        x0: ArrayLike,
    ) -> "Problem":
        """A problem from the arguments of `cyipopt.Problem`, and a start."""
        from eqtr._interfaces.cyipopt import problem_from_cyipopt

        return problem_from_cyipopt(n, m, problem_obj, lb, ub, cl, cu, x0)

    def _checked_copy(self) -> "Problem":
        """For one solve: the attributes may have been changed since they were checked."""
        copy = Problem.__new__(Problem)
        copy._hints = self._hints
        Problem.__init__(copy, **{name: getattr(self, name) for name in _ARGUMENTS})
        return copy

    def _check(self) -> None:
        n = self.x0.size
        if n == 0:
            raise ValueError("x0 is empty: a problem needs at least one variable.")
        for name in "objective gradient constraints jacobian hessian hessian_product".split():
            function = getattr(self, name)
            if not callable(function) and (function is not None or name == "objective"):
                raise ValueError(f"{name} must be a function, not {type(function).__name__}.")
        m = self.constraint_lower.size if self.constraint_lower.ndim else None
        if self.constraints is None and m:
            raise ValueError(f"There are limits for {m} constraints, but no `constraints`.")
        if self.constraints is None and self.jacobian is not None and m is None:
            raise ValueError("jacobian is given, but `constraints` is not.")
        if self.jacobian_structure is not None:
            check_indices("jacobian_structure", self.jacobian_structure, m, n)
        if self.hessian_structure is not None:
            check_indices("hessian_structure", self.hessian_structure, n, n)


_ARGUMENTS = ("x0", "objective", *(Problem.__init__.__kwdefaults__ or ()))


def real_array(name: str, values: Any) -> Vector:
    """A float copy, or an error that names the argument."""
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


def _sizes(name: str, values: ArrayLike | None, count: int | None) -> Vector | None:
    if values is None:
        return None
    sizes = finite_vector(name, values)
    for index in np.flatnonzero(sizes <= 0)[:1]:
        raise ValueError(f"{name}[{index}] is {sizes[index]}; a size must be positive.")
    return sizes if count is None else broadcast(name, sizes, count)


def broadcast(name: str, vector: Vector, count: int) -> Vector:
    if vector.size not in (1, count):
        raise ValueError(f"{name} has {vector.size} entries, but needs {count}.")
    return vector if vector.size == count else np.full(count, vector[0])


def _limit(name: str, values: Any, missing: float) -> Vector:
    if isinstance(values, list | tuple) or (
        isinstance(values, np.ndarray) and values.dtype.kind == "O" and values.ndim
    ):
        values = [missing if value is None else value for value in values]
    limit = real_array(name, missing if values is None else values)
    if limit.ndim > 1:
        raise ValueError(f"{name} must be a number or a vector, but has shape {limit.shape}.")
    return limit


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
    for name, limit in ((lower_name, low), (upper_name, high)):
        if limit.ndim and limit.shape != shape:
            raise ValueError(f"{name} has {limit.size} entries, but needs {shape[0]}.")
    low = low if low.shape == shape else np.full(shape, low)
    high = high if high.shape == shape else np.full(shape, high)
    index = first_conflict(low.reshape(-1), high.reshape(-1), no_limit)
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


def _structure(name: str, structure: Any) -> tuple[Indices, Indices] | None:
    if structure is None:
        return None
    try:
        rows, columns = (np.asarray(part) for part in structure)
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
    return _frozen(rows), _frozen(columns)


def _frozen(indices: Indices) -> Indices:
    """A copy that cannot change, unless it is one already: structures can be very long."""
    if indices.flags.writeable or not indices.flags.owndata or indices.dtype != np.intp:
        indices = indices.astype(np.intp)
        indices.flags.writeable = False
    return indices


def check_indices(
    name: str, structure: tuple[Indices, Indices], height: int | None, width: int
) -> None:
    for axis, part, size in zip(("row", "column"), structure, (height, width), strict=True):
        index = first_outside(np.ascontiguousarray(part, np.intp), 2**62 if size is None else size)
        if index >= 0:
            allowed = "from 0" if size is None else f"from 0 to {size - 1}"
            raise ValueError(f"{name}: entry {index} has {axis} {part[index]}; they run {allowed}.")
