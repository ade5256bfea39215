"""One problem in the form that every compared solver gets, and the judge of their answers."""

import numpy as np
from scipy import sparse

from eqtr import Problem


class Model:
    """Always a minimisation, with a lower triangle for the Hessian. It counts its calls."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.sign = -1.0 if problem.maximize else 1.0
        self.x0, self.lower, self.upper = problem.x0, problem.lower, problem.upper
        self.n = self.x0.size
        self.m = problem.constraint_lower.size if problem.constraints else 0
        self.constraint_lower = np.resize(problem.constraint_lower, self.m)
        self.constraint_upper = np.resize(problem.constraint_upper, self.m)
        self.jacobian_structure = problem.jacobian_structure or (np.zeros(0, int),) * 2
        rows, columns = problem.hessian_structure
        if (rows < columns).any():
            rows, columns = np.maximum(rows, columns), np.minimum(rows, columns)
        self.hessian_structure = rows, columns
        self.objective_calls = self.hessian_calls = 0

    @property
    def has_only_equalities(self) -> bool:
        """No more of them than free variables, and no bounds but those that fix a variable."""
        free = self.lower < self.upper
        unbounded = np.isinf(self.lower[free]).all() and np.isinf(self.upper[free]).all()
        equal = np.array_equal(self.constraint_lower, self.constraint_upper)
        return bool(unbounded and equal and self.m <= free.sum())

    def objective(self, x):
        self.objective_calls += 1
        return self.sign * self._problem.objective(x)

    def gradient(self, x):
        return self.sign * self._problem.gradient(x)

    def constraints(self, x):
        return self._problem.constraints(x) if self.m else np.zeros(0)

    def jacobian(self, x):
        return self._problem.jacobian(x) if self.m else np.zeros(0)

    def hessian(self, x, y, weight):
        self.hessian_calls += 1
        return self._problem.hessian(x, y, self.sign * weight)

    def sparse_jacobian(self, x):
        return sparse.csr_matrix((self.jacobian(x), self.jacobian_structure), (self.m, self.n))

    def sparse_hessian(self, x, y, weight):
        values = self.hessian(x, y, weight)
        half = sparse.csr_matrix((values, self.hessian_structure), (self.n, self.n))
        return half + half.T - sparse.diags(half.diagonal())

    def errors(self, x, y) -> tuple[float, float]:
        """The relative violation and optimality error at x, with y the multipliers of f + y'c.

        The bounds' multipliers are whatever makes the Lagrangian stationary, so all of the
        error shows as multipliers that no nearby limit of the right side accounts for.
        """
        gradient, jacobian = self.gradient(x), self.sparse_jacobian(x)
        z = -gradient - jacobian.T @ y
        rounding = 1e-13 * (abs(jacobian).T @ abs(y))
        z -= np.clip(z, -rounding, rounding)
        slopes = np.ones(self.m)
        np.maximum.at(slopes, np.repeat(np.arange(self.m), jacobian.getnnz(1)), abs(jacobian.data))
        violation, unexplained = np.maximum(
            _errors(x, self.lower, self.upper, z, 1.0),
            _errors(self.constraints(x), self.constraint_lower, self.constraint_upper, y, slopes),
        )
        return float(violation), float(unexplained / abs(gradient).max(initial=1))


def _errors(values, lower, upper, multipliers, slopes) -> tuple[float, float]:
    inside = values.clip(lower, upper)
    violations = abs(values - inside) / np.maximum(abs(inside), slopes)
    upwards = multipliers.clip(min=0) * (upper - inside).clip(max=1)
    downwards = -multipliers.clip(max=0) * (inside - lower).clip(max=1)
    return violations.max(initial=0), (upwards + downwards).max(initial=0)
