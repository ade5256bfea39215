"""Choose the elimination order of a KKT matrix."""

import threading

import numpy as np

from eqtr._interruptible import run_interruptibly
from eqtr._kernels.basics.sparse import SparseMatrix, compress
from eqtr._kernels.ldl.ordering import paired_nodes, supernodes
from eqtr._kernels.ldl.symbolic import Analysis, node_edges
from eqtr._types import Indices

Tree = tuple[Indices, Indices, Indices, Indices]

# Nested dissection takes about as long as this many operations for each node and edge, spread
# over the few factorisations that even a short solve makes.
DISSECTION_COST = 6000
LONG_ORDERING = 100_000  # nodes and edges; a smaller graph is ordered before Ctrl-C is missed
_metis_lock = threading.Lock()  # its random numbers are global


def empty_matrix(rows: int, columns: int) -> SparseMatrix:
    return SparseMatrix(columns, np.zeros(rows + 1, np.intp), np.zeros(0, np.intp), np.zeros(0))


def analyze(hessian: SparseMatrix | None, jacobian: SparseMatrix) -> Analysis:
    """Analyse [H J'; J 0] with a full diagonal. `hessian` is a lower triangle, or None for none."""
    if hessian is None:
        hessian = empty_matrix(jacobian.columns, jacobian.columns)
    node_of, nodes = paired_nodes(hessian, jacobian)
    if nodes == 0:
        start = np.zeros(1, np.intp)
        return Analysis(hessian, jacobian, node_of, (node_of, start, start, node_of))
    graph = compress((nodes, nodes), *node_edges(hessian, jacobian, node_of))[0]
    tree = _order(graph, dissect=False)
    assert tree is not None
    best = Analysis(hessian, jacobian, node_of, tree)
    if best.operations > DISSECTION_COST * (nodes + graph.indices.size):
        tree = _order(graph, dissect=True)
        if tree is not None:
            dissected = Analysis(hessian, jacobian, node_of, tree)
            best = min(best, dissected, key=lambda analysis: analysis.operations)
    return best


def _order(graph: SparseMatrix, *, dissect: bool) -> Tree | None:
    def order() -> Tree | None:
        if not dissect:
            return supernodes(graph, False)
        with _metis_lock:
            return supernodes(graph, True)

    return run_interruptibly(order) if graph.rows + graph.indices.size > LONG_ORDERING else order()
