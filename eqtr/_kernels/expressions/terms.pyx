"""Split a graph's outputs into linear combinations of small terms, and group those by shape.

A node that is large and shared, or too large to be part of a term, is cut out as an intermediate.
A term that uses no intermediate and belongs to one row is terminal: it needs no chain rule beyond
its own shape.
"""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport isfinite
from libc.string cimport memcmp, memcpy

from eqtr._kernels.expressions cimport operations as op
from eqtr._kernels.expressions.graph cimport Graph, Node

import numpy as np

cdef enum:
    LARGEST_COPY = 24  # nodes of a shared expression that each user computes for itself
    LARGEST_OPERAND = 120  # nodes
    LONGEST_SUM = 12  # summands inside a term

cdef struct Survey:
    unsigned char uses, size, summands  # none counts beyond 255
    unsigned char cut
    int slot  # of the intermediate that holds it, or 0
    int place  # in the shape or the sum that is being written, plus 1

cdef struct Summand:
    int node
    double coefficient


@cython.final
cdef class Group:
    """The terms of one shape. Each has a lane, with its own inputs and constants."""

    def __cinit__(self):
        self.inputs, self.owners = Stack(sizeof(int)), Stack(sizeof(int))
        self.constants = Stack(sizeof(double))


cdef class Terms:
    def __cinit__(self):
        self.data, self.groups = Data(), []
        self.data.sources, self.data.coefficients = Stack(sizeof(int)), Stack(sizeof(double))
        self.intermediates = Stack(sizeof(Intermediate))
        self.combinations, self.rows = Stack(sizeof(Combination)), Stack(sizeof(Combination))


def split(Graph graph not None, const int[:] outputs):
    graph.check(outputs)
    return Splitter(graph).split(outputs)


cdef int permute(Stack stack, const Py_ssize_t[::1] order) except -1:
    cdef size_t width = stack.count // order.shape[0] * stack.item_size
    cdef Py_ssize_t lane
    cdef bytes before = stack.data[:order.shape[0] * width] if width else b""
    for lane in range(order.shape[0] if width else 0):
        memcpy(stack.data + lane * width, <char *>before + order[lane] * width, width)
    return 0


