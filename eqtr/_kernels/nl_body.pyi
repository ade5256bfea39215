from eqtr._kernels.nl_tokens import Tokens
from eqtr._types import Vector

class Body:
    x0: Vector
    duals: Vector | None
    bounds: Vector
    constraint_bounds: Vector
    maximize: bool
    definitions: list[tuple[bytes, list[tuple[int, int]], int, int]]
    compared: set[int]
    def __init__(
        self,
        tokens: Tokens,
        n: int,
        m: int,
        objectives: int,
        defined: int,
        jacobian_size: int,
        gradient_size: int,
    ) -> None: ...
    def functions(self) -> tuple[bytes, list[tuple[int, int]]]: ...
