import numpy as np
from numpy.typing import NDArray

from eqtr._kernels.ldl.graph import Graph

class Tree:
    operations: float
    def __init__(self, graph: Graph, order: NDArray[np.int32]) -> None: ...
