"""How far rounding may move a graph's values: a running error bound."""

from libc.math cimport fabs, fmax

from eqtr._kernels.common cimport require_length
from eqtr._kernels.expressions cimport operations as op
from eqtr._kernels.expressions.graph cimport Graph, Node

import numpy as np


def error_bounds(Graph graph not None, const double[::1] leaves, double unit):
    """For each node, if the leaves and every operation have the relative error `unit`.

    The leaves are the variables, then the parameters.
    """
    require_length(leaves.shape[0], graph.variable_count + graph.parameter_count)
    cdef double[::1] values = np.empty(graph.nodes.count), errors = np.zeros(graph.nodes.count)
    cdef const double *tables = graph.tables.reals()
    cdef Node *node
    cdef double a, b, error
    cdef int k, code
    for k in range(graph.nodes.count):
        node = graph.node(k)
        code = node.operation
        if code == op.OP_CONSTANT or code == op.OP_EXPONENT:
            values[k] = graph.number(k) if code == op.OP_CONSTANT else 0.5 * node.left
            continue
        if op.is_leaf(code):
            values[k] = leaves[k]
        else:
            a, b = values[node.left], values[node.right]
            values[k] = op.operate(code, a, b, tables)
            # `fmax` drops the NaN of a move that leaves the domain.
            error = errors[node.left]
            if error > 0:
                errors[k] += fmax(fabs(op.operate(code, a + error, b, tables) - values[k]), 0)
            error = errors[node.right]
            if error > 0 and not op.is_unary(code):
                errors[k] += fmax(fabs(op.operate(code, a, b + error, tables) - values[k]), 0)
        if not op.is_flat(code):
            errors[k] += unit * fabs(values[k])
    return errors.base
