from collections.abc import Callable

from eqtr._kernels.basics.sparse import SparseMatrix
from eqtr._types import Vector

class Hessian:
    size: int
    lower: SparseMatrix | None
    diagonal: Vector | None
    basis: Vector | None
    weights: Vector | None
    product: Callable[[Vector], Vector] | None
    def __init__(
        self,
        size: int,
        lower: SparseMatrix | None = None,
        diagonal: Vector | None = None,
        basis: Vector | None = None,
        weights: Vector | None = None,
        product: Callable[[Vector], Vector] | None = None,
    ) -> None: ...
    def dot(self, vector: Vector) -> Vector: ...
    def plus_diagonal(self, diagonal: Vector) -> Hessian: ...
    def scaled(self, scale: Vector) -> Hessian: ...
