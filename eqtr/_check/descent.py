# Compiled: see docs/architecture.md.
"""The second-order check: look for a better point than one that passes the first-order check.

There is one beside a saddle point, and at the end of a long Newton step: where stiff terms hide a
soft direction, or small violations add up along a chain of constraints.
"""

from typing import NamedTuple

import numpy as np

from eqtr._kernels.basics.hessian import Hessian
from eqtr._kernels.basics.sparse import SparseMatrix
from eqtr._kernels.basics.vectors import dot, max_norm, norm, product, times
from eqtr._kernels.check.around import largest_move
from eqtr._kernels.check.optimality import Errors
from eqtr._kernels.check.second_order import (
    holding,
    largest_excess,
    rounding,
    scale_and_pressed,
    with_slack_lengths,
)
from eqtr._linalg.curvature import negative_curvature, scattered
from eqtr._linalg.kkt import Algebra, Inertia
from eqtr._model.curvature import Curvature
from eqtr._model.model import Model, Point
from eqtr._model.slack_form import SlackForm
from eqtr._types import EPSILON, Mask, Vector

# Curvatures are relative to each variable's own.
SOFTEST = 1e-12
CONCAVE = 1e-7
LEAST_FALL = 1e-4  # of the tolerance times the least stake
CORNERS = 8  # sets of held bounds that are tried
EXACT_PRODUCTS, DIFFERENCED_PRODUCTS = 50, 4
DIFFERENCE = 1e-4  # of the sizes


class Descent(NamedTuple):
    point: Point  # differentiated
    saddle: bool


class Suspect(NamedTuple):
    """A point that passes the first-order check."""

    point: Point
    multipliers: Vector
    errors: Errors
    origin: Vector  # of the solve, in the user's units


def descent_from(
    model: Model, curvature: Curvature, algebra: Algebra, suspect: Suspect, tolerance: float
) -> Descent | None:
    """A point with a lower Lagrangian or violation, more than sqrt(tolerance) sizes away."""
    return _Search(model, curvature, algebra, suspect, tolerance).run()


