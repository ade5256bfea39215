"""Look for a better point, along Newton's step or a negative curvature.

The quadratic model only proposes. A point is refused when the user's functions confirm the gain.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from eqtr._functions.evaluator import Evaluator
from eqtr._functions.hessians import Hessians
from eqtr._functions.sample import Sample
from eqtr._kernels.basics.hessian import Hessian
from eqtr._kernels.basics.sparse import SparseMatrix
from eqtr._kernels.basics.vectors import clipped, dot, filled, max_norm
from eqtr._kernels.check.first_order import COARSEST, ROUNDING, SMALL, Residuals
from eqtr._linalg.curvature import negative_curvature, scattered
from eqtr._linalg.kkt import Inertia, LinearAlgebra
from eqtr._model.curvature import Curvature, SecantOptions
from eqtr._model.model import Model, Point
from eqtr._model.scaling import Scaling
from eqtr._model.slack_form import SlackForm
from eqtr._types import Mask, Vector

NEGLIGIBLE = 1e-8  # of its size: a variable this near a bound is on it
FAR = 1e4  # times its length: how far a variable with a slope and no curvature is followed
LEAST_CURVATURE = 1e-6  # in the objective's unit, over a length squared: it scales a flat variable
SHIFTS = (ROUNDING, 1e-11, NEGLIGIBLE)  # of each variable's curvature; more shows a saddle
STRIDE = 4.0  # between the lengths that are tried along a direction
TRIES = 8  # sets of held bounds, corrections of a trial, and differenced Hessian products


class Descent(NamedTuple):
    reason: str  # "step", "saddle", "violation"; or "rounding", which comes with no better point
    sample: Sample | None


class Neighbourhood(NamedTuple):
    """What the sensitivities take from a verdict."""

    active: Mask  # the variables' bounds, then the constraints
    lengths: Vector  # of the variables; zero for a fixed one


class LocalModel:
    """The problem around one point, in the variables (x, s) and the user's units."""

    _solve: Callable[[Vector], Vector]  # the scaled step that changes the constraints by this
    _scale: Vector

    def __init__(
        self,
        evaluator: Evaluator,
        hessians: Hessians,
        algebra: LinearAlgebra,
        sample: Sample,
        multipliers: Vector,
        sizes: Vector,
        unit: float,
    ) -> None:
        self._model = model = Model(evaluator, Scaling(1.0, filled(evaluator.m, 1.0)))
        curvature = Curvature(model, hessians, SecantOptions("bfgs", None, False, None))
        self._form, self._exact = SlackForm(model, curvature), curvature.is_exact
        self._algebra, self._unit, self._sizes = algebra, unit, model.from_user(sizes)
        self._point = point = model.adopt(sample)
        self._y = model.scaled_multipliers(multipliers)
        if curvature.is_quasi_newton:
            self._inner = curvature.differenced(point, self._y, self._sizes, unit, 1.0)
        else:
            self._inner = curvature.hessian(point, self._y)

    def slope_rounding(self) -> Vector:
        """What rounding x does to the Lagrangian's gradient."""
        x, lower = abs(self._point.x), self._inner.lower
        if lower is None:
            change = abs(self._inner.dot(x * scattered(x.size)))
        else:
            change = Hessian(x.size, lower.magnitudes()).dot(x)
        return self._model.user_step(ROUNDING * np.where(change < np.inf, change, 0.0))

    def descent(self, residuals: Residuals, tolerance: float, noise: float) -> Descent | None:
        """`noise` is a change of the objective that inexact functions could feign."""
        form, point, y = self._form, self._point, self._y
        self._tolerance, self._residuals = tolerance, residuals
        self._variables = variables = form.variables(point)
        self._jacobian, self._residual = form.jacobian(point), form.residual(point, variables)
        self._hessian = form.extended(self._inner)
        # An objective that is zero by cancellation is as large as its terms, up to its unit.
        terms = dot(abs(point.gradient), abs(point.x))
        self._value = max(abs(point.objective), min(terms, self._unit))
        self._noise = (
            noise + ROUNDING * (self._value + terms) + dot(abs(y), residuals.row_roundings)
        )
        self._lengths = np.maximum(abs(point.x), self._sizes)
        lengths = form.lengths(point, self._lengths)
        # Coleman and Li's scaling: a bound that a slope presses on acts as a curvature.
        slope = self._jacobian.transpose_dot(y, form.pad(point.gradient))
        gaps = np.where(slope > 0, variables - form.lower, form.upper - variables)
        near = NEGLIGIBLE * form.with_rows(self._sizes, residuals.row_scales)
        self._bounds = abs(slope) / (np.minimum(gaps, FAR * lengths) + near)
        self._slope, self._gaps, self._step = slope * (gaps > near), gaps * (gaps > near), 0 * slope
        value, lower = self._value or self._unit, self._hessian.lower
        own, tails = value / lengths**2, np.zeros(form.size, bool)
        if lower is not None:
            own, bends = LEAST_CURVATURE * own, lower.diagonal()
            tails = (-own < bends) & (bends < 0) & (self._slope * variables > 0)
            own = np.maximum(abs(bends), own)
        scale = (own + self._bounds) ** -0.5
        held = np.zeros(form.size, bool)
        for _ in range(TRIES):
            steps, concave = self._directions(scale * ~held)
            found = None if held.any() else self._less_violated() or self._from_tails(tails)
            for step in steps:
                found = found or self._along(step, concave)
            if found or not steps:
                return found
            # A bound with no multiplier may be left, but not crossed.
            blocked = min((self._blocked(step, lengths) for step in steps), key=np.sum)
            if not blocked.any():
                break
            held |= blocked
        return None

    def neighbourhood(self) -> Neighbourhood:
        """After `descent`. A limit is active if Newton's step takes half of its gap."""
        model, n = self._model, self._model.n
        closed = 2 * abs(self._step) >= self._gaps
        rows = model.equality.copy()
        rows[self._form.rows] = closed[n:]
        active = np.append(model.user_step(1.0 * ~closed[:n]) == 0, rows)
        x, terms = abs(self._point.x), model.from_user(self._residuals.terms)
        lower, longest = self._inner.lower, self._lengths
        bends, longest = (abs(lower.diagonal()), FAR * longest) if lower else (0 * x, longest)
        # A variable at zero has the length at which it matters as much as the others do.
        most = max(self._value, max_norm(x * (terms + x * bends)))
        most = most if most > NEGLIGIBLE * self._unit else self._unit
        alike = np.minimum(np.minimum(most / terms, np.sqrt(most / bends)), longest)
        lengths = np.where(x * FAR > alike, x, np.where(terms + bends > 0, alike, x))
        lengths = np.where(lengths > 0, lengths, self._sizes)
        value = max(self._value, self._unit)
        lengths = np.minimum(np.minimum(lengths, model.upper - model.lower), np.sqrt(value / bends))
        return Neighbourhood(active, model.user_step(lengths))

    def _directions(self, scale: Vector) -> tuple[list[Vector], bool]:
        """Those that promise a gain, and whether by their curvature. A zero scale holds."""
        hessian = self._hessian.plus_diagonal(self._bounds).scaled(scale)
        jacobian, gradient = self._jacobian.scaled(None, scale), scale * self._slope
        factor = hessian.lower is not None and self._algebra.may_factor
        solve, self._scale = self._factored if factor else self._iterated, scale
        step, concave = solve(hessian, jacobian, gradient, scale == 0)
        if step is None or not 0 < max_norm(step := scale * step) < np.inf:
            return [], False
        self._step = self._step if concave else step
        if self._exact and not concave:
            return [step] if -dot(self._slope, step) > self._least_gain(step) else [], False
        # The model gives no length, or a doubtful one: begin where it predicts a plain change.
        bend = abs(dot(step, self._hessian.dot(step)))
        plain = STRIDE * ((self._noise + self._tolerance * self._value) / (bend or np.inf)) ** 0.5
        step = step * max(plain, SMALL / self._relative(step) if concave else 1.0)
        return [step, -step], concave

    def _normal(self, residual: Vector) -> Vector:
        return self._scale * self._solve(-residual)

    def _relative(self, step: Vector) -> float:
        return max_norm(step[: self._model.n] / self._lengths) or ROUNDING

    def _least_gain(self, step: Vector) -> float:
        tolerance, value = self._tolerance, self._value
        if self._relative(step) > tolerance**0.5:
            return self._noise + max(tolerance * min(value, self._unit), ROUNDING**2 * self._unit)
        return self._noise + tolerance * max(value, tolerance * self._unit)

    def _blocked(self, step: Vector, lengths: Vector) -> Mask:
        form, variables = self._form, self._variables
        gaps = np.where(step < 0, variables - form.lower, form.upper - variables)
        moving = abs(step) > NEGLIGIBLE * max_norm(step / lengths) * lengths
        return moving & (gaps < SMALL * abs(step))

    def _moved(self, variables: Vector) -> tuple[Point | None, Vector]:
        variables = clipped(variables, self._form.lower, self._form.upper)
        return self._model.evaluate(variables[: self._model.n]), variables

    def _gain(self, step: Vector) -> tuple[float, Point | None]:
        """At the step's end, brought back to the constraints and charged for what is left."""
        model, found = self._model, self._residuals
        before = model.violation(self._point)
        target: Vector = self._variables + step
        allowed = self._tolerance * found.row_scales + found.row_roundings
        for _ in range(TRIES):
            trial, target = self._moved(target)
            if trial is None:
                break
            after = model.violation(trial)
            charge = dot(abs(self._y), abs(after - before))
            gain = self._point.objective - trial.objective - charge
            if (abs(after) <= allowed).all() and charge <= max(abs(gain) / 2, self._noise):
                return gain, trial
            target = target + self._normal(self._form.residual(trial, target) - self._residual)
        return -np.inf, None

    def _along(self, step: Vector, concave: bool) -> Descent | None:
        """Shorten the step while the model promises a gain, or lengthen it while that grows."""
        slope, bend = dot(self._slope, step), min(0.0, dot(step, self._hessian.dot(step)))
        length, (gain, trial) = 1.0, self._gain(step)
        while not gain > self._noise and length > ROUNDING:
            length /= STRIDE
            if -length * (slope + length * bend / 2) <= self._least_gain(length * step):
                return None
            gain, trial = self._gain(length * step)
        while 1 <= length < 1 / ROUNDING:
            further = self._gain(STRIDE * length * step)
            if not further[0] > gain:
                break
            length, (gain, trial) = STRIDE * length, further
        if trial and gain > self._least_gain(length * step) and self._model.differentiate(trial):
            return Descent("saddle" if concave else "step", trial.sample)
        return None

    def _from_tails(self, tails: Mask) -> Descent | None:
        """Far out on a tail, as of -exp(-x), the model sees nothing of the fall further in."""
        for times in range(1, TRIES if tails.any() else 0):
            gain, trial = self._gain(step := tails * self._variables * (STRIDE**-times - 1))
            if trial and gain > self._least_gain(step) and self._model.differentiate(trial):
                return Descent("saddle", trial.sample)
        return None

    def _less_violated(self) -> Descent | None:
        """Small violations may add up along a chain; and far out, rounding hides a conflict."""
        scales, roundings = self._residuals.row_scales, self._residuals.row_roundings
        residual, tolerance, weights = self._residual, self._tolerance, abs(self._y)
        violation, cost = max_norm(residual / scales), dot(weights, abs(residual))
        value = max(self._value, self._unit)
        if violation <= tolerance**0.5 and (abs(residual) <= roundings).all():
            return None
        step = self._normal(residual)
        is_long = self._relative(step) > tolerance**0.5
        if violation > tolerance**0.5:  # only rounding has excused it
            left = max_norm((residual + self._jacobian.dot(step)) / scales)
            hides = is_long or left > SMALL * violation or cost > COARSEST * value
            return Descent("rounding", None) if hides else None
        is_costly = SMALL * cost > tolerance * value
        trial = self._moved(self._variables + step)[0] if is_long or is_costly else None
        if trial is None:
            return None
        after = abs(self._model.violation(trial))
        share = dot(weights, after) / cost if is_costly else max_norm(after / scales) / violation
        if 2 * share < 1 and self._model.differentiate(trial):
            return Descent("violation", trial.sample)
        return None

    def _factored(
        self, hessian: Hessian, jacobian: SparseMatrix, gradient: Vector, held: Mask
    ) -> tuple[Vector | None, bool]:
        kkt, rows = self._algebra.kkt_solver(), jacobian.row_maxima()
        nothing = np.zeros(gradient.size)
        self._solve = lambda change: (kkt.solve(nothing, change) or (nothing,))[0]
        # Ill-conditioned rows give way to a dual shift, so none comes first.
        for shift, dual_shift in zip(SHIFTS, (0.0, *SHIFTS), strict=False):
            diagonal, dual = held + shift, dual_shift * rows**2 + (rows == 0)
            correct = kkt.factor(hessian, jacobian, diagonal, dual) is Inertia.CORRECT
            if correct and not kkt.has_rounded_pivot(strict=dual_shift == 0):
                break
        matrix = hessian, jacobian, diagonal, dual
        if not correct and (down := negative_curvature(kkt, *matrix, shift)) is not None:
            return down, True
        solution = kkt.solve(-gradient, np.zeros(rows.size))
        return solution[0] if solution else None, False

    def _iterated(
        self, hessian: Hessian, jacobian: SparseMatrix, gradient: Vector, held: Mask
    ) -> tuple[Vector | None, bool]:
        from eqtr._kernels.steps.steihaug import Reason, steihaug

        projector, most = self._algebra.projector(), TRIES**2 if self._exact else TRIES // 2
        projector.factor(jacobian)
        self._solve = projector.least_norm
        # Differences are costly, so they seek a saddle only where symmetry has left no slope.
        suspects = ~held if self._exact else (self._slope == 0) & (self._bounds == 0) & ~held
        for top in (scattered(held.size) * suspects, gradient):
            step, _, reason = steihaug(hessian, projector, top, 1 / ROUNDING, max_iterations=most)
            if reason is Reason.NEGATIVE_CURVATURE:
                return step, True
        return step, False
