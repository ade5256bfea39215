"""Turn an .nl file's expressions, which are in prefix order, into nodes of a graph."""

cimport cython
from libc.limits cimport INT_MAX

from eqtr._kernels.expressions cimport operations as op
from eqtr._kernels.expressions.graph cimport Node

import numpy as np

# The file's codes for operators.
cdef enum:
    LESS = 6
    MINIMUM = 11
    MAXIMUM = 12
    OR = 20
    AND = 21
    BELOW = 22
    AT_MOST = 23
    EQUAL = 24
    AT_LEAST = 28
    ABOVE = 29
    UNEQUAL = 30
    NOT = 34
    IF_THEN_ELSE = 35
    SUM = 54
    PIECEWISE_LINEAR = 64
    FOR_ALL = 70
    EXISTS = 71
    IF_AND_ONLY_IF = 73
    CALL = 80  # of an imported function, which is no operator in the file
    CODE_END = 81
    MOST_ARGUMENTS = 2000  # its Hessian is dense

# Those that the graph has as they are; otherwise 0.
cdef int operations[CODE_END]
for code, operation in {
    0: op.OP_ADD, 1: op.OP_SUBTRACT, 2: op.OP_MULTIPLY, 3: op.OP_DIVIDE, 4: op.OP_FMOD,
    5: op.OP_POWER, 11: op.OP_MINIMUM, 12: op.OP_MAXIMUM, 13: op.OP_FLOOR, 14: op.OP_CEIL,
    15: op.OP_ABSOLUTE, 16: op.OP_NEGATIVE, 37: op.OP_TANH, 38: op.OP_TAN, 39: op.OP_SQRT,
    40: op.OP_SINH, 41: op.OP_SIN, 42: op.OP_LOG10, 43: op.OP_LOG, 44: op.OP_EXP, 45: op.OP_COSH,
    46: op.OP_COS, 47: op.OP_ARCTANH, 48: op.OP_ARCTAN2, 49: op.OP_ARCTAN, 50: op.OP_ARCSINH,
    51: op.OP_ARCSIN, 52: op.OP_ARCCOSH, 53: op.OP_ARCCOS, 54: op.OP_ADD, 79: op.OP_EXPIT,
}.items():
    operations[code] = operation

# An operator that waits for operands.
cdef struct Pending:
    int code, missing
    int node  # what its operands so far come to, or -1
    int condition
    bint logical  # its next operand is a condition


@cython.final
cdef class Expressions:
    def __cinit__(self, Tokens tokens not None, Graph graph not None, Py_ssize_t defined):
        self.tokens, self.graph, self.pending = tokens, graph, Stack(sizeof(Pending))
        self.definitions = np.full(defined, -1, np.intc)
        self.functions, self.calls, self.open_calls = {}, [], []
        self.depths = Stack(sizeof(int))

    cdef int read(self) except -1:
        cdef Stack pending = self.pending
        cdef Pending *top
        cdef int letter, node
        while True:
            letter = self.tokens.letter()
            if letter == c"o":
                node = begin_operator(self, self.tokens.operator_code())
            elif letter == c"v":
                node = self.read_variable()
            elif letter == c"f":
                node = begin_call(self)
            elif letter == c"h":
                node = read_string(self)
            else:
                node = self.graph.constant(read_constant(self.tokens, letter))
            self.tokens.end_record()
            while node >= 0:
                if not pending.count:
                    return node
                top = <Pending *>pending.data + pending.count - 1
                if top.code == CALL:
                    take_argument(self, top, node)
                else:
                    take_operand(self.graph, top, node)
                node = -1 if top.missing else top.node
                pending.count -= not top.missing

    cdef int read_variable(self) except -1:
        cdef int n = self.graph.variable_count
        cdef int index = self.tokens.within(0, n + self.definitions.shape[0], "a variable's number")
        if index >= n and self.definitions[index - n] < 0:
            self.tokens.fail(f"defined variable {index} is used before its definition.")
        return index if index < n else self.definitions[index - n]


cdef double read_constant(Tokens tokens, int letter) except? -1:
    if letter == c"n":
        return tokens.real()
    if letter == c"s":
        return tokens.short_integer()
    if letter != c"l":
        tokens.fail(f"expected an operand, but found {chr(letter)!r}.")
    return tokens.integer()


