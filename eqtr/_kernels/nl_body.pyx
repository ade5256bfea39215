"""Check the body of an .nl file, and write its functions again in one plain binary form.

The AMPL Solver Library trusts its input, so it reads only what is written here and never the
user's bytes. What is written also avoids the forms that the library (version 20190702)
differentiates wrongly or crashes on. The format is in Gay, "Writing .nl Files" (2005).
"""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from cpython.mem cimport PyMem_Free, PyMem_Realloc
from libc.limits cimport INT_MAX
from libc.math cimport INFINITY, isinf
from libc.stdlib cimport qsort
from libc.string cimport memcpy

from eqtr._kernels.nl_tokens cimport Tokens

import numpy as np

cdef enum:
    DEPTH_LIMIT = 10000  # the library walks expressions by recursion, on the caller's stack
    SHORT_LIST = 32
    CONSTANT_SIZE = 9  # bytes

cdef enum:
    PLUS = 0
    TIMES = 2
    REMAINDER = 4
    MINIMUM = 11
    MAXIMUM = 12
    NOT = 34
    IF_THEN_ELSE = 35
    SUM = 54
    PIECEWISE_LINEAR = 64

cdef enum Place:
    VALUE  # a number that is differentiated
    COMPARED  # a number inside a condition
    CONDITION

cdef struct Term:
    int variable
    double coefficient


cdef int by_variable(const void *left, const void *right) noexcept nogil:
    return (<const Term *>left).variable - (<const Term *>right).variable


@cython.final
cdef class Buffer:
    """Bytes that grow with the file, so that no count in it decides an allocation."""

    cdef char *data
    cdef Py_ssize_t size, capacity

    def __dealloc__(self):
        PyMem_Free(self.data)

    cdef inline int put(self, const void *value, Py_ssize_t size) except -1:
        cdef void *larger
        if self.size + size > self.capacity:
            larger = PyMem_Realloc(self.data, 2 * self.capacity + 1024)
            if larger == NULL:
                raise MemoryError
            self.data, self.capacity = <char *>larger, 2 * self.capacity + 1024
        memcpy(self.data + self.size, value, size)
        self.size += size
        return 0

    cdef int integer(self, int value) except -1:
        return self.put(&value, sizeof(int))

    cdef int real(self, double value) except -1:
        return self.put(&value, sizeof(double))

    cdef int record(self, char letter, int value) except -1:
        self.put(&letter, 1)
        return self.integer(value)

    cdef int constant(self, double value) except -1:
        cdef char letter = c"n"
        self.put(&letter, 1)
        return self.real(value)

    cdef inline Py_ssize_t integers(self) noexcept:
        return self.size // sizeof(int)

    cdef inline int at(self, Py_ssize_t index) noexcept:
        return (<int *>self.data)[index]


