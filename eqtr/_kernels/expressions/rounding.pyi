from eqtr._kernels.expressions.graph import Graph
from eqtr._types import Vector

def error_bounds(graph: Graph, leaves: Vector, unit: float) -> Vector: ...
