from eqtr._types import Indices, Mask, Vector

class Box:
    size: int
    count: int
    index: Indices
    sign: Vector
    bound: Vector
    def __init__(self, lower: Vector, upper: Vector) -> None: ...
    def gaps(self, variables: Vector, least: float = ...) -> Vector: ...
    def following(self, earlier: Box, variables: Vector, gaps: Vector, first: int) -> Vector: ...
    def near(self, gaps: Vector, share: float) -> Mask | None: ...
    def bound_multipliers(self, duals: Vector) -> Vector: ...
    def duals(self, bound_multipliers: Vector) -> Vector: ...
    def value(self, gaps: Vector) -> float: ...
    def gradient(
        self, gradient: Vector, gaps: Vector, barrier: float, excess: Vector | None = None
    ) -> Vector: ...
    def curvature(self, gaps: Vector, duals: Vector) -> Vector: ...
    def longest_step(self, gaps: Vector, step: Vector, fraction: float) -> float: ...
    def survey(
        self,
        variables: Vector,
        gaps: Vector,
        gradient: Vector,
        step: Vector,
        barrier: float,
        fraction: float,
    ) -> tuple[float, float, float, float]: ...
    def advance(
        self, variables: Vector, gaps: Vector, step: Vector, length: float
    ) -> tuple[Vector, Vector]: ...
    def reset_slacks(
        self, variables: Vector, gaps: Vector, values: Vector, shares: Vector
    ) -> None: ...
    def advance_duals(
        self,
        gaps: Vector,
        duals: Vector,
        step: Vector,
        new_gaps: Vector,
        barrier: float,
        fraction: float,
        excess: Vector | None = None,
    ) -> Vector: ...
    def affine_step(
        self, gaps: Vector, duals: Vector, step: Vector
    ) -> tuple[float, float, float, Vector]: ...
    def centring(
        self,
        gaps: Vector,
        duals: Vector,
        step: Vector,
        barrier: float,
        length: float,
        excess: Vector | None = None,
    ) -> Vector: ...
    def errors(
        self,
        lagrangian_gradient: Vector,
        gaps: Vector,
        duals: Vector,
        lengths: Vector | None = None,
    ) -> tuple[float, float, float, float]: ...

def longer(length: float) -> float: ...
def relative_size(step: Vector, variables: Vector) -> float: ...
