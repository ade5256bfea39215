"""The arithmetic of one shape and its derivatives, with each operation done once."""

from libc.math cimport copysign, fabs, floor
from libc.stdint cimport uint64_t
from libc.string cimport memcmp, memcpy

from eqtr._kernels.expressions cimport operations as op
from eqtr._kernels.expressions.chain_rule cimport known, product
from eqtr._kernels.expressions.program cimport ONE, Instruction, Product

cdef enum:
    FIRST_TABLE_SIZE = 128  # a power of two
    LARGEST_EXPONENT = 18  # the graph's, and 2 more for the derivatives of a negative one
    WORDS = 6  # of 8 bytes, in an instruction

cdef struct Life:
    int last_use  # the last node that reads it, plus 1; 0 if it is not needed
    int register
    int store  # the first of its stores, plus 1


cdef inline size_t hash_of(const Instruction *node) noexcept:
    cdef uint64_t words[WORDS]
    cdef uint64_t mixed = 0
    memcpy(words, node, sizeof(words))
    for k in range(WORDS):
        mixed = (mixed ^ words[k]) * 0x9E3779B97F4A7C15ULL
        mixed ^= mixed >> 32
    return mixed


cdef inline int *find(Stack table, Stack nodes, const Instruction *node) noexcept:
    """The cell that holds this node's number, or the empty one that should."""
    cdef size_t mask = table.count - 1, cell = hash_of(node) & mask
    cdef int *cells = table.integers()
    while cells[cell] >= 0 and memcmp(
        <Instruction *>nodes.data + cells[cell], node, sizeof(Instruction)
    ):
        cell = (cell + 1) & mask
    return cells + cell


cdef inline int intern(Formula self, Instruction node) except -1:
    cdef int *cell = find(self.table, self.nodes, &node)
    cdef int index = cell[0]
    if index < 0:
        index = cell[0] = self.nodes.count
        (<Instruction *>self.nodes.grow(1))[0] = node
        if 2 * self.nodes.count > self.table.count:
            self.enlarge_table()
    return index


cdef inline bint has_operands(int operation) noexcept:
    return operation != op.OP_CONSTANT and operation != op.OP_LOAD


