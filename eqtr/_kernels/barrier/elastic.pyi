from eqtr._types import Vector

def regularised_rows(
    widths: Vector, barrier: float, multipliers: Vector, residual: Vector
) -> tuple[Vector, Vector]: ...
