"""An OpenMDAO model as the functions of a Problem, in the driver's scaling."""

from typing import Any

import numpy as np
from openmdao.components.interp_util.outofbounds_error import OutOfBoundsError
from openmdao.core.analysis_error import AnalysisError
from openmdao.core.driver import RecordingDebugging

from eqtr._functions.callback import same_point
from eqtr._types import Vector
from eqtr.openmdao._layout import Layout
from eqtr.openmdao._totals import Slopes, Totals

UNDEFINED = (AnalysisError, OutOfBoundsError)  # the second is from OpenMDAO's interpolation tables
REMEMBERED = 32  # points whose values are kept, and as many whose derivatives are


class Model:
    """One run gives every value at a point, and one linearisation every derivative.

    Attributes:
        failure: Why the model was last undefined, if it said.
    """

    def __init__(self, driver: Any, layout: Layout) -> None:
        self._driver, self._layout, self._group = driver, layout, driver._problem().model
        self.totals = Totals(driver, layout)
        self._values: dict[bytes, Vector] = {}  # the objective, then the constraints
        self._slopes: dict[bytes, Slopes] = {}
        self._position: Vector | None = None  # where the model's own state is
        self._sound: Vector | None = None  # its outputs after the last run that succeeded
        self._spoilt = self._has_slope = False
        self.failure: Exception | None = None

    def objective(self, x: Vector) -> float:
        return self._values_at(x)[0]

    def constraints(self, x: Vector) -> Vector:
        return self._values_at(x)[1:]

    def gradient(self, x: Vector) -> Vector:
        gradient = self._slopes_at(x).gradient
        self._has_slope |= bool(gradient.any())
        return gradient

    def jacobian(self, x: Vector) -> Any:
        return self._slopes_at(x).jacobian

    @property
    def lacks_partials(self) -> bool:
        """Undeclared partials are zero, so every point would pass for a solution."""
        objectives = {values[0] for values in self._values.values() if np.isfinite(values[0])}
        return len(objectives) > 1 and not self._has_slope

    def move_to(self, x: Vector) -> bool:
        """Bring the model's state to x. False if it is undefined there.

        Copying its vectors back would not do: components keep state of their own.
        """
        if not same_point(x, self._position):
            _remember(self._values, x, self._run(x))
        return not self._spoilt

    def _values_at(self, x: Vector) -> Vector:
        if x.tobytes() not in self._values:
            self.move_to(x)
        return self._values[x.tobytes()]

    def _slopes_at(self, x: Vector) -> Slopes:
        if x.tobytes() not in self._slopes:
            _remember(self._slopes, x, self._linearise(x))
        return self._slopes[x.tobytes()]

    def _run(self, x: Vector) -> Vector:
        driver, outputs = self._driver, self._group._outputs
        if self._spoilt and self._sound is not None:
            outputs.set_val(self._sound)  # the model's solvers start from these, and NaN would stay
        self._position, self._spoilt = None, True
        self._layout.set_variables(x)
        values = np.full(1 + self._layout.m, np.nan)
        with RecordingDebugging(driver._get_name(), driver.iter_count, driver):
            driver.iter_count += 1
            try:
                driver._run_solve_nonlinear()
                values = self._layout.responses()
            except UNDEFINED as error:
                self._note(error)
        self._position = x.copy()
        if np.isfinite(values).all():
            self._sound, self._spoilt = outputs.asarray(copy=True), False
        return values

    def _linearise(self, x: Vector) -> Slopes:
        try:
            if self.move_to(x):
                return self.totals.here()
        except UNDEFINED as error:
            self._note(error)
            self._position, self._spoilt = None, True  # a difference may have stopped half way
        return self.totals.undefined()

    def _note(self, error: Exception) -> None:
        self.failure = error
        self._group._clear_iprint()


def _remember(memory: dict[bytes, Any], x: Vector, value: Any) -> None:
    memory[x.tobytes()] = value
    if len(memory) > REMEMBERED:
        del memory[next(iter(memory))]
