"""An evaluator for a problem, outside any solve."""

from eqtr._derivatives.workers import Workers
from eqtr._functions.evaluator import Evaluator
from eqtr._functions.hessians import Hessians
from eqtr._functions.parts import parts_of
from eqtr._options import Options


class WithParts:
    """An evaluator with more attributes. A compiled class takes no others, and has no subclass."""

    def __init__(self, evaluator, **parts):
        self.__dict__.update(parts, _evaluator=evaluator)

    def __getattr__(self, name):
        return getattr(self._evaluator, name)


def evaluator_of(problem, options=None, keep_feasible=None):
    """With its `hessians` and `workers` as attributes."""
    options = Options(**(options or {}))
    parts = parts_of(problem)._replace(keep_feasible=keep_feasible)
    hessians, workers = Hessians(problem, parts, options), Workers(options.workers)
    evaluator = Evaluator(problem, parts, hessians, workers, problem.x0)
    return WithParts(evaluator, hessians=hessians, workers=workers)
