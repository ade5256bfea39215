"""An evaluator for a problem, outside any solve."""

from eqtr._derivatives.workers import Workers
from eqtr._functions.evaluator import Evaluator
from eqtr._functions.hessians import Hessians
from eqtr._functions.parts import parts_of
from eqtr._options import Options


class WithParts(Evaluator):
    """It can take new attributes."""


def evaluator_of(problem, options=None, keep_feasible=None):
    """With its `hessians` and `workers` as attributes."""
    options = Options(**(options or {}))
    parts = parts_of(problem)._replace(keep_feasible=keep_feasible)
    hessians, workers = Hessians(problem, parts, options), Workers(options.workers)
    evaluator = WithParts(problem, parts, hessians, workers, problem.x0)
    evaluator.hessians, evaluator.workers = hessians, workers
    return evaluator