cdef int read_count(Tokens tokens, int least) except -1:
    tokens.end_record()
    return tokens.within(least, INT_MAX // 64, "a count of operands")


cdef int begin_operator(Expressions self, int code) except -2:
    """Its node, or -1 if it waits for operands."""
    cdef Stack pending = self.pending
    cdef Pending new = Pending(code, 2, -1, -1, False)
    cdef bint logical = pending.count and (<Pending *>pending.data)[pending.count - 1].logical
    if code == PIECEWISE_LINEAR:
        return read_piecewise_linear(self)
    if code in (SUM, MINIMUM, MAXIMUM):
        new.missing = read_count(self.tokens, 1)
    elif 0 <= code < CODE_END and operations[code]:
        new.missing = 1 if op.is_unary(operations[code]) else 2
    elif code == IF_THEN_ELSE:
        new.missing, new.logical = 3, True
    elif logical and code in (OR, AND, NOT, FOR_ALL, EXISTS, IF_AND_ONLY_IF):
        new.missing, new.logical = 1 if code == NOT else 2, True
        if code in (FOR_ALL, EXISTS):
            new.missing = read_count(self.tokens, 3)
    elif code != LESS and not (logical and is_comparison(code)):
        refuse(self.tokens, code)
    (<Pending *>pending.grow(1))[0] = new
    return -1


cdef inline bint is_comparison(int code) noexcept:
    return code in (BELOW, AT_MOST, EQUAL, AT_LEAST, ABOVE, UNEQUAL)


cdef int refuse(Tokens tokens, int code) except -1:
    if 55 <= code <= 58:
        name = ("div", "precision", "round", "trunc")[code - 55]
        tokens.fail(f"eqtr cannot take `{name}` of a variable. Write it with `floor`.")
    if 59 <= code <= 69 or code in (72, 74, 75):
        tokens.fail(f"eqtr cannot take o{code}, an operator of constraint programming.")
    tokens.fail(f"o{code} is not an operator that can stand here.")


cdef int take_operand(Graph graph, Pending *operator, int node) except -1:
    cdef int code = operator.code
    operator.missing -= 1
    if code == IF_THEN_ELSE:
        if operator.missing == 2:
            operator.condition, operator.logical = node, False
        elif operator.missing == 1:
            operator.node = node
        else:
            operator.node = choose(graph, operator.condition, operator.node, node)
    elif code == NOT:
        operator.node = negate(graph, node)
    elif op.is_unary(operations[code]):
        operator.node = graph.unary(operations[code], node)
    else:
        operator.node = node if operator.node < 0 else join(graph, code, operator.node, node)
    return 0


cdef int choose(Graph graph, int condition, int then, int otherwise) except -1:
    cdef int first = graph.binary(op.OP_WHEN, condition, then)
    return graph.binary(op.OP_ADD, first, graph.binary(op.OP_UNLESS, condition, otherwise))


cdef int negate(Graph graph, int condition) except -1:
    return graph.binary(op.OP_UNLESS, condition, graph.constant(1))


cdef int join(Graph graph, int code, int a, int b) except -1:
    if operations[code]:
        return graph.binary(operations[code], a, b)
    if code == LESS:
        return graph.binary(op.OP_MAXIMUM, graph.binary(op.OP_SUBTRACT, a, b), graph.constant(0))
    if code in (AND, FOR_ALL):
        return graph.binary(op.OP_WHEN, a, b)
    if code in (OR, EXISTS):
        return choose(graph, a, graph.constant(1), b)
    if code == IF_AND_ONLY_IF:
        a, b = negate(graph, a), negate(graph, b)
    if code in (AT_LEAST, ABOVE):
        a, b = b, a
    cdef int operation = op.OP_EQUAL
    if code in (BELOW, ABOVE, AT_MOST, AT_LEAST):
        operation = op.OP_LESS if code in (BELOW, ABOVE) else op.OP_LESS_EQUAL
    cdef int truth = graph.binary(operation, a, b)
    # Comparing what is undefined leaves the whole row undefined.
    truth = graph.binary(op.OP_ADD, truth, graph.binary(op.OP_NAN_IF_EITHER, a, b))
    return negate(graph, truth) if code == UNEQUAL else truth


cdef int read_piecewise_linear(Expressions self) except -1:
    """Slopes and breakpoints take turns. The function is continuous, and 0 at 0."""
    cdef Tokens tokens = self.tokens
    cdef Graph graph = self.graph
    numbers = []
    for _ in range(2 * read_count(tokens, 2) - 1):
        tokens.end_record()
        numbers.append(read_constant(tokens, tokens.letter()))
    tokens.end_record()
    if tokens.letter() != c"v":
        tokens.fail("a piecewise-linear term must end with a variable.")
    cdef int x = self.read_variable()
    slopes, knots = np.array(numbers[::2]), np.array(numbers[1::2])
    with np.errstate(all="ignore"):
        intercepts = np.r_[0, np.cumsum(-np.diff(slopes) * knots)]
        intercepts -= intercepts[np.count_nonzero(knots < 0)]
    cdef int slope = graph.binary(op.OP_LOOK_UP, x, graph.table(knots, slopes))
    cdef int intercept = graph.binary(op.OP_LOOK_UP, x, graph.table(knots, intercepts))
    return graph.binary(op.OP_ADD, graph.binary(op.OP_MULTIPLY, slope, x), intercept)


cdef int begin_call(Expressions self) except -2:
    """As `begin_operator`, for an imported function."""
    cdef int number = self.tokens.integer()
    if number not in self.functions:
        self.tokens.fail(f"imported function {number} is not declared.")
    cdef int count = self.tokens.within(0, MOST_ARGUMENTS + 1, "a count of arguments")
    if count == 0:
        return add_call(self, self.functions[number], [])
    self.open_calls.append([self.functions[number]])
    (<Pending *>self.pending.grow(1))[0] = Pending(CALL, count, -1, -1, False)
    return -1


cdef int read_string(Expressions self) except -2:
    """A string has no node. The result is that of the call if this completes it, or -1."""
    cdef Stack pending = self.pending
    cdef Pending *top = <Pending *>pending.data + pending.count - 1 if pending.count else NULL
    if top == NULL or top.code != CALL:
        self.tokens.fail("a string can only be the argument of an imported function.")
    take_argument(self, top, self.tokens.text())
    pending.count -= not top.missing
    return top.node


cdef int take_argument(Expressions self, Pending *call, argument) except -1:
    self.open_calls[len(self.open_calls) - 1].append(argument)
    call.missing -= 1
    if not call.missing:
        name, *arguments = self.open_calls.pop()
        call.node = add_call(self, name, arguments)
    return 0


cdef int add_call(Expressions self, bytes name, list arguments) except -1:
    """In the graph a call is its Taylor polynomial of degree 2, about the present arguments.

    So the engine's derivatives are exact once the call has set these parameters: its value, its
    real arguments, its gradient, and its Hessian's upper triangle by columns.
    """
    cdef Graph graph = self.graph
    cdef list reals = [node for node in arguments if not isinstance(node, bytes)]
    cdef int i, j, slope, curvature, count = len(reals), first = graph.parameter_count
    cdef int hessian = first + 1 + 2 * count
    if first > INT_MAX // 2:
        self.tokens.fail("its imported functions have too many arguments.")
    graph.parameter_count = hessian + count * (count + 1) // 2
    cdef int depth = 1 + greatest_depth(self, reals), total = parameter(graph, first)
    self.depths.push_integer(depth)
    self.calls.append((name, arguments, first, depth))
    moves = {}
    for j in range(count):
        if graph.node(reals[j]).operation == op.OP_CONSTANT:
            continue
        moves[j] = graph.binary(op.OP_SUBTRACT, reals[j], parameter(graph, first + 1 + j))
        slope = parameter(graph, first + 1 + count + j)
        for i in moves:
            curvature = parameter(graph, hessian + j * (j + 1) // 2 + i)
            if i == j:
                curvature = graph.binary(op.OP_MULTIPLY, graph.constant(0.5), curvature)
            slope = add_product(graph, slope, curvature, moves[i])
        total = add_product(graph, total, slope, moves[j])
    return total


cdef inline int parameter(Graph graph, int place) except -1:
    return graph.add_node(op.OP_PARAMETER, place, 0)


cdef inline int add_product(Graph graph, int total, int left, int right) except -1:
    return graph.binary(op.OP_ADD, total, graph.binary(op.OP_MULTIPLY, left, right))


cdef int greatest_depth(Expressions self, list nodes) except -1:
    """How deeply calls are nested beneath these nodes. It brings `depths` up to date."""
    cdef Node *node
    cdef int *depths
    cdef int index, depth = 0
    for index in range(self.depths.count, self.graph.nodes.count):
        node, depths = self.graph.node(index), self.depths.integers()
        self.depths.push_integer(
            0 if op.is_leaf(node.operation) else max(depths[node.left], depths[node.right])
        )
    for index in nodes:
        depth = max(depth, self.depths.integers()[index])
    return depth