@cython.final
cdef class Body:
    """The checked segments of a file whose header gave these sizes.

    Functions are numbered: the constraints, the objectives, then the defined variables.
    What is written has gaps where it uses one of `definitions`: pairs of a byte offset and an
    index, which is always of an earlier definition.
    """

    cdef readonly object x0, duals, bounds, constraint_bounds
    cdef readonly bint maximize
    cdef readonly list definitions  # (code, gaps, depth, a variable near it)
    cdef readonly set compared  # the definitions that stand in conditions
    cdef list gaps
    cdef int deepest, last_variable
    cdef Tokens tokens
    cdef Py_ssize_t n, m, objectives, defined, function
    cdef Buffer output, terms, used, listed
    # Each function's range in `used` (its expression's variables) and `listed` (its gradient's).
    cdef Py_ssize_t[:, ::1] used_range, listed_range
    cdef Py_ssize_t[::1] marks, column_sizes
    cdef int[::1] definition_of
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
        self.output, self.terms, self.used, self.listed = Buffer(), Buffer(), Buffer(), Buffer()
        self.used_range = np.full((m + objectives + defined, 2), -1, np.intp)
        self.listed_range = np.zeros((m + objectives, 2), np.intp)
        self.marks = np.full(n + defined, -1, np.intp)
        self.column_sizes = np.zeros(n, np.intp)
        self.definition_of = np.full(defined, -1, np.intc)
        self.definitions, self.compared, self.gaps = [], set(), []
        self.x0 = np.zeros(n)
        self.constraint_bounds = None if m else np.empty((2, 0))
        while not tokens.at_end():
            self.read_segment()
        self.check_complete(jacobian_size, gradient_size)
        self.check_sparsity()
        if objectives == 0:
            self.output.record(c"O", 0)
            self.output.integer(0)
            self.output.constant(0)

    def functions(self):
        """The C, O, J and G segments, with exactly one objective, and their gaps."""
        return self.output.data[:self.output.size], self.gaps

    cdef tuple cut(self, Py_ssize_t start):
        """Take back what was written from `start` on."""
        cdef Py_ssize_t kept = len(self.gaps)
        while kept and self.gaps[kept - 1][0] > start:
            kept -= 1
        code = self.output.data[start:self.output.size]
        gaps = [(offset - start, index) for offset, index in self.gaps[kept:]]
        del self.gaps[kept:]
        self.output.size = start
        return code, gaps

    cdef int define(self, Py_ssize_t start) except -1:
        self.definitions.append((*self.cut(start), self.deepest, self.last_variable))
        return len(self.definitions) - 1

    cdef int write_gap(self, int definition, Place place) except -1:
        self.output.put(b"?", 1)  # the gap is this byte, and its offset is that of its end
        self.gaps.append((self.output.size, definition))
        if place != VALUE:
            self.compared.add(definition)
        return 0

    cdef int read_segment(self) except -1:
        cdef int letter = self.tokens.letter()
        if letter == c"C":
            self.read_constraint()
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
        elif letter == c"b" or letter == c"r":
            self.tokens.fail(f"a second {chr(letter)} segment.")
        else:
            self.tokens.fail(f"expected the letter of a segment, but found {chr(letter)!r}.")
        return 0

    cdef int begin_function(self, Py_ssize_t function) except -1:
        if self.used_range[function, 0] >= 0:
            self.tokens.fail(f"{self.describe(function)} is given twice.")
        self.function = function
        self.used_range[function, 0] = self.used.integers()
        return 0

    cdef int read_function(self) except -1:
        self.tokens.end_record()
        self.read_expression(VALUE, 0)
        self.used_range[self.function, 1] = self.used.integers()
        return 0

    cdef int read_constraint(self) except -1:
        cdef int row = self.tokens.within(0, self.m, "a constraint's number")
        self.begin_function(row)
        self.output.record(c"C", row)
        return self.read_function()

    cdef int read_objective(self) except -1:
        cdef int number = self.tokens.within(0, self.objectives, "an objective's number")
        cdef int sense = self.tokens.within(0, 2, "an objective's sense")
        cdef Py_ssize_t size = self.output.size
        self.begin_function(self.m + number)
        self.output.record(c"O", 0)
        self.output.integer(0)
        self.read_function()
        if number == 0:
            self.maximize = sense
        else:
            self.cut(size)
        return 0

    cdef int read_defined_variable(self) except -1:
        cdef int index = self.tokens.within(
            self.n, self.n + self.defined, "a defined variable's number"
        )
        cdef int count = self.tokens.within(0, self.n + self.defined, "a count of linear terms")
        self.tokens.integer()  # which function uses it
        self.begin_function(self.m + self.objectives + index - self.n)
        cdef Py_ssize_t k, start = self.output.size
        cdef Term *terms = self.read_terms(count, self.n + self.defined)
        self.deepest = 0
        self.write_sum(count + 1)
        for k in reversed(range(count)):  # the library sums a rising order in quadratic time
            self.output.record(c"o", TIMES)
            self.output.constant(terms[k].coefficient)
            self.disguise_zero(self.output.size - CONSTANT_SIZE)
            self.write_variable(terms[k].variable, VALUE)
        self.read_function()
        self.disguise_zero(start)
        self.definition_of[index - self.n] = self.define(start)
        return 0

    cdef int read_expression(self, Place place, int depth) except -1:
        cdef int letter = self.tokens.letter()
        if depth > DEPTH_LIMIT:
            self.tokens.fail(f"an expression is nested more than {<int>DEPTH_LIMIT} deep.")
        self.deepest = max(self.deepest, depth)
        if letter == c"o":
            return self.read_operation(place, depth + 1)
        if letter == c"v":
            self.write_variable(self.read_variable(), place)
        else:
            self.output.constant(self.read_constant(letter))
        return self.tokens.end_record()

    cdef int read_operation(self, Place place, int depth) except -1:
        cdef int code = self.tokens.operator_code()
        cdef Place inner = VALUE if place == VALUE else COMPARED
        cdef int count = 2
        cdef Py_ssize_t start
        if code in (13, 14, 15, 16) or (37 <= code <= 53 and code != 48):
            count = 1
        elif 0 <= code <= 6 or code == 48:
            pass
        elif code == SUM:
            count = self.read_count(1)
        elif code in (MINIMUM, MAXIMUM, IF_THEN_ELSE, PIECEWISE_LINEAR):
            return self.read_choice(code, place, depth + 3)
        elif place == CONDITION and code in (22, 23, 24, 28, 29, 30):  # comparisons
            pass
        elif place == CONDITION and code in (20, 21, 34, 70, 71, 73):  # logic
            inner = CONDITION
            if code == 70 or code == 71:
                count = self.read_count(3)
            elif code == NOT:
                count = 1
        else:
            self.refuse_operator(code)
        self.tokens.end_record()
        if code == SUM:
            self.write_sum(count)
        else:
            self.output.record(c"o", code)
            if code == 70 or code == 71:
                self.output.integer(count)
        for _ in range(count):
            start = self.output.size
            self.read_expression(inner, depth)
            if code == TIMES:
                self.disguise_zero(start)
        return 0

    cdef int disguise_zero(self, Py_ssize_t start) except -1:
        """The library crashes on 0 * max(...) and the like, but not on (0 + 0) * max(...)."""
        cdef double value = 1
        if self.output.size == start + CONSTANT_SIZE and self.output.data[start] == c"n":
            memcpy(&value, self.output.data + start + 1, sizeof(double))
        if value == 0:
            self.output.size = start
            self.output.record(c"o", PLUS)
            self.output.constant(value)
            self.output.constant(value)
        return 0

    cdef int write_sum(self, int count) except -1:
        if count == 2:  # the library wants at least three terms in a list
            self.output.record(c"o", PLUS)
        elif count > 2:
            self.output.record(c"o", SUM)
            self.output.integer(count)
        return 0

    cdef int read_choice(self, int code, Place place, int depth) except -1:
        """An operator that picks among its operands."""
        cdef Py_ssize_t start = self.output.size
        cdef Place inner = VALUE if place == VALUE else COMPARED
        cdef int count
        if code == IF_THEN_ELSE:
            self.tokens.end_record()
            self.output.record(c"o", code)
            self.read_expression(CONDITION, depth)
            self.read_branch(inner, depth)
            self.read_branch(inner, depth)
        elif code == PIECEWISE_LINEAR:
            self.read_piecewise_linear(inner)
        else:
            count = self.read_count(1)
            self.tokens.end_record()
            self.output.record(c"o", code)
            self.output.integer(count)
            for _ in range(count):
                self.read_branch(inner, depth)
        if place != VALUE:  # the library crashes on one inside a condition
            self.write_gap(self.define(start), place)
        return 0

    cdef int read_branch(self, Place place, int depth) except -1:
        """The Hessian is wrong where a branch is a constant or a variable: add 0 * (x mod inf)."""
        self.output.record(c"o", PLUS)
        self.read_expression(place, depth)
        self.output.record(c"o", TIMES)
        self.output.constant(0)
        self.output.record(c"o", REMAINDER)
        self.output.record(c"v", self.last_variable)
        return self.output.constant(INFINITY)

    cdef int refuse_operator(self, int code) except -1:
        if 55 <= code <= 58:  # the library crashes on them
            name = ("div", "precision", "round", "trunc")[code - 55]
            self.tokens.fail(f"eqtr cannot take `{name}` of a variable. Write it with `floor`.")
        if 59 <= code <= 69 or code in (72, 74, 75):
            self.tokens.fail(f"eqtr cannot take o{code}, an operator of constraint programming.")
        self.tokens.fail(f"o{code} is not an operator that can stand here.")

    cdef int read_count(self, int least) except -1:
        self.tokens.end_record()
        return self.tokens.within(least, INT_MAX // 64, "a count of operands")

    cdef int read_piecewise_linear(self, Place place) except -1:
        cdef int slopes = self.read_count(2)
        self.output.record(c"o", PIECEWISE_LINEAR)
        self.output.integer(slopes)
        for _ in range(2 * slopes - 1):
            self.tokens.end_record()
            self.output.constant(self.read_constant(self.tokens.letter()))
        self.tokens.end_record()
        if self.tokens.letter() != c"v":
            self.tokens.fail("a piecewise-linear term must end with a variable.")
        cdef int variable = self.read_variable()
        if variable >= self.n:  # the library's Hessian would miss its curvature
            self.tokens.fail("eqtr cannot take a piecewise-linear term of a defined variable.")
        self.write_variable(variable, place)
        return self.tokens.end_record()

    cdef double read_constant(self, int letter) except? -1:
        if letter == c"n":
            return self.tokens.real()
        if letter == c"s":
            return self.tokens.short_integer()
        if letter != c"l":
            self.tokens.fail(f"expected an operand, but found {chr(letter)!r}.")
        return self.tokens.integer()

    cdef double read_finite(self) except? -1:
        cdef double value = self.tokens.real()
        if isinf(value):
            self.tokens.fail("a coefficient or starting value is infinite.")
        return value

    cdef int read_variable(self) except -1:
        return self.tokens.within(0, self.n + self.defined, "a variable's number")

    cdef int write_variable(self, int variable, Place place) except -1:
        cdef Py_ssize_t k, function = self.m + self.objectives + variable - self.n
        if variable < self.n:
            if place == VALUE:
                self.note(variable)
            self.last_variable = variable
            return self.output.record(c"v", variable)
        if self.definition_of[variable - self.n] < 0:
            self.tokens.fail(f"defined variable {variable} is used before its definition.")
        if place == VALUE:
            # Copying short lists spares `check_sparsity` a walk down a long chain for each row.
            if self.used_range[function, 1] - self.used_range[function, 0] > SHORT_LIST:
                self.note(variable)
            else:
                for k in range(self.used_range[function, 0], self.used_range[function, 1]):
                    self.note(self.used.at(k))
        return self.write_gap(self.definition_of[variable - self.n], place)

    cdef int note(self, int variable) except -1:
        if self.marks[variable] != self.function:
            self.marks[variable] = self.function
            self.used.integer(variable)
        return 0

    cdef Term *read_terms(self, int count, Py_ssize_t variables) except? NULL:
        """Linear terms in the order of their variables, valid until the next call."""
        cdef Term term
        self.terms.size = 0
        for _ in range(count):
            self.tokens.end_record()
            term.variable = self.tokens.within(0, variables, "a variable's number")
            term.coefficient = self.read_finite()
            self.terms.put(&term, sizeof(Term))
        if count > 1:
            qsort(self.terms.data, count, sizeof(Term), by_variable)
        return <Term *>self.terms.data

    cdef int read_gradient(self, char letter) except -1:
        cdef bint constraint = letter == c"J"
        cdef int number = self.tokens.within(
            0, self.m if constraint else self.objectives, "a function's number"
        )
        cdef int count = self.tokens.within(0, self.n + 1, "a count of linear terms")
        cdef Py_ssize_t k, function = number if constraint else self.m + number
        cdef bint kept = count > 0 and function <= self.m
        if self.listed_range[function, 1] > self.listed_range[function, 0]:
            self.tokens.fail(f"the linear terms of {self.describe(function)} are given twice.")
        cdef Term *terms = self.read_terms(count, self.n)
        if kept:
            self.output.record(letter, number)
            self.output.integer(count)
        self.listed_range[function, 0] = self.listed.integers()
        for k in range(count):
            if k and terms[k].variable == terms[k - 1].variable:
                self.tokens.fail(
                    f"{self.describe(function)} lists variable {terms[k].variable} twice."
                )
            self.listed.integer(terms[k].variable)
            if kept:
                self.output.integer(terms[k].variable)
                if constraint:
                    self.column_sizes[terms[k].variable] += 1
                    self.output.integer(0)  # the entry's place in the Jacobian, set after reading
                self.output.real(terms[k].coefficient)
        self.listed_range[function, 1] = self.listed.integers()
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
        if self.tokens.word() in (b"sos", b"sosno") and count:
            self.tokens.fail("eqtr cannot take special ordered sets (SOS constraints).")
        for _ in range(count):
            self.tokens.end_record()
            self.tokens.within(0, size, "the index of a suffix value")
            if kind & 4 or not self.tokens.binary:
                self.tokens.real()
            else:
                self.tokens.integer()
        return self.tokens.end_record()

    cdef str describe(self, Py_ssize_t function):
        if function < self.m:
            return f"constraint {function}"
        if function < self.m + self.objectives:
            return f"objective {function - self.m}"
        return f"defined variable {function - self.m - self.objectives + self.n}"

    cdef int check_complete(self, Py_ssize_t jacobian_size, Py_ssize_t gradient_size) except -1:
        absent = np.flatnonzero(np.asarray(self.used_range)[:, 0] < 0)
        ends = np.cumsum(self.column_sizes)
        entries = int(ends[self.n - 1]), self.listed.integers() - int(ends[self.n - 1])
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

    cdef int check_sparsity(self) except -1:
        """A variable that a function uses but does not list would get a wrong derivative."""
        cdef Buffer pending = Buffer()
        cdef Py_ssize_t row, function, k
        cdef int variable
        self.marks[:] = -1
        for row in range(self.m + self.objectives):
            PyErr_CheckSignals()
            for k in range(self.listed_range[row, 0], self.listed_range[row, 1]):
                self.marks[self.listed.at(k)] = row
            pending.integer(row)
            while pending.size:
                pending.size -= sizeof(int)
                function = pending.at(pending.integers())
                for k in range(self.used_range[function, 0], self.used_range[function, 1]):
                    variable = self.used.at(k)
                    if self.marks[variable] == row:
                        continue
                    if variable < self.n:
                        raise ValueError(
                            f"the file is damaged: {self.describe(row)} uses variable {variable}, "
                            "which is not among its linear terms."
                        )
                    self.marks[variable] = row
                    pending.integer(self.m + self.objectives + variable - self.n)
        return 0
