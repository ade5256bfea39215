"""Check the segments of an .nl file, and build the graph of its functions.

The format is in Gay, "Writing .nl Files" (2005).
"""

cimport cython
from libc.limits cimport INT_MAX
from libc.math cimport INFINITY, isinf

from eqtr._kernels.expressions cimport operations as op
from eqtr._kernels.expressions.graph cimport Graph
from eqtr._kernels.expressions.nl_expressions cimport Expressions
from eqtr._kernels.expressions.nl_tokens cimport Tokens
from eqtr._kernels.expressions.stack cimport Stack

import numpy as np

KEPT_SUFFIXES = (b"scaling_factor", b"ipopt_zL_in", b"ipopt_zU_in")


@cython.final
cdef class Body:
    """The checked segments of a file whose header gave these sizes.

    Functions are numbered: the constraints, the objectives, then the defined variables.

    Attributes:
        suffixes: By name and kind (0 variables, 1 constraints, 2 objectives). NaN is no value.
        calls: Of imported functions: the name, the arguments as nodes or bytes, the first
            parameter, and the depth of nesting.
    """

    cdef readonly object x0, duals, bounds, constraint_bounds, constraints
    cdef readonly dict suffixes
    cdef readonly list calls
    cdef readonly bint maximize
    cdef readonly Graph graph
    cdef readonly int objective
    cdef Tokens tokens
    cdef Expressions expressions
    cdef Py_ssize_t n, m, objectives, defined
    cdef int[::1] nonlinear_parts, linear_parts  # each function's nodes, or -1
    cdef Stack listed  # the function and the variable of each linear term
    cdef Py_ssize_t[::1] marks, column_sizes
    cdef object column_ends

    def __init__(
        self, Tokens tokens not None, Py_ssize_t n, Py_ssize_t m, Py_ssize_t objectives,
        Py_ssize_t defined, Py_ssize_t jacobian_size, Py_ssize_t gradient_size,
    ):
        if n + m + objectives + defined > min(tokens.end - tokens.next, INT_MAX):
            raise ValueError(
                f"the file is cut off, or its header is wrong: {tokens.end - tokens.next} bytes "
                f"cannot hold {n} variables, {m} constraints, {objectives} objectives and "
                f"{defined} defined variables."
            )
        self.tokens = tokens
        self.n, self.m, self.objectives, self.defined = n, m, objectives, defined
        self.graph, self.listed = Graph(n), Stack(sizeof(int))
        self.expressions = Expressions(tokens, self.graph, defined)
        self.nonlinear_parts = np.full(m + objectives + defined, -1, np.intc)
        self.linear_parts = np.full(m + objectives, -1, np.intc)
        self.marks, self.column_sizes = np.full(n, -1, np.intp), np.zeros(n, np.intp)
        self.x0, self.suffixes, self.calls = np.zeros(n), {}, self.expressions.calls
        self.constraint_bounds = None if m else np.empty((2, 0))
        while not tokens.at_end():
            self.read_segment()
        self.check_complete(jacobian_size, gradient_size)
        cdef int[::1] constraints = np.empty(m, np.intc)
        for row in range(m):
            constraints[row] = self.whole(row)
        self.constraints = constraints.base
        self.objective = self.whole(m) if objectives else self.graph.constant(0)

    def listed_entries(self):
        """The function and the variable of each derivative that the file says may be nonzero."""
        return tuple(self.listed.array(np.intc).reshape(-1, 2).T)

    cdef int whole(self, Py_ssize_t function) except -1:
        cdef int nonlinear = self.nonlinear_parts[function], linear = self.linear_parts[function]
        return nonlinear if linear < 0 else self.graph.binary(op.OP_ADD, nonlinear, linear)

    cdef int read_segment(self) except -1:
        cdef int letter = self.tokens.letter()
        if letter == c"C":
            self.read_function(self.tokens.within(0, self.m, "a constraint's number"))
        elif letter == c"O":
            self.read_objective()
        elif letter == c"V":
            self.read_defined_variable()
        elif letter == c"J" or letter == c"G":
            self.read_gradient(letter)
        elif letter == c"k" or letter == c"K":
            self.read_column_ends(letter == c"k")
        elif letter == c"b" and self.bounds is None:
            self.bounds = self.read_bounds(self.n)
        elif letter == c"r" and (self.constraint_bounds is None or self.m == 0):
            self.constraint_bounds = self.read_bounds(self.m)
        elif letter == c"x":
            self.read_values(self.x0)
        elif letter == c"d":
            if self.duals is None:
                self.duals = np.zeros(self.m)
            self.read_values(self.duals)
        elif letter == c"S":
            self.read_suffix()
        elif letter == c"F":
            self.read_import()
        elif letter == c"b" or letter == c"r":
            self.tokens.fail(f"a second {chr(letter)} segment.")
        else:
            self.tokens.fail(f"expected the letter of a segment, but found {chr(letter)!r}.")
        return 0

    cdef int read_function(self, Py_ssize_t function) except -1:
        if self.nonlinear_parts[function] >= 0:
            self.tokens.fail(f"{self.describe(function)} is given twice.")
        self.tokens.end_record()
        self.nonlinear_parts[function] = self.expressions.read()
        return self.nonlinear_parts[function]

    cdef int read_objective(self) except -1:
        cdef int number = self.tokens.within(0, self.objectives, "an objective's number")
        cdef int sense = self.tokens.within(0, 2, "an objective's sense")
        if number == 0:
            self.maximize = sense
        return self.read_function(self.m + number)

    cdef int read_defined_variable(self) except -1:
        cdef int index = self.tokens.within(
            self.n, self.n + self.defined, "a defined variable's number"
        )
        cdef int count = self.tokens.within(0, self.n + self.defined, "a count of linear terms")
        self.tokens.integer()  # which function uses it
        cdef int total = self.graph.constant(0)
        for _ in range(count):
            self.tokens.end_record()
            total = self.add_term(total, self.expressions.read_variable())
        cdef int rest = self.read_function(self.m + self.objectives + index - self.n)
        self.expressions.definitions[index - self.n] = self.graph.binary(op.OP_ADD, total, rest)
        return 0

    cdef int add_term(self, int total, int variable) except -1:
        """`total`, plus the variable times the coefficient that comes next."""
        cdef double coefficient = self.read_finite()
        if coefficient == 0:
            return total
        cdef int term = self.graph.binary(
            op.OP_MULTIPLY, self.graph.constant(coefficient), variable
        )
        return self.graph.binary(op.OP_ADD, total, term)

    cdef double read_finite(self) except? -1:
        cdef double value = self.tokens.real()
        if isinf(value):
            self.tokens.fail("a coefficient or starting value is infinite.")
        return value

    cdef int read_gradient(self, char letter) except -1:
        cdef bint constraint = letter == c"J"
        cdef int number = self.tokens.within(
            0, self.m if constraint else self.objectives, "a function's number"
        )
        cdef int count = self.tokens.within(0, self.n + 1, "a count of linear terms")
        cdef int variable, function = number if constraint else self.m + number
        if self.linear_parts[function] >= 0:
            self.tokens.fail(f"the linear terms of {self.describe(function)} are given twice.")
        cdef int total = self.graph.constant(0) if count else -1
        for _ in range(count):
            self.tokens.end_record()
            variable = self.tokens.within(0, self.n, "a variable's number")
            if self.marks[variable] == function:
                self.tokens.fail(f"{self.describe(function)} lists variable {variable} twice.")
            self.marks[variable] = function
            self.listed.push_integer(function)
            self.listed.push_integer(variable)
            self.column_sizes[variable] += constraint
            total = self.add_term(total, variable)
        self.linear_parts[function] = total
        return self.tokens.end_record()

    cdef int read_column_ends(self, bint cumulative) except -1:
        cdef Py_ssize_t k
        self.tokens.within(self.n - 1, self.n, "the count of Jacobian columns")
        cdef Py_ssize_t[::1] values = np.empty(self.n - 1, np.intp)
        for k in range(self.n - 1):
            self.tokens.end_record()
            values[k] = self.tokens.integer()
        self.column_ends = np.asarray(values) if cumulative else np.cumsum(values)
        return self.tokens.end_record()

    cdef read_bounds(self, Py_ssize_t count):
        cdef Py_ssize_t k
        cdef int kind
        bounds = np.empty((2, count))
        cdef double[:, ::1] view = bounds
        for k in range(count):
            self.tokens.end_record()
            kind = self.tokens.letter()
            if kind == c"5":
                self.tokens.fail("eqtr cannot take complementarity constraints.")
            if not c"0" <= kind <= c"4":
                self.tokens.fail(f"expected a kind of bound, 0 to 4, but found {chr(kind)!r}.")
            view[0, k] = self.tokens.real() if kind in b"024" else -INFINITY
            view[1, k] = self.tokens.real() if kind in b"01" else INFINITY
            if kind == c"4":
                view[1, k] = view[0, k]
        self.tokens.end_record()
        return bounds

    cdef int read_values(self, double[::1] values) except -1:
        cdef int index
        for _ in range(self.tokens.within(0, values.shape[0] + 1, "a count of starting values")):
            self.tokens.end_record()
            index = self.tokens.within(0, values.shape[0], "the index of a starting value")
            values[index] = self.read_finite()
        return self.tokens.end_record()

    cdef int read_suffix(self) except -1:
        cdef int kind = self.tokens.within(0, 16, "a suffix's kind")
        cdef Py_ssize_t size = (self.n, self.m, self.objectives, 1)[kind & 3]
        cdef int count = self.tokens.within(0, size + 1, "a count of suffix values")
        cdef bytes name = self.tokens.word()
        cdef double[::1] kept = None
        cdef double value
        cdef int index
        if name in KEPT_SUFFIXES and count:
            kept = self.suffixes.setdefault((name.decode(), kind & 3), np.full(size, np.nan))
        if name in (b"sos", b"sosno") and count:
            self.tokens.fail("eqtr cannot take special ordered sets (SOS constraints).")
        for _ in range(count):
            self.tokens.end_record()
            index = self.tokens.within(0, size, "the index of a suffix value")
            if kind & 4 or not self.tokens.binary:
                value = self.tokens.real()
            else:
                value = self.tokens.integer()
            if kept is not None:
                kept[index] = value
        return self.tokens.end_record()

    cdef int read_import(self) except -1:
        cdef int number = self.tokens.within(0, INT_MAX, "an imported function's number")
        if number in self.expressions.functions:
            self.tokens.fail(f"imported function {number} is declared twice.")
        self.tokens.integer()  # the kinds of its arguments, and their count: its library tells both
        self.tokens.integer()
        self.expressions.functions[number] = self.tokens.word()
        return self.tokens.end_record()

    cdef str describe(self, Py_ssize_t function):
        if function < self.m:
            return f"constraint {function}"
        if function < self.m + self.objectives:
            return f"objective {function - self.m}"
        return f"defined variable {function - self.m - self.objectives + self.n}"

    cdef int check_complete(self, Py_ssize_t jacobian_size, Py_ssize_t gradient_size) except -1:
        absent = np.flatnonzero(np.asarray(self.nonlinear_parts) < 0)
        ends = np.cumsum(self.column_sizes)
        entries = int(ends[self.n - 1]), self.listed.count // 2 - int(ends[self.n - 1])
        if absent.size:
            fault = f"{self.describe(absent[0])} is missing"
        elif self.bounds is None:
            fault = "the variables' bounds are missing"
        elif self.constraint_bounds is None:
            fault = "the constraints' bounds are missing"
        elif entries != (jacobian_size, gradient_size):
            fault = (
                f"it has {entries[0]} Jacobian and {entries[1]} gradient entries, "
                f"but its header says {jacobian_size} and {gradient_size}"
            )
        elif self.column_ends is not None and (self.column_ends != ends[:self.n - 1]).any():
            fault = "its k segment does not match the Jacobian's entries"
        else:
            return 0
        raise ValueError(f"the file is cut off or damaged: {fault}.")
