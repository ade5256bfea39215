"""A problem's functions, each with its first derivative."""

from typing import NamedTuple

from eqtr._derivatives.scheme import Scheme
from eqtr._functions.function import ConstraintBlock, Function, Objective
from eqtr._problem import Problem
from eqtr._types import Mask


class Parts(NamedTuple):
    """They keep counts and values, so they serve one solve. An interface may make its own."""

    objective: Objective
    blocks: tuple[ConstraintBlock, ...]
    # Terms whose Hessians are differenced, and added to what the Hessian callbacks give.
    differenced: tuple[Function, ...] = ()
    # What those two cover. The rest is approximated.
    objective_hessian_known: bool = True
    constraint_hessians_known: Mask | None = None  # None: all
    keep_feasible: Mask | None = None  # inequalities outside which the objective is not called


def parts_of(problem: Problem) -> Parts:
    objective = Objective(problem.objective, problem.gradient, problem.x0.size, Scheme())
    size = problem.constraint_lower.size if problem.constraint_lower.ndim else None
    if problem.constraints is None or size == 0:
        return Parts(objective, ())
    structure = problem.jacobian_structure
    block = ConstraintBlock(problem.constraints, problem.jacobian, structure, size, Scheme())
    return Parts(objective, (block,))
