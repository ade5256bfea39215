"""The value, gradient and Hessian of a group's shape, derived once for all of its terms."""

cimport cython

from eqtr._kernels.expressions cimport operations as op
from eqtr._kernels.expressions.chain_rule cimport Entry, known, product, scaled
from eqtr._kernels.expressions.graph cimport Node
from eqtr._kernels.expressions.program cimport (
    BUFFER, CONSTANTS, PARAMETERS, VARIABLES, WEIGHTS, Column, Product,
)
from eqtr._kernels.expressions.rules cimport Rule, differentiate

# What is known of one node of the shape.
cdef struct Part:
    int node  # in the formula
    int vertex  # in the chain rule, or -1 if no variable moves it
    bint steep  # its slope may be infinite where its value is finite
    int root_operand  # if it is a root or a power, the part that it is taken of; otherwise -1
    Value slope, curvature  # by that operand


@cython.final
cdef class Shape(Formula):
    def __cinit__(self):
        self.slopes, self.pairs = Stack(sizeof(Entry)), Stack(sizeof(Entry))
        self.parts, self.result_places = Stack(sizeof(Part)), Stack(sizeof(int))

    cdef int derive(self, Group group, Data data) except -1:
        """The Hessian of a terminal term includes the weight of its row."""
        cdef const Node *nodes = <const Node *><const char *>group.shape
        cdef int k, count = len(group.shape) // sizeof(Node) - 1, lanes = group.owners.count
        self.clear(data.tables.reals())
        self.reset(group.input_count, count + 1, 1)
        self.has_choice = False
        self.parts.fill(count, 0)
        cdef Part *parts = <Part *>self.parts.data
        for k in range(count):
            if op.is_leaf(nodes[k].operation):
                parts[k] = leaf(self, nodes[k], group, data)
            else:
                parts[k] = operation(self, nodes[k], parts)
        self.output = self.value(parts[count - 1].node)
        cdef int top = self.add_vertex(False)
        self.add_edge(parts[count - 1].vertex, known(1))
        self.spread_guards()

        self.slopes.count = self.pairs.count = 0
        if self.result_places.count < self.leaves * self.leaves:
            self.result_places.fill(self.leaves * self.leaves, 0)
        self.results = self.slopes
        self.send(top, 0, product(known(1), known(1), False))
        self.push_rows()
        self.take_results()

        self.results = self.pairs
        self.vertex(top).adjoint = known(1)
        if group.terminal:
            k = self.load(data.column(WEIGHTS, group.owners.integers(), 1, lanes))
            self.vertex(top).adjoint = self.value(k)
        self.create_pairs()
        self.push_pairs()
        return self.take_results()

    cdef int add_result(self, int first, int second, Product term) except -1:
        cdef int *place = self.result_places.integers() + first * self.leaves + second
        if not place[0]:
            (<Entry *>self.results.grow(1))[0] = Entry(first, second, known(0))
            place[0] = self.results.count
        cdef Entry *entry = <Entry *>self.results.data + place[0] - 1
        entry.value = self.add_product(entry.value, term)
        return 0

    cdef int take_results(self) except -1:
        """Clear the places for the next use, and drop the entries that cancelled."""
        cdef Entry *entries = <Entry *>self.results.data
        cdef int k, kept = 0
        for k in range(self.results.count):
            self.result_places.integers()[entries[k].first * self.leaves + entries[k].second] = 0
            if entries[k].value.scale != 0:
                entries[kept] = entries[k]
                kept += 1
        self.results.count = kept
        return 0


cdef Part leaf(Shape shape, Node node, Group group, Data data) except *:
    cdef Part part = Part(0, -1, node.operation == op.OP_INTERMEDIATE, -1, known(0), known(0))
    cdef int space = BUFFER if node.operation == op.OP_INTERMEDIATE else VARIABLES
    if node.operation == op.OP_EXPONENT:
        part.node = shape.constant(0.5 * node.left)
    elif node.operation == op.OP_CONSTANT:
        part.node = constant(shape, group, node.left, data)
    else:
        if node.operation == op.OP_PARAMETER:
            space = PARAMETERS
        else:
            part.vertex = node.left
        part.node = shape.load(data.column(
            space, group.inputs.integers() + node.left, group.input_count, group.owners.count
        ))
    return part


cdef int constant(Shape shape, Group group, int position, Data data) except -1:
    """A constant that all lanes share goes into the formula."""
    cdef const double *numbers = group.constants.reals() + position
    cdef Py_ssize_t lane, lanes = group.owners.count, stride = group.constant_count
    for lane in range(1, lanes):
        if numbers[lane * stride] != numbers[0]:
            break
    else:
        return shape.constant(numbers[0])
    cdef double *column = <double *>data.constants.grow(lanes)
    for lane in range(lanes):
        column[lane] = numbers[lane * stride]
    return shape.load(Column(CONSTANTS, False, data.constants.count - lanes, 1))


cdef Part operation(Shape shape, Node node, const Part *parts) except *:
    cdef Part a = parts[node.left], b = parts[node.right]
    cdef Part part = Part(0, -1, False, -1, known(0), known(0))
    cdef int code = node.operation
    part.node = shape.unary(code, a.node) if op.is_unary(code) else shape.binary(
        code, a.node, b.node
    )
    if op.is_flat(code) or (a.vertex < 0 and b.vertex < 0):
        return part
    cdef Rule rule = differentiate(shape, code, a.node, b.node, part.node)
    cdef bint root = code in (op.OP_SQRT, op.OP_CBRT) or (code == op.OP_POWER and b.vertex < 0)
    part.steep = a.steep or b.steep or root or code in (
        op.OP_POWER, op.OP_ARCSIN, op.OP_ARCCOS, op.OP_ARCCOSH
    )
    if root:
        part.root_operand, part.slope, part.curvature = node.left, rule.a, rule.aa
        if code == op.OP_POWER and is_whole(shape.value(b.node)):
            part.steep, part.root_operand = a.steep, -1
    if code == op.OP_MULTIPLY:
        if a.root_operand >= 0:
            a, b, rule.a, rule.b = b, a, rule.b, rule.a
        if b.root_operand >= 0 and not a.steep:
            # Where a is 0, the slope of a * root(u) exists even if that of the root does not.
            rule.ab, rule.bb = b.slope, shape.times(rule.b, b.curvature, True)
            rule.b = shape.times(rule.b, b.slope, True)
            b = parts[b.root_operand]
    shape.has_choice |= op.is_choice(code)
    part.vertex = shape.add_vertex(op.is_choice(code))
    shape.add_edge(a.vertex, rule.a)
    shape.add_edge(b.vertex, rule.b)
    shape.add_curvature(a.vertex, a.vertex, rule.aa)
    shape.add_curvature(a.vertex, b.vertex, scaled(2 if a.vertex == b.vertex else 1, rule.ab))
    shape.add_curvature(b.vertex, b.vertex, rule.bb)
    return part


cdef inline bint is_whole(Value value) noexcept:
    return value.node < 0 and value.scale % 1 == 0
