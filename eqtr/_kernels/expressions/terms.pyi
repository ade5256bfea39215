import numpy as np
from numpy.typing import NDArray

from eqtr._kernels.expressions.graph import Graph

class Terms: ...

def split(graph: Graph, outputs: NDArray[np.intc]) -> Terms: ...
