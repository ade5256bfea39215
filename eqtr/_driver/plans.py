"""Which methods and settings to run, in which order."""

from collections.abc import Callable, Iterator
from functools import partial
from importlib import import_module
from typing import NamedTuple

import numpy as np

from eqtr._methods.interior_point.method import interior_point
from eqtr._methods.interior_point.settings import Settings
from eqtr._methods.protocol import Iterates, Start
from eqtr._model.evaluator import Evaluator
from eqtr._model.model import Model
from eqtr._options import EQUALITY_METHODS, Options
from eqtr._problem import Problem


class Plan(NamedTuple):
    method: str
    run: Callable[[Model, Start], Iterates]
    description: str = ""
    other_units: bool = (
        False  # the estimated sizes where the user's units seem right, or the reverse
    )
    from_best: bool = False  # go on from the best point so far, not from the start
    turn: int = 300  # iterations, after which the next plan has its turn

    @property
    def label(self) -> str:
        return self.method + self.description


def only_equalities(problem: Problem, evaluator: Evaluator) -> bool:
    free = problem.lower < problem.upper
    bounded = (np.isfinite(problem.lower) | np.isfinite(problem.upper)) & free
    return not bounded.any() and np.array_equal(
        evaluator.constraint_lower, evaluator.constraint_upper
    )


def check_fit(problem: Problem, evaluator: Evaluator, options: Options) -> None:
    if options.method in EQUALITY_METHODS and not only_equalities(problem, evaluator):
        raise ValueError(
            f"method={options.method!r} takes only equality constraints, and this problem has "
            "inequalities or bounds. Use 'auto', 'interior-point' or 'robust-sqp'."
        )
    if options.step == "direct" and evaluator.hessian_source == "product":
        raise ValueError(
            "step='direct' factorises the Hessian, and this problem has only `hessian_product`. "
            "Give `hessian`, or use step='cg' or hessian='bfgs'."
        )


def _paper(method: str) -> Plan:
    module = method.replace("-", "_")
    return Plan(method, getattr(import_module(f"eqtr._methods.{module}"), module))


def _barrier(settings: Settings, description: str = "") -> Plan:
    return Plan("interior-point", partial(interior_point, settings=settings), description)


def plans(problem: Problem, evaluator: Evaluator, options: Options) -> Iterator[Plan]:
    """The first choice and, for `auto`, those to fall back on."""
    if options.method not in ("auto", "interior-point"):
        yield _paper(options.method)
        return
    settings = Settings(
        direct=options.step != "cg" and evaluator.hessian_source != "product",
        primal=options.barrier_hessian == "primal",
        correction=options.correction,
        barrier=options.initial_barrier or Settings().barrier,
        radius=options.initial_radius,
    )

    yield _barrier(settings)._replace(turn=1000)
    if options.method == "auto":
        yield from _fallbacks(settings, equalities=only_equalities(problem, evaluator))


def _fallbacks(settings: Settings, *, equalities: bool) -> Iterator[Plan]:
    """Each differs from the first choice in what most often makes that one fail."""
    cautious = settings._replace(
        probing=False,
        damping=True,
        root_steps=False,
        tangential_multipliers=True,
        reset_slacks=False,
        violation_allowance=2.0,
    )
    composite = _barrier(settings._replace(direct=False), " with trust-region steps alone")
    yield _barrier(cautious, " with damped steps")
    if settings.direct:
        yield _paper("robust-sqp")._replace(turn=60)  # each of its steps costs many of the others'
        if equalities:  # with no barrier to make them ill-conditioned, these steps are cheap
            yield composite
    centred = cautious._replace(feasibility_first=True, push=0.1, barrier=1.0)
    yield _barrier(centred, " from a feasible point")._replace(other_units=True)
    if equalities:
        yield _paper("hybrid")
    elif settings.direct:
        yield composite
    plain = settings._replace(probing=False, root_steps=False)
    yield _barrier(plain, " in other units")._replace(other_units=True)
    yield _barrier(plain._replace(feasibility_first=True), " from the best point so far")._replace(
        from_best=True, other_units=True
    )
