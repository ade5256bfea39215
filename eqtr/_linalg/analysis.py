"""Choose the elimination order of a KKT matrix."""

import threading
from collections.abc import Callable
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from eqtr._interruptible import run_interruptibly
from eqtr._kernels.basics.sparse import SparseMatrix
from eqtr._kernels.ldl.graph import Graph
from eqtr._kernels.ldl.ordering import minimum_degree, through_cholmod
from eqtr._kernels.ldl.symbolic import Analysis
from eqtr._kernels.ldl.tree import Tree

Order = TypeVar("Order")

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
    return Analysis(_best_tree(Graph(hessian, jacobian)))


def _best_tree(graph: Graph) -> Tree:
    size = graph.nodes + graph.edges

    def run(call: Callable[[], Order]) -> Order:
        return run_interruptibly(call) if size > LONG_ORDERING else call()

    def dissect() -> NDArray[np.int32] | None:
        with _metis_lock:
            return through_cholmod(graph, True)

    best = Tree(graph, run(lambda: minimum_degree(graph)))
    if best.operations > DISSECTION_COST * size and (order := run(dissect)) is not None:
        best = min(best, Tree(graph, order), key=lambda tree: tree.operations)
    return best
