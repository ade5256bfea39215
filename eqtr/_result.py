"""What a solve returns, and what a callback sees."""

from dataclasses import dataclass, field
from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from eqtr._plot import plot_history
from eqtr._types import Vector


class Status(str, Enum):
    """Why a solve ended. Each member equals its string."""

    OPTIMAL = "optimal"
    ACCEPTABLE = "acceptable"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    DEGENERATE = "degenerate"
    STALLED = "stalled"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    EVALUATION_ERROR = "evaluation_error"
    STOPPED = "stopped"

    def __str__(self) -> str:
        return self.value


class Record(NamedTuple):
    """One line of the history."""

    nit: int
    fun: float
    constr_violation: float
    optimality: float
    step_norm: float
    parameter: float  # the barrier or penalty parameter
    radius: float
    step_kind: str
    method: str
    seconds: float


class Timings(NamedTuple):
    """Seconds of wall time. The first three add up to the total."""

    callbacks: float
    factorization: float
    other: float
    total: float


@dataclass(frozen=True, eq=False)
class State:
    """One iterate in the user's units and order, with `gradient + J'y + z = 0` at a solution."""

    x: Vector
    fun: float
    constraints: Vector
    gradient: Vector
    multipliers: Vector  # y
    bound_multipliers: Vector  # z
    optimality: float
    constr_violation: float
    method: str
    nit: int
    nfev: int
    njev: int
    nhev: int
    _record: Record | None = field(default=None, kw_only=True, repr=False)  # in a callback


@dataclass(frozen=True, eq=False, repr=False)
class Result(State):
    """The answer of a solve: its last iterate on success, otherwise its best."""

    status: Status
    message: str
    timings: Timings
    history: tuple[Record, ...]
    # For `start=result`. The first two are only caches, so a pickle leaves them out.
    _analyses: tuple[Any, ...] = field(default=())  # symbolic
    _warm_start: Any = None  # the scaling, and the quasi-Newton matrix
    _sizes: Any = None  # of the variables and functions, which a solution alone does not show
    _neighbourhood: Any = None  # the active set and the lengths that the verdict found

    @property
    def success(self) -> bool:
        return self.status in (Status.OPTIMAL, Status.ACCEPTABLE)

    def plot(self, axes: Any = None) -> Any:
        """Draw the convergence history with matplotlib, and return the figure."""
        plural = "" if self.nit == 1 else "s"
        title = f"{self.status} after {self.nit} iteration{plural} ({self.method})"
        return plot_history(self.history, title, axes)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_analyses": (), "_warm_start": None}

    def __repr__(self) -> str:
        return f"<Result {self.status}: fun={self.fun:.10g}, nit={self.nit}>"

    def __str__(self) -> str:
        time = self.timings
        return (
            f"{self.status}: {self.message}\n"
            f"  objective    {self.fun:.10g}\n"
            f"  violation    {self.constr_violation:.1e}\n"
            f"  optimality   {self.optimality:.1e}\n"
            f"  iterations   {self.nit} ({self.method})\n"
            f"  evaluations  {self.nfev} objective, {self.njev} gradient, {self.nhev} Hessian\n"
            f"  seconds      {time.total:.3g} ({time.callbacks:.2g} in callbacks, "
            f"{time.factorization:.2g} factorising)"
        )


def assembled(**fields: Any) -> Result:
    """From checked fields. A frozen class's own constructor is ten times slower."""
    result = object.__new__(Result)
    result.__dict__.update(fields, _record=None)
    return result


def unevaluated(
    x: Vector, multipliers: Vector, bound_multipliers: Vector, message: str = ""
) -> Result:
    """At a point where nothing is known."""
    return Result(
        x=x,
        fun=np.nan,
        constraints=np.full(multipliers.size, np.nan),
        gradient=np.full(x.size, np.nan),
        multipliers=multipliers,
        bound_multipliers=bound_multipliers,
        optimality=np.nan,
        constr_violation=np.nan,
        method="",
        nit=0,
        nfev=0,
        njev=0,
        nhev=0,
        status=Status.EVALUATION_ERROR,
        message=message,
        timings=Timings(0.0, 0.0, 0.0, 0.0),
        history=(),
    )
