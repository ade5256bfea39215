from eqtr._types import Vector

def give_way(
    widths: Vector, barrier: float, multipliers: Vector, residual: Vector
) -> tuple[Vector, Vector]: ...
