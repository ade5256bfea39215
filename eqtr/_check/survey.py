# Compiled: see docs/architecture.md.
"""The slopes around a point, which show the size of a function that is flat at it."""

import numpy as np

from eqtr._functions.evaluator import Evaluator
from eqtr._functions.probes import nearby_sample
from eqtr._functions.sample import Sample
from eqtr._kernels.basics.vectors import filled, stepped, times
from eqtr._kernels.check.around import largest_move, lower_to, slope_table
from eqtr._types import Vector

DISTANCES = (1e-1, 1e-3, 1e-5, 1e-7)  # of the sizes
STEEPER = 1e4  # how much more a quartic shows at one of those distances than at the next
LOST_DIGITS = 1e-11  # noise, over the terms that it is in
TAME = 30.0  # slopes that stay within this factor of the centre's need no closer look


class Survey:
    def __init__(self, centre: Sample, multipliers: Vector, sizes: Vector) -> None:
        self._centre, self._multipliers, self._sizes = centre, multipliers, sizes
        self.surroundings = filled(2 * sizes.size + multipliers.size, 0.0)  # a `slope_table`
        self.probes = 0

    def covers(self, sample: Sample, sizes: Vector) -> bool:
        near = largest_move(sample.x, self._centre.x, sizes) <= 0.1
        return near and largest_move(sizes, self._sizes, sizes) <= 0.5

    def probe(self, evaluator: Evaluator) -> None:
        """Look in one more direction. A wall, such as an exponential's, must not set the size."""
        self.probes += 1
        centre, found = self._centre, None
        forces = centre.jacobian.transpose_dot(self._multipliers)
        tame = slope_table(abs(centre.gradient), abs(forces), centre.jacobian, self._sizes, 1.0)
        tame *= TAME
        for distance in DISTANCES:
            seen = self._look(evaluator, forces, distance)
            if seen is None:
                continue
            found, seen = (seen, None) if found is None else (found, seen)
            if not lower_to(found, tame, seen, STEEPER):
                break
        if found is not None:
            self.surroundings = np.maximum(self.surroundings, found) if self.probes > 1 else found

    def _look(self, evaluator: Evaluator, forces: Vector, distance: float) -> Vector | None:
        centre, sizes = self._centre, self._sizes
        near = nearby_sample(evaluator, centre, times(distance, sizes), self.probes)
        if near is None:
            return None
        objective = stepped(near.gradient, -1.0, centre.gradient)
        others = stepped(near.jacobian.transpose_dot(self._multipliers), -1.0, forces)
        return slope_table(objective, others, near.jacobian, sizes, 1 / distance)


def slope_noise(
    evaluator: Evaluator, centre: Sample, multipliers: Vector, sizes: Vector
) -> Vector | None:
    """A bound on the noise in the Lagrangian's gradient, if it is far above double precision's."""
    from eqtr._derivatives.differences import Differences
    from eqtr._derivatives.first_differences import MARGIN
    from eqtr._derivatives.noise import measure_noise

    def slopes(sample: Sample | None) -> Vector:
        if sample is None:
            return np.full(sizes.size, np.nan)
        return np.where(sizes > 0, sample.gradient + sample.jacobian.transpose_dot(multipliers), 0)

    level, span = measure_noise(
        Differences(evaluator.limits.lower, evaluator.limits.upper),
        lambda points: [slopes(evaluator.whole_sample(x, aside=True)) for x in points],
        centre.x,
        slopes(centre),
        1e-3 * sizes,
        guessed=False,
    )
    jacobian = centre.jacobian.magnitudes()
    terms = abs(centre.gradient) + jacobian.transpose_dot(abs(multipliers)) + 100 * span
    shares = (level / terms)[terms > 0]
    return MARGIN * level if shares.size and np.median(shares) > LOST_DIGITS else None