@cython.final
cdef class Splitter:
    cdef Graph graph
    cdef Terms terms
    cdef Survey *survey
    cdef Stack surveys, summands, indirect, path, visited, shape, inputs, constants
    cdef dict groups
    cdef Group latest

    def __cinit__(self, Graph graph):
        self.graph, self.terms, self.groups = graph, Terms(), {}
        self.surveys, self.shape = Stack(sizeof(Survey)), Stack(sizeof(Node))
        self.summands, self.indirect = Stack(sizeof(Summand)), Stack(sizeof(Summand))
        self.path, self.visited = Stack(sizeof(int)), Stack(sizeof(int))
        self.inputs, self.constants = Stack(sizeof(int)), Stack(sizeof(double))

    cdef Terms split(self, const int[:] outputs):
        cdef Data data = self.terms.data
        cdef Combination combination
        cdef int node, row, end = self.graph.variable_count
        data.variable_count, data.parameter_count = end, self.graph.parameter_count
        data.row_count, data.tables = outputs.shape[0], self.graph.tables
        for row in range(outputs.shape[0]):
            end = max(end, outputs[row] + 1)
        self.surveys.fill(end, 0)
        self.survey = <Survey *>self.surveys.data
        for row in range(outputs.shape[0]):
            self.count_use(outputs[row])
        self.choose_cuts(end)
        for node in range(end):
            if self.survey[node].cut:
                self.survey[node].slot = self.add_intermediate(node)
        for row in range(outputs.shape[0]):
            combination = self.combine(outputs[row], row)
            (<Combination *>self.terms.rows.grow(1))[0] = combination
        for group in self.terms.groups:
            self.sort_by_level(group)
        return self.terms

    cdef inline void count_use(self, int node) noexcept:
        self.survey[node].uses = min(self.survey[node].uses + 1, 2)

    cdef void choose_cuts(self, int end) noexcept:
        cdef Node *node
        cdef Survey *own
        cdef Survey *operand
        cdef int index, side, size, summands
        cdef bint linear
        for index in reversed(range(end)):
            node = self.graph.node(index)
            if self.survey[index].uses and not op.is_leaf(node.operation):
                self.count_use(node.left)
                if node.right != node.left:
                    self.count_use(node.right)
        for index in range(end):
            node, own = self.graph.node(index), self.survey + index
            if not own.uses or op.is_leaf(node.operation):
                own.size, own.summands = 1, node.operation != op.OP_CONSTANT
                continue
            linear, size, summands = self.is_linear(node), 1, 0
            for side in range(1 if op.is_unary(node.operation) else 2):
                operand = self.survey + (node.right if side else node.left)
                if not linear and (
                    operand.size > LARGEST_OPERAND or operand.summands > LONGEST_SUM
                ):
                    operand.cut = True
                size += 1 if operand.cut else operand.size
                summands += 1 if operand.cut else operand.summands
            own.size, own.summands = min(size, 255), min(summands, 255) if linear else 1
            own.cut = own.uses > 1 and size > LARGEST_COPY

    cdef inline bint is_factor(self, int node) noexcept:
        cdef bint constant = self.graph.node(node).operation == op.OP_CONSTANT
        return constant and isfinite(self.graph.number(node))

    cdef inline bint is_linear(self, Node *node) noexcept:
        if node.operation == op.OP_MULTIPLY:
            return self.is_factor(node.left) or self.is_factor(node.right)
        if node.operation == op.OP_DIVIDE:
            return self.is_factor(node.right) and isfinite(1 / self.graph.number(node.right))
        return node.operation in (op.OP_ADD, op.OP_SUBTRACT, op.OP_NEGATIVE)

    cdef int add_intermediate(self, int node) except 0:
        if not self.is_linear(self.graph.node(node)):
            return self.add_term(node, -1, 1)
        cdef Combination combination = self.combine(node, -1)
        cdef int *sources = self.terms.data.sources.integers() + combination.indirect.first
        cdef int k, level = 0
        for k in range(combination.indirect.count):
            level = max(level, self.level_of(sources[k]))
        cdef int slot = self.new_slot(level + 1, -1, self.terms.combinations.count)
        combination.direct.target = combination.indirect.target = slot
        (<Combination *>self.terms.combinations.grow(1))[0] = combination
        return slot

    cdef int new_slot(self, int level, int group, int place) except 0:
        (<Intermediate *>self.terms.intermediates.grow(1))[0] = Intermediate(level, group, place)
        return slot_of(self.terms.intermediates.count - 1)

    cdef inline int level_of(self, int slot) noexcept:
        return (<Intermediate *>self.terms.intermediates.data)[slot_of(slot)].level

    cdef inline int push(self, Stack stack, int node, double coefficient) except -1:
        (<Summand *>stack.grow(1))[0] = Summand(node, coefficient)
        return 0

    cdef Combination combine(self, int root, int row) except *:
        """Multiply out the sums and constant factors at the top of an expression."""
        cdef Stack sources = self.terms.data.sources, coefficients = self.terms.data.coefficients
        cdef Sum direct = Sum(row, sources.count, 0, 0)
        cdef Summand summand
        cdef Node *node
        cdef int k, slot
        self.indirect.count = 0
        self.push(self.summands, root, 1)
        while self.summands.count:
            self.summands.count -= 1
            summand = (<Summand *>self.summands.data)[self.summands.count]
            node, slot = self.graph.node(summand.node), self.survey[summand.node].slot
            if node.operation == op.OP_CONSTANT:
                direct.offset += summand.coefficient * self.graph.number(summand.node)
            elif node.operation == op.OP_VARIABLE:
                sources.push_integer(summand.node)
                coefficients.push_real(summand.coefficient)
            elif slot == 0 and self.is_linear(node):
                self.push_operands(node, summand.coefficient)
            else:
                slot = slot or self.add_term(summand.node, row, summand.coefficient)
                if slot:
                    self.push(self.indirect, slot, summand.coefficient)
        direct.count = self.merge_variables(direct.first)
        for k in range(self.indirect.count):
            sources.push_integer((<Summand *>self.indirect.data)[k].node)
            coefficients.push_real((<Summand *>self.indirect.data)[k].coefficient)
        return Combination(direct, Sum(row, direct.first + direct.count, self.indirect.count, 0))

    cdef int push_operands(self, Node *node, double coefficient) except -1:
        cdef Stack stack = self.summands
        if node.operation == op.OP_NEGATIVE:
            return self.push(stack, node.left, -coefficient)
        if node.operation == op.OP_DIVIDE:
            return self.push(stack, node.left, coefficient / self.graph.number(node.right))
        if node.operation == op.OP_MULTIPLY and self.is_factor(node.left):
            return self.push(stack, node.right, coefficient * self.graph.number(node.left))
        if node.operation == op.OP_MULTIPLY:
            return self.push(stack, node.left, coefficient * self.graph.number(node.right))
        self.push(stack, node.right, coefficient if node.operation == op.OP_ADD else -coefficient)
        return self.push(stack, node.left, coefficient)

    cdef int merge_variables(self, int first) noexcept:
        """Join the summands of one variable, and return how many are left."""
        cdef Data data = self.terms.data
        cdef int *variables = data.sources.integers()
        cdef double *coefficients = data.coefficients.reals()
        cdef int k, place, end = first
        for k in range(first, data.sources.count):
            place = self.survey[variables[k]].place
            if place:
                coefficients[place - 1] += coefficients[k]
            else:
                variables[end], coefficients[end] = variables[k], coefficients[k]
                end += 1
                self.survey[variables[k]].place = end
        for k in range(first, end):
            self.survey[variables[k]].place = 0
        data.sources.count = data.coefficients.count = end
        return end - first

    cdef int add_term(self, int root, int row, double coefficient) except? 1:
        """Put a term in its group. Return its slot, or 0 if it is terminal."""
        cdef int level = self.write_shape(root), slot = 0
        cdef bint terminal = row >= 0 and level == 0
        if terminal:
            self.write_node(op.OP_CONSTANT, self.constants.count, 0)
            self.constants.push_real(coefficient)
            self.write_node(op.OP_MULTIPLY, self.shape.count - 1, self.shape.count - 2)
        self.write_node(op.OP_STORE, terminal, 0)
        cdef Group group = self.find_group(terminal)
        if group.owners.count % 65536 == 0:
            PyErr_CheckSignals()
        if not terminal:
            slot = self.new_slot(level + 1, group.number, group.owners.count)
        group.owners.push_integer(row if terminal else slot)
        for k in range(group.input_count):
            group.inputs.push_integer(self.inputs.integers()[k])
        for k in range(group.constant_count):
            group.constants.push_real(self.constants.reals()[k])
        return slot

    cdef inline int write_node(self, int operation, int left, int right) except -1:
        (<Node *>self.shape.grow(1))[0] = Node(operation, left, right)
        return 0

    cdef int write_shape(self, int root) except -1:
        """Fill `shape`, `inputs` and `constants`. Return the highest level among the inputs."""
        cdef Survey *survey = self.survey
        cdef Node *node
        cdef int index, level = 0
        self.shape.count = self.inputs.count = self.constants.count = self.visited.count = 0
        self.path.push_integer(root)
        while self.path.count:
            index = self.path.integers()[self.path.count - 1]
            node = self.graph.node(index)
            if survey[index].slot:
                self.write_node(op.OP_INTERMEDIATE, self.inputs.count, 0)
                self.inputs.push_integer(survey[index].slot)
                level = max(level, self.level_of(survey[index].slot))
            elif node.operation == op.OP_CONSTANT:
                self.write_node(op.OP_CONSTANT, self.constants.count, 0)
                self.constants.push_real(self.graph.number(index))
            elif node.operation == op.OP_EXPONENT:
                self.write_node(op.OP_EXPONENT, node.left, 0)
            elif op.is_leaf(node.operation):
                self.write_node(node.operation, self.inputs.count, 0)
                self.inputs.push_integer(node.left)
            elif not (survey[node.left].place and survey[node.right].place):
                self.path.push_integer(node.right if survey[node.left].place else node.left)
                continue
            else:
                self.write_node(
                    node.operation, survey[node.left].place - 1, survey[node.right].place - 1
                )
            survey[index].place = self.shape.count
            self.visited.push_integer(index)
            self.path.count -= 1
        for index in range(self.visited.count):
            survey[self.visited.integers()[index]].place = 0
        return level

    cdef Group find_group(self, bint terminal):
        cdef Py_ssize_t size = self.shape.count * sizeof(Node)
        cdef Group group = self.latest
        if group is not None and len(group.shape) == size:
            if memcmp(<char *>group.shape, self.shape.data, size) == 0:
                return group
        cdef bytes shape = self.shape.data[:size]
        group = self.groups.get(shape)
        if group is None:
            group = self.groups[shape] = Group.__new__(Group)
            group.shape, group.terminal, group.number = shape, terminal, len(self.terms.groups)
            group.input_count, group.constant_count = self.inputs.count, self.constants.count
            self.terms.groups.append(group)
        self.latest = group
        return group

    cdef int sort_by_level(self, Group group) except -1:
        """Terms of one level do not use one another, so they can run as a block."""
        cdef int *owners = group.owners.integers()
        cdef int lane, count = group.owners.count
        for lane in range(1, 0 if group.terminal else count):
            if self.level_of(owners[lane]) < self.level_of(owners[lane - 1]):
                break
        else:
            return 0
        cdef int[::1] levels = np.empty(count, np.intc)
        for lane in range(count):
            levels[lane] = self.level_of(owners[lane])
        order = np.argsort(levels, kind="stable")
        for stack in (group.inputs, group.constants, group.owners):
            permute(stack, order)
        for lane in range(count):
            (<Intermediate *>self.terms.intermediates.data)[slot_of(owners[lane])].place = lane
        return 0