cdef class Formula(ChainRule):
    """`unary` and `binary` round as the user's expression does. `plus` and `times`, which are
    for derivatives, move constant factors out so that more of the work is shared.
    """

    def __cinit__(self):
        self.nodes, self.lives = Stack(sizeof(Instruction)), Stack(sizeof(Life))
        self.table, self.free_registers = Stack(sizeof(int)), Stack(sizeof(int))
        self.next_stores = Stack(sizeof(int))

    cdef int clear(self, const double *tables) except -1:
        self.tables, self.nodes.count = tables, 0
        return self.table.fill(FIRST_TABLE_SIZE, -1)

    cdef int enlarge_table(self) except -1:
        cdef int k
        self.table.fill(4 * self.table.count, -1)
        for k in range(self.nodes.count):
            find(self.table, self.nodes, <Instruction *>self.nodes.data + k)[0] = k
        return 0

    cdef int make(self, int operation, int left, int right, double scale, double other) except -1:
        cdef Column none = Column(0, 0, 0, 0)
        return intern(self, Instruction(operation, 0, left, right, scale, other, none))

    cdef int load(self, Column column) except -1:
        return intern(self, Instruction(op.OP_LOAD, 0, 0, 0, 0, 0, column))

    cdef int constant(self, double number) except -1:
        return self.make(op.OP_CONSTANT, 0, 0, number, 0)

    cdef int affine(self, double scale, int node, double shift) except -1:
        cdef Value value = self.value(node)
        if value.node == ONE:
            return self.constant(scale * value.scale + shift)
        if fabs(scale) == 1:
            scale, node = scale * value.scale, value.node
        if scale == 1 and shift == 0:
            return node
        return self.make(op.OP_AFFINE, node, node, scale, shift if shift != 0 else -0.0)

    cdef int unary(self, int operation, int operand) except -1:
        cdef Value a = self.value(operand)
        if a.node == ONE:
            return self.constant(op.operate(operation, a.scale, 0, NULL))
        if operation == op.OP_NEGATIVE:
            return self.affine(-1, operand, 0)
        if operation == op.OP_SQUARE:
            operation = op.OP_MULTIPLY
        return self.make(operation, operand, operand, 0, 0)

    cdef int binary(self, int operation, int left, int right) except -1:
        cdef Value a = self.value(left), b = self.value(right)
        cdef double sign = -1 if operation == op.OP_SUBTRACT else 1
        if a.node == ONE and b.node == ONE:
            return self.constant(op.operate(operation, a.scale, b.scale, self.tables))
        if operation == op.OP_ADD or operation == op.OP_SUBTRACT:
            if a.node == ONE:
                return self.affine(sign, right, a.scale)
            if b.node == ONE:
                return self.affine(1, left, sign * b.scale)
            return self.make(op.OP_COMBINE, a.node, b.node, a.scale, sign * b.scale)
        if operation == op.OP_MULTIPLY:
            if a.node == ONE:
                return self.affine(a.scale, right, 0)
            if b.node == ONE:
                return self.affine(b.scale, left, 0)
            left, right = min(left, right), max(left, right)
        if operation == op.OP_DIVIDE and a.node == ONE and a.scale == 1:
            return self.unary(op.OP_RECIPROCAL, right)
        if operation == op.OP_POWER and b.node == ONE:
            if fabs(b.scale) <= LARGEST_EXPONENT and 2 * b.scale == floor(2 * b.scale):
                return self.power(left, b.scale)
        return self.make(operation, left, right, 0, 0)

    cdef int power(self, int base, double exponent) except -1:
        """A whole or half power, by repeated squaring."""
        cdef int whole = <int>fabs(exponent)
        cdef int result = self.unary(op.OP_SQRT, base) if whole != fabs(exponent) else -1
        while whole:
            if whole % 2:
                result = base if result < 0 else self.binary(op.OP_MULTIPLY, result, base)
            base, whole = self.unary(op.OP_SQUARE, base), whole // 2
        if result < 0:
            return self.constant(1)
        return self.unary(op.OP_RECIPROCAL, result) if exponent < 0 else result

    cdef Value value(self, int node) noexcept:
        cdef Instruction *found = <Instruction *>self.nodes.data + node
        if found.operation == op.OP_CONSTANT:
            return known(found.scale)
        if found.operation == op.OP_AFFINE and found.other == 0:
            return Value(found.scale, found.left, False)
        return Value(1, node, False)

    cdef int node(self, Value value) except -1:
        if value.node == ONE or value.scale == 0:
            return self.constant(value.scale)
        return self.affine(value.scale, value.node, 0)

    cdef Value plus(self, Value left, Value right) except *:
        if left.scale == 0 or right.scale == 0:
            return right if left.scale == 0 else left
        if left.node == right.node:
            return Value(left.scale + right.scale, left.node, False)
        if left.node < right.node:
            left, right = right, left
        cdef double factor = copysign(1, left.scale), a = fabs(left.scale), b = right.scale * factor
        if a == fabs(b):
            factor, a, b = left.scale, 1, copysign(1, b)
        if right.node == ONE:
            return Value(factor, self.make(op.OP_AFFINE, left.node, left.node, a, b), False)
        return Value(factor, self.make(op.OP_COMBINE, left.node, right.node, a, b), False)

    cdef Value times(self, Value left, Value right, bint guarded=False) except *:
        return self.add_product(known(0), product(left, right, guarded))

    cdef Value add_product(self, Value total, Product term) except *:
        cdef int low = min(term.outer, term.inner), node = max(term.outer, term.inner)
        cdef int operation = op.OP_GUARDED_MULTIPLY if term.guarded else op.OP_MULTIPLY
        if low != ONE and term.scale != 0:
            node = self.make(operation, low, node, 0, 0)
        return self.plus(total, Value(term.scale, node, False))

    cdef int write(self, Stack stores, Program program) except -1:
        """Append the instructions that these stores need, reusing registers."""
        cdef Store *store = <Store *>stores.data
        cdef int k, index, operand, side, registers = 0, one = self.constant(1)
        cdef Instruction *nodes = <Instruction *>self.nodes.data
        cdef Instruction node
        self.lives.fill(self.nodes.count, 0)
        self.next_stores.fill(stores.count, 0)
        cdef Life *lives = <Life *>self.lives.data
        for k in range(stores.count):
            index = one if store[k].value.node == ONE else store[k].value.node
            self.next_stores.integers()[k], lives[index].store = lives[index].store, k + 1
            lives[index].last_use = index + 1
        for index in reversed(range(self.nodes.count)):
            if lives[index].last_use and has_operands(nodes[index].operation):
                for operand in (nodes[index].left, nodes[index].right):
                    lives[operand].last_use = max(lives[operand].last_use, index + 1)

        self.free_registers.count = 0
        for index in range(self.nodes.count):
            if not lives[index].last_use:
                continue
            node = nodes[index]
            if not self.free_registers.count:
                self.free_registers.push_integer(registers)
                registers += 1
            self.free_registers.count -= 1
            node.result = self.free_registers.integers()[self.free_registers.count]
            lives[index].register = node.result
            if has_operands(node.operation):
                for side in range(1 if node.left == node.right else 2):
                    operand = node.right if side else node.left
                    if lives[operand].last_use == index + 1:
                        self.free_registers.push_integer(lives[operand].register)
                node.left, node.right = lives[node.left].register, lives[node.right].register
            (<Instruction *>program.instructions.grow(1))[0] = node
            k = lives[index].store - 1
            while k >= 0:
                (<Instruction *>program.instructions.grow(1))[0] = Instruction(
                    op.OP_STORE, 0, node.result, 0, store[k].value.scale, 0, store[k].column
                )
                k = self.next_stores.integers()[k] - 1
            if lives[index].last_use == index + 1:
                self.free_registers.push_integer(node.result)
        program.registers = max(program.registers, registers)
        return 0