class _Search:
    def __init__(
        self,
        model: Model,
        curvature: Curvature,
        algebra: Algebra,
        suspect: Suspect,
        tolerance: float,
    ) -> None:
        point, multipliers, errors, origin = suspect
        self._model, self._algebra = model, algebra
        self._point, self._multipliers = point, multipliers
        self._form = form = SlackForm(model, curvature)
        self._variables, self._jacobian = form.variables(point), form.jacobian(point)
        self._residual = form.residual(point, self._variables)
        self._gradient = self._jacobian.transpose_dot(multipliers, form.pad(point.gradient))
        self._row_sizes, self._origin = product(errors.row_sizes, model.row_scale), origin
        jacobian, equality = point.jacobian, model.equality
        self._sizes = with_slack_lengths(jacobian, model.from_user(errors.sizes), equality, 0.0)
        self._reach = with_slack_lengths(jacobian, model.from_user(errors.reach), equality, 1.0)
        self._short = tolerance**0.5
        self._stake = model.objective_scale * errors.least_stake
        self._row_noise, noise = rounding(
            point.x, point.objective, point.gradient, point.constraints, jacobian, multipliers
        )
        self._least_fall = max(noise, LEAST_FALL * tolerance * self._stake)
        self._hessian, self._products = (
            (self._differenced_hessian(), DIFFERENCED_PRODUCTS)
            if curvature.is_quasi_newton
            else (form.hessian(point, multipliers), EXACT_PRODUCTS)
        )

    def _unmoved(self) -> Mask:
        come = abs(self._point.x - self._model.from_user(self._origin))
        return self._form.pad(1.0 * (come <= 1e-6 * self._reach[: come.size])) > 0

    def run(self) -> Descent | None:
        form, lower, reach = self._form, self._hessian.lower, self._reach
        bends = None if lower is None else Hessian(form.size, lower.magnitudes()).dot(reach)
        self._scale, pressed = scale_and_pressed(
            self._variables, form.lower, form.upper, self._gradient, reach, bends, self._stake
        )
        waiting = [pressed]
        for _ in range(CORNERS):
            if not waiting:
                break
            held = waiting.pop()
            direction, concave = self._direction(held)
            if direction is None:
                continue
            for step in (direction, -direction) if concave else (direction,):
                found = self._along_curve(step) if concave else self._along_newton(step)
                if found is not None and self._model.differentiate(found):
                    return Descent(found, concave)
                # A bound without a multiplier may be left, but not crossed.
                if (concave or self._is_long(step)) and (blocked := self._blocked(step)).any():
                    waiting.append(held | blocked)
        return None

    def _differenced_hessian(self) -> Hessian:
        model, form, point = self._model, self._form, self._point
        gradient = self._gradient[: model.n]
        lengths = DIFFERENCE * np.where(self._unmoved(), self._reach, self._sizes)[: model.n]

        def differenced(vector: Vector) -> Vector:
            """What a bound keeps from stepping forwards steps backwards."""
            length, total = 1 / (max_norm(vector[: model.n] / lengths) or np.inf), np.zeros(model.n)
            step = length * vector[: model.n]
            fits = (model.lower <= point.x + step) & (point.x + step <= model.upper)
            for sign, part in ((1, step * fits), (-1, -step * ~fits)):
                x = np.minimum(np.maximum(point.x + part, model.lower), model.upper)
                near = model.evaluate(x) if part.any() else None
                if near is not None and model.differentiate(near):
                    total += (
                        sign / length * (near.lagrangian_gradient(self._multipliers) - gradient)
                    )
            return form.pad(total)

        return Hessian(form.size, product=differenced)

    def _direction(self, held: Mask) -> tuple[Vector | None, bool]:
        """Newton's step, or a direction of negative curvature (True), with these variables held."""
        scale, diagonal = holding(self._scale, held, SOFTEST)
        hessian, jacobian = self._hessian.scaled(scale), self._jacobian.scaled(None, scale)
        if hessian.lower is not None and self._algebra.may_factor:
            direction, concave = self._factored(hessian, jacobian, scale, diagonal)
        else:
            direction, concave = self._iterated(hessian, jacobian, scale)
        return None if direction is None else product(scale, direction), concave

    def _factored(
        self, hessian: Hessian, jacobian: SparseMatrix, scale: Vector, diagonal: Vector
    ) -> tuple[Vector | None, bool]:
        kkt, rows = self._algebra.kkt_solver(), jacobian.row_maxima()
        # Softness keeps the pivots of dependent rows above rounding.
        inertia = kkt.factor(hessian, jacobian, diagonal, (rows == 0).astype(float))
        if inertia is not Inertia.CORRECT or kkt.has_rounded_pivot(strict=True):
            squares = np.where(rows > 0, rows, 1.0) ** 2
            # Ill-conditioned rows give way to it, and may feign a saddle: so the least comes first.
            for softness in (1e-14 * squares, 1e-11 * squares):
                inertia = kkt.factor(hessian, jacobian, diagonal, softness)
                if inertia is Inertia.CORRECT and not kkt.has_rounded_pivot():
                    break
            if inertia is not Inertia.CORRECT:
                direction = negative_curvature(kkt, hessian, jacobian, diagonal, softness, CONCAVE)
                if direction is not None:
                    return direction, True
                inertia = kkt.factor(hessian, jacobian, diagonal + 2 * CONCAVE, softness)
        if inertia is not Inertia.CORRECT:
            return None, False
        descent = times(-1, product(scale, self._gradient))
        solution = kkt.solve(descent, times(-1, self._residual))
        return solution and solution[0], False

    def _iterated(
        self, hessian: Hessian, jacobian: SparseMatrix, scale: Vector
    ) -> tuple[Vector | None, bool]:
        from eqtr._kernels.steps.steihaug import Reason, steihaug

        projector = self._algebra.projector()
        projector.factor(jacobian)
        gradient, free = scale * self._gradient, scale > 0
        # Differences are costly, so they look only where symmetry has kept a variable at its start.
        suspects = free if self._products == EXACT_PRODUCTS else free & self._unmoved()
        if suspects.any():
            start = scattered(free.size) * suspects
            step, _, reason = steihaug(
                hessian, projector, start, 1e30, max_iterations=self._products
            )
            if reason is Reason.NEGATIVE_CURVATURE:
                return step, True
        radius = norm((self._reach / self._scale)[free])
        step = steihaug(hessian, projector, gradient, radius, None, None, 1e-6, self._products)[0]
        return step + projector.least_norm(-self._residual), False

    def _is_long(self, step: Vector) -> bool:
        n = self._model.n
        return largest_move(step[:n], None, self._sizes[:n]) > self._short

    def _blocked(self, step: Vector) -> Mask:
        """The variables that meet a bound within a thousandth of a step as long as the reach."""
        form, step = self._form, step / max(max_norm(step / self._reach), 1e-300)
        gaps = np.where(step < 0, self._variables - form.lower, form.upper - self._variables)
        return (gaps < 1e-3 * abs(step)) & (abs(step) > 1e-6 * self._reach)

    def _trial(self, step: Vector) -> tuple[Point, float, Vector] | None:
        """The step's end, the change of the Lagrangian, and the residual there."""
        form, point = self._form, self._point
        moved = np.minimum(np.maximum(self._variables + step, form.lower), form.upper)
        # Cut off by a bound, the step would leave the constraints.
        drift = self._jacobian.dot(moved - self._variables - step)
        allowed = 1e-3 * self._jacobian.magnitudes().dot(abs(step)) + self._row_noise
        trial = (
            self._model.evaluate(moved[: point.x.size]) if (abs(drift) <= allowed).all() else None
        )
        if trial is None:
            return None
        residual = form.residual(trial, moved)
        change = trial.objective - point.objective
        return trial, change + dot(self._multipliers, residual - self._residual), residual

    def _along_newton(self, step: Vector) -> Point | None:
        if not self._is_long(step):
            return None
        step = step / max(1.0, max_norm(step / self._reach))
        violation = self._violation(self._residual)
        for length in (1.0, 0.1, 0.01, 0.001):
            slope = length * dot(self._gradient, step)
            repairs = length == 1 and violation > EPSILON  # a row whose terms vanish has no noise
            if not self._is_long(length * step) or not (repairs or slope < -self._least_fall):
                break
            if (found := self._trial(length * step)) is not None:
                trial, change, residual = found
                if 2 * slope <= change < min(-self._least_fall, 0.1 * slope):
                    return trial
                if repairs and self._violation(residual) < 0.5 * violation:
                    return trial
        return None

    def _violation(self, residual: Vector) -> float:
        return largest_excess(residual, self._row_noise, self._row_sizes)

    def _along_curve(self, direction: Vector) -> Point | None:
        """The longest step over which the Lagrangian falls as its curvature says."""
        direction = direction / max_norm(direction / self._reach)
        curvature = 0.5 * dot(direction, self._hessian.dot(direction))
        if not curvature < 0:
            return None
        # The reach of a variable that has never moved is a guess, and may be too short to tell.
        first = min(max(0.1, (100 * self._least_fall / -curvature) ** 0.5), 1e10)
        for length in first * 0.1 ** np.arange(8):
            expected = curvature * length**2
            if expected > -self._least_fall:
                break
            found = self._trial(length * direction)
            if found is not None and 2 * expected <= found[1] <= 0.5 * expected:
                return self._furthest(length * direction, *found[:2])
        return None

    def _furthest(self, step: Vector, trial: Point, change: float) -> Point:
        """Lengthen the step while the fall keeps up, so that the method does not stop at once."""
        for growth in 4.0 ** np.arange(1, 12):
            found = self._trial(growth * step) if max_norm(step / self._reach) > 0.05 else None
            if found is None or not found[1] <= 0.5 * growth**2 * change:
                break
            trial = found[0]
        return trial
