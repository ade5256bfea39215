import numpy as np
from numpy.typing import NDArray

from eqtr._kernels.ldl.graph import Graph

def through_cholmod(graph: Graph, dissect: bool) -> NDArray[np.int32] | None: ...
