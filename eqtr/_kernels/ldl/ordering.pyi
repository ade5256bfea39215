import numpy as np
from numpy.typing import NDArray

from eqtr._kernels.ldl.graph import Graph

def minimum_degree(graph: Graph) -> NDArray[np.int32] | None: ...
