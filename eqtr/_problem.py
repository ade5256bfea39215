"""The user's description of a problem, checked once."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from eqtr._arguments import finite_vector, limits, positive_sizes
from eqtr._cyipopt import cyipopt_keywords, cyipopt_observer
from eqtr._structure import check_indices, sparsity_structure


class Names(NamedTuple):
    """What an interface calls the variables and the constraints, for messages."""

    variables: Sequence[str] | None = None
    constraints: Sequence[str] | None = None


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
        self.lower, self.upper = limits("lower", lower, "upper", upper, self.x0.size)
        if constraint_lower is None and constraint_upper is None:
            constraint_lower = constraint_upper = 0.0
        # Without a vector among them, the first call of `constraints` tells their number.
        self.constraint_lower, self.constraint_upper = limits(
            "constraint_lower", constraint_lower, "constraint_upper", constraint_upper, None
        )
        self.jacobian_structure = sparsity_structure("jacobian_structure", jacobian_structure)
        self.hessian_structure = sparsity_structure("hessian_structure", hessian_structure)
        self.multipliers0 = (
            None if multipliers0 is None else finite_vector("multipliers0", multipliers0)
        )
        self.maximize = bool(maximize)
        self.variable_sizes = positive_sizes("variable_sizes", variable_sizes, self.x0.size)
        self.constraint_sizes = positive_sizes("constraint_sizes", constraint_sizes, None)
        self.objective_size = objective_size
        if (size := positive_sizes("objective_size", objective_size, 1)) is not None:
            self.objective_size = float(size[0])
        self._names = Names()
        # It sees each line of the history, and stops the solve by returning True.
        self._observer: Callable[[Any], bool] | None = None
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
        problem = Problem(**cyipopt_keywords(n, m, problem_obj, lb, ub, cl, cu, x0))
        problem._observer = cyipopt_observer(problem_obj)
        return problem

    def _checked_copy(self) -> "Problem":
        """For one solve: the attributes may have been changed since they were checked."""
        copy = Problem(**{name: getattr(self, name) for name in _ARGUMENTS})
        copy._names, copy._observer = self._names, self._observer
        return copy

    def _check(self) -> None:
        n = self.x0.size
        if n == 0:
            raise ValueError("x0 is empty: a problem needs at least one variable.")
        for name in _FUNCTIONS:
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


_FUNCTIONS = ("objective", "gradient", "constraints", "jacobian", "hessian", "hessian_product")
_ARGUMENTS = ("x0", "objective", *(Problem.__init__.__kwdefaults__ or ()))
