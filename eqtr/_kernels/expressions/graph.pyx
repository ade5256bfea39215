"""A graph of scalar operations, which a reader or a tracer builds."""

cimport cython
from libc.math cimport NAN, fabs, floor, fmax
from libc.string cimport memcpy

from eqtr._kernels.basics.common cimport require_length
from eqtr._kernels.expressions cimport operations as op

import numpy as np

cdef enum:
    LARGEST_EXPONENT = 16  # up to this, whole and half powers become products

OPERATIONS = {
    op.operation_name(code).decode().lower(): code for code in range(op.OP_ADD, op.OP_AFFINE)
}


@cython.final
cdef class Graph:
    """Nodes are numbered: the variables, the parameters, then each after its operands.

    Constants are folded as it grows, and so are products with 0 and 1.
    """

    def __cinit__(self, int variable_count, int parameter_count=0):
        cdef int k
        self.variable_count, self.parameter_count = variable_count, parameter_count
        self.nodes = Stack(sizeof(Node))
        self.numbers, self.tables = Stack(sizeof(double)), Stack(sizeof(double))
        for k in range(variable_count):
            self.add_node(op.OP_VARIABLE, k, 0)
        for k in range(parameter_count):
            self.add_node(op.OP_PARAMETER, k, 0)

    def __reduce__(self):
        state = self.nodes.array(np.intc), self.numbers.array(float), self.tables.array(float)
        return Graph, (self.variable_count, self.parameter_count), (tuple(OPERATIONS), *state)

    def __setstate__(self, state):
        cdef Stack stack
        cdef const unsigned char[::1] content
        if state[0] != tuple(OPERATIONS):
            raise ValueError("This problem was pickled by another version of eqtr.")
        stacks = self.nodes, self.numbers, self.tables
        for stack, array in zip(stacks, state[1:], strict=True):
            content = array.astype(array.dtype.newbyteorder("="), copy=False).view(np.uint8)
            stack.fill(content.shape[0] // stack.item_size, 0)
            if stack.count:
                memcpy(stack.data, &content[0], stack.count * stack.item_size)

    def constants(self, const double[:] values):
        cdef Py_ssize_t k
        cdef int[::1] nodes = np.empty(values.shape[0], np.intc)
        for k in range(values.shape[0]):
            nodes[k] = self.constant(values[k])
        return nodes.base

    def constant_values(self, const int[:] nodes):
        """The nodes' values if all are constants, and otherwise None."""
        self.check(nodes)
        cdef double[::1] values = np.empty(nodes.shape[0])
        for k in range(nodes.shape[0]):
            if self.node(nodes[k]).operation != op.OP_CONSTANT:
                return None
            values[k] = self.number(nodes[k])
        return values.base

    def apply(self, str name, const int[:] left, const int[:] right):
        """One operation on each pair. A unary one ignores `right`."""
        cdef int operation = OPERATIONS[name]
        require_length(right.shape[0], left.shape[0])
        self.check(left)
        self.check(right)
        cdef Py_ssize_t k
        cdef int[::1] nodes = np.empty(left.shape[0], np.intc)
        for k in range(left.shape[0]):
            if k and left[k] == left[k - 1] and right[k] == right[k - 1]:
                nodes[k] = nodes[k - 1]
            elif op.is_unary(operation):
                nodes[k] = self.unary(operation, left[k])
            else:
                nodes[k] = self.binary(operation, left[k], right[k])
        return nodes.base

    def apply_one(self, str name, int left, int right):
        """`apply` for one pair, without the cost of arrays."""
        cdef int operation = OPERATIONS[name]
        if not (0 <= left < self.nodes.count and 0 <= right < self.nodes.count):
            raise ValueError("A node is not in the graph.")
        if op.is_unary(operation):
            return self.unary(operation, left)
        return self.binary(operation, left, right)

    def one_constant(self, double value):
        return self.constant(value)

    def accumulate(self, str name, const int[:] nodes, Py_ssize_t length):
        """The running results of a binary operation, along each run of `length` nodes."""
        cdef int operation = OPERATIONS[name]
        self.check(nodes)
        cdef Py_ssize_t k
        cdef int[::1] results = np.array(nodes, np.intc)
        for k in range(nodes.shape[0] if length > 0 else 0):
            if k % length:
                results[k] = self.binary(operation, results[k - 1], nodes[k])
        return results.base

    def weighted_sums(
        self, const Py_ssize_t[::1] starts, const int[:] nodes, const double[:] weights
    ):
        """The sums of weights * nodes from each start to the next, as in a CSR matrix."""
        require_length(weights.shape[0], nodes.shape[0])
        self.check(nodes)
        cdef int term, zero = self.constant(0)
        cdef Py_ssize_t row, k
        cdef int[::1] sums = np.full(starts.shape[0] - 1, zero, np.intc)
        for row in range(sums.shape[0]):
            for k in range(max(starts[row], 0), min(starts[row + 1], nodes.shape[0])):
                if weights[k] != 0:
                    term = self.binary(op.OP_MULTIPLY, self.constant(weights[k]), nodes[k])
                    sums[row] = self.binary(op.OP_ADD, sums[row], term)
        return sums.base

    def table(self, knots, values):
        """The second operand of "look_up": a step function, with one value more than knots."""
        require_length(len(values), len(knots) + 1)
        cdef int node = self.constant(self.tables.count)
        for number in (len(knots), *knots, *values):
            self.tables.push_real(number)
        return node

    cdef int check(self, const int[:] nodes) except -1:
        for k in range(nodes.shape[0]):
            if not 0 <= nodes[k] < self.nodes.count:
                raise ValueError("A node is not in the graph.")
        return 0

    cdef int add_node(self, int operation, int left, int right) except -1:
        (<Node *>self.nodes.grow(1))[0] = Node(operation, left, right)
        return self.nodes.count - 1

    cdef int constant(self, double value) except -1:
        self.numbers.push_real(value)
        return self.add_node(op.OP_CONSTANT, self.numbers.count - 1, 0)

    cdef int unary(self, int operation, int operand) except -1:
        if self.node(operand).operation == op.OP_CONSTANT:
            return self.constant(op.operate(operation, self.number(operand), 0, NULL))
        return self.add_node(operation, operand, operand)

    cdef int binary(self, int operation, int left, int right) except -1:
        cdef bint left_known = self.node(left).operation == op.OP_CONSTANT
        cdef bint right_known = self.node(right).operation == op.OP_CONSTANT
        cdef double a = self.number(left) if left_known else NAN
        cdef double b = self.number(right) if right_known else NAN
        if left_known and right_known:
            return self.constant(op.operate(operation, a, b, self.tables.reals()))
        if operation == op.OP_ADD or operation == op.OP_SUBTRACT:
            if b == 0:
                return left
            if a == 0 and operation == op.OP_ADD:
                return right
        elif operation == op.OP_MULTIPLY or operation == op.OP_GUARDED_MULTIPLY:
            if a == 0 or b == 1:
                return left
            if b == 0 or a == 1:
                return right
            if left == right:
                return self.unary(op.OP_SQUARE, left)
        elif operation == op.OP_DIVIDE:
            if a == 0 or b == 1:
                return left
        elif operation == op.OP_POWER:
            if fabs(b) <= LARGEST_EXPONENT and 2 * b == floor(2 * b):
                return self.power(left, b)
        elif (operation == op.OP_WHEN or operation == op.OP_UNLESS) and a == a:
            return right if (a != 0) == (operation == op.OP_WHEN) else self.constant(0)
        return self.add_node(operation, left, right)

    cdef int power(self, int base, double exponent) except -1:
        if exponent == 0:
            return self.constant(1)
        if exponent == 1:
            return base
        if exponent == 2 or exponent == 0.5:
            return self.unary(op.OP_SQUARE if exponent == 2 else op.OP_SQRT, base)
        cdef int halves = self.add_node(op.OP_EXPONENT, <int>(2 * exponent), 0)
        return self.add_node(op.OP_POWER, base, halves)


def error_bounds(Graph graph not None, const double[::1] leaves, double unit):
    """How far each node may move, if the leaves and every operation have the relative error `unit`.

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
