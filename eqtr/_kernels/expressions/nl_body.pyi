import numpy as np
from numpy.typing import NDArray

from eqtr._kernels.expressions.graph import Graph
from eqtr._kernels.expressions.nl_tokens import Tokens
from eqtr._types import Vector

class Body:
    x0: Vector
    duals: Vector | None
    bounds: Vector
    constraint_bounds: Vector
    suffixes: dict[tuple[str, int], Vector]
    calls: list[tuple[bytes, list[int | bytes], int, int]]
    maximize: bool
    graph: Graph
    objective: int
    constraints: NDArray[np.intc]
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
    def listed_entries(self) -> tuple[NDArray[np.intc], NDArray[np.intc]]: ...
