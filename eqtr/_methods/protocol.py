"""What the driver and a method tell each other.

A method is a generator. It yields its start, then one `Iterate` for each iteration, and never
declares success: the driver checks each iterate, and stops asking. A method that can go no
further returns `Status.STALLED`, or `Status.INFEASIBLE`, which the driver checks too.
"""

import math
from collections.abc import Generator
from typing import NamedTuple, TypeAlias

from eqtr._linalg.kkt import LinearAlgebra
from eqtr._methods.measure import ErrorMeasure, Errors
from eqtr._model.curvature import Curvature
from eqtr._model.model import Model, Point
from eqtr._result import Status
from eqtr._types import Vector


class ScaledNLP(NamedTuple):
    """All that a method is given, beside its start and its own settings."""

    model: Model  # values and first derivatives
    curvature: Curvature
    measure: ErrorMeasure
    algebra: LinearAlgebra


class Start(NamedTuple):
    point: Point  # differentiated, and within the bounds
    multipliers: Vector | None = None  # a guess, if there is one
    bound_multipliers: Vector | None = None  # given only when restarting from a solution
    restorations: int = 0  # that this run has needed so far
    ceiling: float = math.inf  # of the violation, so as not to return to where it was stuck


class Iterate:
    def __init__(
        self,
        point: Point,  # differentiated
        multipliers: Vector,
        kind: str = "start",  # of step, in a word for the log
        step_norm: float = 0.0,
        parameter: float = math.nan,  # the barrier or penalty parameter
        radius: float = math.nan,
        errors: Errors
        | None = None,  # `measure.errors(point, multipliers)`, if the method has them
    ) -> None:
        self.point, self.multipliers, self.kind = point, multipliers, kind
        self.step_norm, self.parameter, self.radius = step_norm, parameter, radius
        self.errors = errors
        self.provisional = False  # even if it passes the check, the method has one more step


Iterates: TypeAlias = Generator[Iterate, None, Status]
