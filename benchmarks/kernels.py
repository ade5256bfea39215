"""Each kernel beside its SciPy counterpart, on a problem's matrices at its start.

Both sides get their matrices ready-made. eqtr reuses its symbolic analysis, as it does in a
solve; SciPy has no way to.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec

import numpy as np
from scipy import linalg, sparse
from scipy.optimize._lsq.common import solve_trust_region_2d
from scipy.optimize._trustregion_constr.projections import projections
from scipy.optimize._trustregion_constr.qp_subproblem import modified_dogleg, projected_cg
from scipy.sparse.linalg import splu

from eqtr import read_nl
from eqtr._kernels.basics.hessian import Hessian
from eqtr._kernels.basics.patterns import from_entries
from eqtr._kernels.ldl.ldl import LDL
from eqtr._kernels.steps.dogleg import dogleg
from eqtr._kernels.steps.steihaug import steihaug
from eqtr._kernels.steps.subspace import subspace_step
from eqtr._linalg.analysis import analyze
from eqtr._linalg.kkt import LinearAlgebra
from eqtr._linalg.projectors import make_projector

from .instances import instance, is_instance, sizes

PROBLEMS = sizes("orthrega-517", "orthrega-8197", "elliptic3d-8192", "dtoc2-59998")
CG_ITERATIONS = 10
PEERS = {"scipy": "SciPy", "qdldl": "QDLDL"}  # the second has the KKT kernels alone


class Point:
    """The derivatives at the start, in eqtr's form and in SciPy's. `name` may be an .nl file."""

    def __init__(self, name: str) -> None:
        problem = instance(name) if is_instance(name) else read_nl(name)
        x = problem.x0
        self.n, self.m = n, m = x.size, problem.constraint_lower.size
        generator = np.random.default_rng(0)
        self.gradient, self.residual = generator.normal(size=n), generator.normal(size=m)

        values = problem.jacobian(x)
        self.jacobian = from_entries((m, n), *problem.jacobian_structure, values)
        self.scipy_jacobian = sparse.csr_matrix((values, problem.jacobian_structure), (m, n))

        # A widely spread diagonal makes the model convex, and keeps CG from finishing early.
        values = problem.hessian(x, np.full(m, 1e-3 / m), 1.0)
        self.diagonal = 10 ** generator.uniform(0, 4, n)
        # Each inequality's slack has been eliminated.
        self.dual_regularisation = 1.0 * (problem.constraint_lower != problem.constraint_upper)
        self.lower = from_entries((n, n), *problem.hessian_structure, values)
        self.hessian = Hessian(n, self.lower, self.diagonal)
        lower = sparse.csr_matrix((values, problem.hessian_structure), (n, n))
        self.scipy_hessian = (
            lower + sparse.tril(lower, -1).T + sparse.diags(self.diagonal)
        ).tocsr()

    def projector(self, name: str = "auto"):
        if name == "cholmod" and not find_spec("sksparse"):
            raise NotImplementedError("scikit-sparse is not installed")  # asv's way to skip
        projector = make_projector(name)
        projector.factor(self.jacobian)
        return projector

    def ldl(self) -> tuple[LDL, Callable]:
        ldl = LDL(analyze(self.lower, self.jacobian))
        diagonal = np.concatenate((self.diagonal, -self.dual_regularisation))
        return ldl, lambda: ldl.factor(self.lower.values, self.jacobian.values, diagonal)

    def scipy_kkt(self) -> sparse.csc_matrix:
        jacobian, corner = self.scipy_jacobian, -sparse.diags(self.dual_regularisation)
        return sparse.bmat([[self.scipy_hessian, jacobian.T], [jacobian, corner]], format="csc")

    def qdldl(self):
        """QDLDL's factors and its matrix. It cannot pivot, so its constraints get a diagonal."""
        if not find_spec("qdldl"):
            raise NotImplementedError("qdldl is not installed")
        import qdldl

        dual_regularisation = sparse.diags(np.repeat([0.0, 1e-8], [self.n, self.m]))
        upper = sparse.triu(self.scipy_kkt() - dual_regularisation, format="csc")
        return qdldl.Solver(upper, upper=True), upper


class Kernel(ABC):
    """`ours` and `scipy` each prepare, and return the call to be measured."""

    params = (PROBLEMS, ["eqtr", "scipy"])
    param_names = ("problem", "implementation")
    timeout = 300

    @abstractmethod
    def ours(self, point: Point, name: str) -> Callable: ...

    @abstractmethod
    def scipy(self, point: Point) -> Callable: ...

    def prepare(self, point: Point, name: str) -> Callable:
        return getattr(self, name)(point) if name in PEERS else self.ours(point, name)

    def setup(self, problem: str, name: str) -> None:
        self.call = self.prepare(Point(problem), name)

    def time_call(self, problem: str, name: str) -> None:
        self.call()

    def peakmem_call(self, problem: str, name: str) -> None:
        self.call()


class KKTFirstFactor(Kernel):
    """Order, analyse and factor, against SuperLU."""

    def ours(self, point, name):
        def analyze_and_factor():
            _, factor = point.ldl()
            factor()

        return analyze_and_factor

    def scipy(self, point):
        matrix = point.scipy_kkt()
        return lambda: splu(matrix)

    def qdldl(self, point):
        solver, upper = point.qdldl()
        return lambda: type(solver)(upper, upper=True)


