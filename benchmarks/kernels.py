"""Each kernel beside its SciPy counterpart, on a problem's matrices at its start.

Both sides get their matrices ready-made. eqtr reuses its symbolic analysis, as it does in a
solve; SciPy has no way to.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from importlib.util import find_spec

import numpy as np
from scipy import linalg, sparse
from scipy.optimize._lsq.common import solve_trust_region_2d
from scipy.optimize._trustregion_constr.projections import projections
from scipy.optimize._trustregion_constr.qp_subproblem import modified_dogleg, projected_cg
from scipy.sparse.linalg import splu

from eqtr._kernels.basics.hessian import Hessian
from eqtr._kernels.basics.sparse import from_entries
from eqtr._kernels.ldl.ldl import LDL
from eqtr._kernels.steps.dogleg import dogleg
from eqtr._kernels.steps.steihaug import steihaug
from eqtr._kernels.steps.subspace import subspace_step
from eqtr._linalg.analysis import analyze
from eqtr._linalg.projectors import make_projector

from .instances import instance, sizes

PROBLEMS = sizes("orthrega-517", "orthrega-8197", "elliptic3d-8192", "dtoc2-59998")
CG_ITERATIONS = 10


class Point:
    """The derivatives at the start, in eqtr's form and in SciPy's."""

    def __init__(self, name: str) -> None:
        problem = instance(name)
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
        diagonal = np.concatenate((self.diagonal, np.zeros(self.m)))
        return ldl, lambda: ldl.factor(self.lower.values, self.jacobian.values, diagonal)

    def scipy_kkt(self) -> sparse.csc_matrix:
        jacobian = self.scipy_jacobian
        return sparse.bmat([[self.scipy_hessian, jacobian.T], [jacobian, None]], format="csc")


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
        return self.scipy(point) if name == "scipy" else self.ours(point, name)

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


class KKTFactor(KKTFirstFactor):
    """Factor again on a known pattern."""

    def ours(self, point, name):
        factor = point.ldl()[1]
        factor()
        return factor


class KKTSolve(Kernel):
    """One solve. eqtr's includes its check of the residual, and any refinement."""

    def ours(self, point, name):
        ldl, factor = point.ldl()
        factor()
        return lambda: ldl.solve(point.gradient, point.residual)[0]

    def scipy(self, point):
        lu, right = splu(point.scipy_kkt()), np.concatenate((point.gradient, point.residual))
        return lambda: lu.solve(right)[: point.n]


class ProjectorFactor(Kernel):
    params = (PROBLEMS, ["qr", "ldl", "cholmod", "scipy"])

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
    KKTSolve,
    ProjectorFactor,
    Projection,
    ProjectedCG,
    Dogleg,
    Subspace,
)
