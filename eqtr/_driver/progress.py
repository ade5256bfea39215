"""The record of one solve, over all its attempts: counts, limits, history and the best point."""

from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np

from eqtr._check.second_order import Descent
from eqtr._check.verdict import Evidence, is_feasible, passes
from eqtr._driver.log import Log
from eqtr._functions.evaluator import Evaluator
from eqtr._functions.sample import Sample
from eqtr._linalg.kkt import LinearAlgebra
from eqtr._methods.measure import Errors
from eqtr._options import Options, tolerances
from eqtr._result import Record, Result, State, Status, Timings, assembled
from eqtr._types import Vector

CLEARLY_LOWER = 1e-3  # of a value


class Candidate:
    """A point that could be the answer, in the user's units."""

    def __init__(self, sample: Sample, multipliers: Vector, errors: Errors, method: str) -> None:
        self.sample, self.multipliers, self.errors = sample, multipliers, errors
        self.residuals, self.method = errors.residuals, method
        self.evidence: Evidence | None = None  # of the latest verdict on it
        self.descent: Descent | None = None  # that the strictest one found


class Progress:
    def __init__(
        self,
        evaluator: Evaluator,
        algebra: LinearAlgebra,
        options: Options,
        callback: Callable[[State], object] | None,
        started: float,
        observer: Callable[[Record], bool] | None = None,
    ) -> None:
        self._evaluator, self._algebra, self.log = evaluator, algebra, Log(options.verbose)
        self._options, self._callback, self._started = options, callback, started
        self._observer = observer
        self._acceptable = tolerances(options)[1]
        self.deadline = started + options.max_time
        self.iterations = 0
        self.history: list[Record] = []
        self.notes: list[str] = []  # sentences for the result's message
        self.best: Candidate | None = None
        self._best_class, self._best_score = 3, 0.0
        self._callback_seconds = 0.0

    def consider(self, candidate: Candidate) -> None:
        """Keep the best: near-solutions by error, then feasible by value, then by violation."""
        errors = candidate.errors
        if passes(candidate.residuals, self._acceptable):
            kind, score = 0, errors.worst
        elif is_feasible(candidate.residuals, self._acceptable):
            kind, score = 1, self.value(candidate)
        else:
            kind, score = 2, candidate.residuals.violation_norm
        if kind == self._best_class == 0 and self.best is not None:
            # In tiny units every point is near a solution, and only the value tells them apart.
            value = self.value(self.best)
            if self.value(candidate) < value - CLEARLY_LOWER * abs(value):
                self._best_score = score
        if kind < self._best_class or (kind == self._best_class and score <= self._best_score):
            self.best, self._best_class, self._best_score = candidate, kind, score

    def reject_near_solutions(self) -> None:
        """The verdict has refused one, so they are no more than feasible."""
        if self.best is not None and self._best_class == 0:
            self._best_class, self._best_score = 1, self.value(self.best)

    @property
    def has_near_solution(self) -> bool:
        return self._best_class == 0

    def value(self, candidate: Candidate) -> float:
        return self._evaluator.sign * candidate.sample.objective

    def record(
        self, candidate: Candidate, kind: str, step_norm: float, parameter: float, radius: float
    ) -> bool:
        """Count and log an iteration, and show it to the callback. True if that asks to stop."""
        self.iterations += kind != "start"
        record = Record(
            self.iterations,
            candidate.sample.objective,
            candidate.residuals.violation,
            candidate.residuals.optimality,
            step_norm,
            parameter,
            radius,
            kind,
            candidate.method,
            perf_counter() - self._started,
        )
        self.history.append(record)
        if self.log.enabled:
            self.log.iteration(record)
        watched = self._observer is not None or self._callback is not None
        if not watched or (kind == "start" and len(self.history) > 1):
            return False
        before = perf_counter()
        try:
            answer: object = self._observer is not None and self._observer(record)
            if not answer and self._callback is not None and kind != "start":
                answer = self._callback(State(**self._state(candidate), _record=record))
        except StopIteration:
            answer = True
        self._callback_seconds += perf_counter() - before
        return answer is True or answer is np.True_

    def limit(self) -> Status | None:
        if self.iterations >= self._options.maxiter:
            return Status.ITERATION_LIMIT
        if perf_counter() >= self.deadline:
            return Status.TIME_LIMIT
        return None

    def result(
        self,
        candidate: Candidate,
        status: Status,
        message: str,
        sizes: Any = None,
        warm_start: Any = None,
    ) -> Result:
        total = perf_counter() - self._started
        callbacks = self._evaluator.counts.seconds + self._callback_seconds
        factorization = self._algebra.seconds
        return assembled(
            **self._state(candidate),
            status=status,
            message=" ".join([message, *self.notes]),
            timings=Timings(callbacks, factorization, total - callbacks - factorization, total),
            history=tuple(self.history),
            _analyses=tuple(self._algebra.analyses),
            _sizes=sizes,
            _warm_start=warm_start,
            _neighbourhood=candidate.evidence and candidate.evidence.neighbourhood,
        )

    def _state(self, candidate: Candidate) -> dict[str, Any]:
        sample, errors, counts = candidate.sample, candidate.residuals, self._evaluator.counts
        return {
            "x": sample.x.copy(),
            "fun": sample.objective,
            "constraints": sample.constraints.copy(),
            "gradient": sample.gradient.copy(),
            "multipliers": candidate.multipliers.copy(),
            "bound_multipliers": errors.bound_multipliers.copy(),
            "optimality": errors.optimality,
            "constr_violation": errors.violation,
            "method": candidate.method,
            "nit": self.iterations,
            "nfev": counts.nfev,
            "njev": counts.njev,
            "nhev": counts.nhev,
        }