class KKTFactor(KKTFirstFactor):
    """Factor again on a known pattern."""

    def ours(self, point, name):
        factor = point.ldl()[1]
        factor()
        return factor

    def qdldl(self, point):
        solver, upper = point.qdldl()
        return lambda: solver.update(upper, upper=True)


class KKTSettledFactor(KKTFactor):
    """Factor later in a solve, when delayed pivots have had their chance of a new analysis."""

    EARLIER = 10

    def ours(self, point, name):
        solver = LinearAlgebra().kkt_solver()
        factor = partial(
            solver.factor, point.hessian, point.jacobian, 0.0, point.dual_regularisation
        )
        for _ in range(self.EARLIER):
            factor()
        return factor


class KKTSolve(Kernel):
    """One solve. eqtr's includes its check of the residual, and any refinement."""

    GOAL = 1e-14

    def ours(self, point, name):
        ldl, factor = point.ldl()
        factor()
        return lambda: ldl.solve(point.gradient, point.residual, self.GOAL)[0]

    def scipy(self, point):
        lu, right = splu(point.scipy_kkt()), np.concatenate((point.gradient, point.residual))
        return lambda: lu.solve(right)[: point.n]

    def qdldl(self, point):
        solver, right = point.qdldl()[0], np.concatenate((point.gradient, point.residual))
        return lambda: solver.solve(right)[: point.n]


class KKTSubstitution(KKTSolve):
    """One solve with no check, as its counterparts make it."""

    GOAL = np.inf


class ProjectorFactor(Kernel):
    params = (PROBLEMS, ["auto", "qr", "ldl", "cholmod", "scipy"])

    def ours(self, point, name):
        projector, jacobian = point.projector(name), point.jacobian
        # A new matrix each time, since a projector may know the one that it has just factored.
        return lambda: projector.factor(jacobian.with_values(jacobian.values.copy()))

    def scipy(self, point):
        return lambda: projections(point.scipy_jacobian)


class Projection(Kernel):
    params = ProjectorFactor.params

    def ours(self, point, name):
        projector = point.projector(name)
        return lambda: projector.project(point.gradient)

    def scipy(self, point):
        null_space = projections(point.scipy_jacobian)[0]
        return lambda: null_space.dot(point.gradient)


class ProjectedCG(Kernel):
    """CG_ITERATIONS iterations, with their projections, in a region that is never reached."""

    def ours(self, point, name):
        arguments = point.hessian, point.projector(), point.gradient, 1e6
        box = np.full(point.n, 1e6)
        limits = -box, box, 0.0, CG_ITERATIONS
        return lambda: steihaug(*arguments, *limits)[0]

    def scipy(self, point):
        null_space, _, row_space = projections(point.scipy_jacobian)
        arguments = point.scipy_hessian, point.gradient, null_space, row_space, np.zeros(point.m)
        box = np.full(point.n, 1e6)
        limits = 1e6, -box, box, 0.0, CG_ITERATIONS
        return lambda: projected_cg(*arguments, *limits)[0]


class ConvergedCG(Kernel):
    """CG until the residual has fallen by TOLERANCE. eqtr's preconditions itself."""

    TOLERANCE = 1e-8

    def ours(self, point, name):
        projector, lower, diagonal = point.projector(), point.lower, point.diagonal
        limits = 1e6, None, None, self.TOLERANCE
        # A new Hessian each time, so that its preconditioner is made again.
        return lambda: steihaug(
            Hessian(point.n, lower, diagonal), projector, point.gradient, *limits
        )[0]

    def scipy(self, point):
        null_space, _, row_space = projections(point.scipy_jacobian)
        arguments = point.scipy_hessian, point.gradient, null_space, row_space, np.zeros(point.m)
        goal = (self.TOLERANCE * np.linalg.norm(null_space.dot(point.gradient))) ** 2
        return lambda: projected_cg(*arguments, 1e6, tol=goal)[0]


class Dogleg(Kernel):
    """The least-norm solve and the dogleg, with a radius of half that solve's length."""

    def ours(self, point, name):
        projector, target, box = point.projector(), -point.residual, np.full(point.n, 1e6)
        region = np.linalg.norm(projector.least_norm(target)) / 2, -box, box
        return lambda: dogleg(point.jacobian, point.residual, projector.least_norm(target), *region)

    def scipy(self, point):
        row_space, box = projections(point.scipy_jacobian)[2], np.full(point.n, 1e6)
        region = np.linalg.norm(row_space.dot(point.residual)) / 2, -box, box
        return lambda: modified_dogleg(point.scipy_jacobian, row_space, point.residual, *region)


class Subspace(Kernel):
    """The trust-region step in a plane, against the one in SciPy's least_squares."""

    RADIUS = 1e-2

    def ours(self, point, name):
        gradient, second = point.gradient, point.gradient / point.diagonal
        return lambda: subspace_step(point.hessian, gradient, gradient, second, self.RADIUS)[0]

    def scipy(self, point):
        gradient, second = point.gradient, point.gradient / point.diagonal

        def step():
            basis = linalg.qr(np.column_stack((gradient, second)), mode="economic")[0]
            model = basis.T @ (point.scipy_hessian @ basis), basis.T @ gradient
            return basis @ solve_trust_region_2d(*model, self.RADIUS)[0]

        return step


KERNELS = (
    KKTFirstFactor,
    KKTFactor,
    KKTSettledFactor,
    KKTSolve,
    KKTSubstitution,
    ProjectorFactor,
    Projection,
    ProjectedCG,
    ConvergedCG,
    Dogleg,
    Subspace,
)
