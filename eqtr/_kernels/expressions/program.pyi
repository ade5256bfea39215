from numpy.typing import ArrayLike

from eqtr._types import Vector

class Program:
    def run(
        self,
        x: ArrayLike,
        parameters: ArrayLike,
        weights: ArrayLike | None = None,
        other: Program | None = None,
        other_weights: ArrayLike | None = None,
    ) -> Vector: ...
