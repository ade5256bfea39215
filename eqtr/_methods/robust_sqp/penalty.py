"""The penalty parameter of (2.1), and the reduction that a step is predicted to bring."""

from typing import NamedTuple

from eqtr._kernels.basics.hessian import Hessian
from eqtr._kernels.basics.vectors import dot, max_norm, norm
from eqtr._linalg.qp.program import Solution
from eqtr._methods.robust_sqp.subproblems import FirstStep, Subproblems
from eqtr._types import EPSILON

CUTS = 50  # after these the penalty only grows, as the theory needs


class Prediction(NamedTuple):
    gain: float  # in the linearised violation
    reduction: float  # of P: Pred, from (2.15)
    rounding: float  # of P


class Penalty:
    def __init__(self) -> None:
        self.value, self._cuts_left = 1.0, CUTS

    def update(
        self,
        here: Subproblems,
        hessian: Hessian,
        first: FirstStep,
        solution: Solution,
        *,
        may_cut: bool,
    ) -> Prediction:
        """Step 2."""
        point, step, gain = here.point, solution.step, here.gain(solution.step)
        cost = dot(step, point.gradient + 0.5 * hessian.dot(step))
        if may_cut and gain >= 0.1 * here.violation - here.noise:
            self._cut(here, solution, 2 * cost / gain if gain > here.noise else 0.0)
        penalty = self.value
        if gain > here.noise:
            # psi(0) - psi(d1), and no less than Lemma 3.1 promises of an exact d1.
            fall = penalty * first.gain - 0.5 * dot(first.step, hessian.dot(first.step))
            wanted = 0.5 * first.tau * max(fall, 0.5 * penalty * first.gain)
            if penalty * gain - cost < wanted:  # (2.18)
                penalty = max(2 * penalty, (wanted + cost) / gain, 2 * cost / gain)  # (2.19)
        self.value = penalty
        terms = 10 * abs(point.objective) + dot(abs(point.gradient), abs(point.x))
        return Prediction(gain, penalty * gain - cost, EPSILON * terms + penalty * here.noise)

    def _cut(self, here: Subproblems, solution: Solution, needed: float) -> None:
        """A penalty far above the multipliers would make the steps crawl along the constraints."""
        slope = max_norm(here.point.gradient)
        needed = max(needed, norm(solution.multipliers / here.weights), min(1.0, slope), 1e-10)
        needed = max(needed, slope / (here.steepness or 1.0))
        if self._cuts_left and self.value > 10 * needed:
            self.value, self._cuts_left = max(2 * needed, self.value / 100), self._cuts_left - 1
