"""The slopes around a point, which show the size of a function that is flat at it."""

import numpy as np

from eqtr._derivatives.differences import Differences
from eqtr._derivatives.first_differences import MARGIN
from eqtr._derivatives.noise import measure_noise
from eqtr._functions.evaluator import Evaluator
from eqtr._functions.probes import nearby_sample
from eqtr._functions.sample import Sample
from eqtr._kernels.check.optimality import Surroundings
from eqtr._kernels.check.sizes import row_terms
from eqtr._types import Vector

DISTANCES = (1e-1, 1e-3, 1e-5, 1e-7)  # of the sizes
STEEPER = 1e4  # how much more a quartic shows at one of those distances than at the next
LOST_DIGITS = 1e-11  # noise, over the terms that it is in
TAME = 30.0  # slopes that stay within this factor of the centre's need no closer look


class Survey:
    def __init__(self, centre: Sample, multipliers: Vector, sizes: Vector) -> None:
        self._centre, self._multipliers, self._sizes = centre, multipliers, sizes
        self._found = np.zeros(2 * sizes.size + multipliers.size)
        self.surroundings = Surroundings(*np.split(self._found, [sizes.size, 2 * sizes.size]))
        self.probes = 0

    def covers(self, sample: Sample, sizes: Vector) -> bool:
        moved = abs(sample.x - self._centre.x)
        return bool((np.maximum(10 * moved, 2 * abs(sizes - self._sizes)) <= sizes).all())

    def probe(self, evaluator: Evaluator) -> None:
        """Look in one more direction. A wall, such as an exponential's, must not set the size."""
        self.probes += 1
        centre, y, found = self._centre, self._multipliers, None
        forces = centre.jacobian.transpose_dot(y)
        slopes, rows = abs(centre.gradient), row_terms(centre.jacobian, self._sizes)
        tame = TAME * np.concatenate([slopes, slopes + abs(forces), rows])
        for distance in DISTANCES:
            near = nearby_sample(evaluator, centre, distance * self._sizes, self.probes)
            if near is None:
                continue
            objective = near.gradient - centre.gradient
            lagrangian = objective + near.jacobian.transpose_dot(y) - forces
            changes = abs(np.concatenate([objective, lagrangian])) / distance
            seen = np.nan_to_num(np.concatenate([changes, row_terms(near.jacobian, self._sizes)]))
            bound = tame if found is None else np.maximum(tame, STEEPER * seen)
            settled = ((seen if found is None else found) <= bound).all()
            found = seen if found is None else np.minimum(found, bound)
            if settled:
                break
        if found is not None:
            np.maximum(self._found, found, out=self._found)


def slope_noise(
    evaluator: Evaluator, centre: Sample, multipliers: Vector, sizes: Vector
) -> Vector | None:
    """A bound on the noise in the Lagrangian's gradient, if it is far above double precision's."""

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
    jacobian = centre.jacobian.with_values(abs(centre.jacobian.values))
    terms = abs(centre.gradient) + jacobian.transpose_dot(abs(multipliers)) + 100 * span
    shares = (level / terms)[terms > 0]
    return MARGIN * level if shares.size and np.median(shares) > LOST_DIGITS else None
