"""Choose the elimination order of a KKT matrix."""

import threading
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from eqtr._interruptible import run_interruptibly
from eqtr._kernels.basics.sparse import SparseMatrix, empty_matrix
from eqtr._kernels.ldl.graph import Graph
from eqtr._kernels.ldl.ldl import LDL
from eqtr._kernels.ldl.ordering import minimum_degree
from eqtr._kernels.ldl.symbolic import Analysis
from eqtr._kernels.ldl.tree import Tree

Order = NDArray[np.int32] | None

# Nested dissection takes about as long as this many operations for each node and edge, spread
# over the few factorisations that even a short solve makes.
DISSECTION_COST = 6000
LONG_ORDERING = 100_000  # nodes and edges; a smaller graph is ordered before Ctrl-C is missed
_metis_lock = threading.Lock()  # its random numbers are global


class FactorSlot:
    """Holds a solver's factors, so that another solver can free them through a weak reference."""

    def __init__(self, threshold: float) -> None:
        self.ldl: LDL | None = None
        self.threshold = threshold  # for pivots, which the next factors take over

    def release(self) -> None:
        if self.ldl is not None:
            self.threshold, self.ldl = self.ldl.threshold, None


def analyze(hessian: SparseMatrix | None, jacobian: SparseMatrix) -> Analysis:
    """Analyse [H J'; J 0] with a full diagonal. `hessian` is a lower triangle, or None for none."""
    if hessian is None:
        hessian = empty_matrix(jacobian.columns, jacobian.columns)
    return Analysis(_best_tree(Graph(hessian, jacobian)))


def _best_tree(graph: Graph) -> Tree:
    size = graph.nodes + graph.edges
    order = _run(minimum_degree, graph)
    if order is None:
        order = _run(partial(_through_cholmod, dissect=False), graph)
    assert order is not None
    best = Tree(graph, order)
    if best.operations > DISSECTION_COST * size:
        order = _run(partial(_through_cholmod, dissect=True), graph)
        if order is not None and (other := Tree(graph, order)).operations < best.operations:
            return other
    return best


def _run(ordering: Callable[[Graph], Order], graph: Graph) -> Order:
    long = graph.nodes + graph.edges > LONG_ORDERING
    return run_interruptibly(partial(ordering, graph)) if long else ordering(graph)


def _through_cholmod(graph: Graph, *, dissect: bool) -> Order:
    from eqtr._kernels.ldl.dissection import through_cholmod

    with _metis_lock:
        return through_cholmod(graph, dissect)
