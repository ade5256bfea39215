"""Write the programs for the values, the Jacobian and the Hessian of a function's terms."""

cimport cython
from libc.limits cimport INT_MAX
from libc.stdlib cimport qsort

from eqtr._kernels.basics.common cimport require_length
from eqtr._kernels.expressions.chain_rule cimport Entry, Value, Vertex, known, product
from eqtr._kernels.expressions.formula cimport Store
from eqtr._kernels.expressions.network cimport Network
from eqtr._kernels.expressions.program cimport (
    BLOCK_STEP, BUFFER, ONE, OUTER_STEP, PRODUCT_STEP, SUM_STEP, VARIABLES, WEIGHTS,
    Column, Data, Instruction, Product, Program, Step, Sum,
)
from eqtr._kernels.expressions.shape cimport Shape
from eqtr._kernels.expressions.stack cimport Stack
from eqtr._kernels.expressions.terms cimport Combination, Group, Intermediate, Terms, slot_of

cdef enum:
    ENTRIES = -1  # the space of a column whose slots are not known yet
    LAST_LEVEL = INT_MAX

# Where a group's terms leave their derivatives: ranges of `partials`.
cdef struct Partials:
    int first_slope, first_pair, end
    bint guarded


def plans(Terms terms not None):
    """For derivatives of order 0, 1 and 2."""
    cdef Shape shape = Shape()
    cdef Plan plan
    made = [Plan(terms, order) for order in range(3)]
    for group in terms.groups:
        shape.derive(group, terms.data)
        for plan in made:
            plan.add_group(group, shape)
    for plan in made:
        plan.join_terms()
    return made


cdef int by_level(const void *left, const void *right) noexcept nogil:
    cdef const Step *a = <const Step *>left
    cdef const Step *b = <const Step *>right
    # A full order, so that the rounding is the same with any `qsort`.
    return a.level - b.level or a.kind - b.kind or a.first - b.first


@cython.final
cdef class Plan(Network):
    """A program that waits to be told the slot of each of its entries."""

    cdef Terms terms
    cdef int order
    cdef Stack stores, partials, ranges, seeds

    def __init__(self, Terms terms not None, int order):
        self.terms, self.order, self.program = terms, order, Program(terms.data)
        self.program.weighted = order == 2
        self.program.temporaries = terms.intermediates.count and terms.intermediates.count + 1
        self.stores, self.ranges = Stack(sizeof(Store)), Stack(sizeof(Partials))
        self.partials, self.seeds = Stack(sizeof(Entry)), Stack(sizeof(Entry))

    def entries(self):
        """Rows and columns, with repeats. For a Hessian they are in the lower triangle."""
        return self.rows.array("intp"), self.columns.array("intp")

    def finish(self, const Py_ssize_t[::1] slots, int size):
        """The program that adds entry k to result slots[k]. Values need no slots."""
        cdef Program program = self.program
        cdef Product *products = <Product *>program.products.data
        cdef Product *constants = <Product *>self.constants.data
        cdef Py_ssize_t k
        require_length(slots.shape[0], self.rows.count)
        if self.order == 0:
            require_length(size, self.terms.rows.count)
        program.size = size
        cdef int *places = <int *>program.slots.grow(slots.shape[0])
        for k in range(slots.shape[0]):
            if not 0 <= slots[k] < size:
                raise ValueError(f"slot {slots[k]} is out of range")
            places[k] = slots[k]
        cdef Column *column
        for k in range(program.instructions.count):
            column = &(<Instruction *>program.instructions.data)[k].column
            if column.space == ENTRIES:
                column[0] = program.data.column(BUFFER, places + column.start, 1, column.stride)
        for k in range(program.products.count):
            if products[k].target >= 0:
                products[k].target = places[products[k].target]
        program.initial.fill(size if self.constants.count else 0, 0)
        for k in range(self.constants.count):
            program.initial.reals()[places[constants[k].target]] += constants[k].scale
        if not program.outers.count:
            program.slots = Stack(sizeof(int))
        return program

    cdef int add_step(self, Step step) except -1:
        if step.end > step.first:
            (<Step *>self.program.steps.grow(1))[0] = step
        return 0

    cdef int add_store(self, Value value, Column column) except -1:
        (<Store *>self.stores.grow(1))[0] = Store(value, column)
        return 0

    cdef int add_group(self, Group group, Shape shape) except -1:
        cdef int *owners = group.owners.integers()
        cdef int lane, first_lane = 0, lanes = group.owners.count
        cdef Partials partials = Partials(self.partials.count, 0, 0, shape.has_choice)
        self.stores.count = 0
        if self.order == 0 or not group.terminal:
            self.add_store(shape.output, self.terms.data.column(BUFFER, owners, 1, lanes))
        else:
            self.store_entries(group, shape.slopes if self.order == 1 else shape.pairs)
        if not group.terminal and self.order >= 1:
            self.store_partials(lanes, shape.slopes)
        partials.first_pair = self.partials.count
        if not group.terminal and self.order == 2:
            self.store_partials(lanes, shape.pairs)
        partials.end = self.partials.count
        (<Partials *>self.ranges.grow(1))[0] = partials

        cdef int level, first = self.program.instructions.count
        shape.write(self.stores, self.program)
        cdef int end = self.program.instructions.count
        if group.terminal:
            return self.add_step(Step(0, BLOCK_STEP, first, end, 0, lanes, 0))
        for lane in range(1, lanes + 1):
            level = self.intermediate(owners[first_lane]).level
            if lane == lanes or self.intermediate(owners[lane]).level != level:
                self.add_step(Step(level, BLOCK_STEP, first, end, first_lane, lane, 0))
                first_lane = lane
        return 0

    cdef inline Intermediate intermediate(self, int slot) noexcept:
        return (<Intermediate *>self.terms.intermediates.data)[slot_of(slot)]

    cdef int store_entries(self, Group group, Stack derivatives) except -1:
        """A terminal term's derivatives go straight into the results."""
        cdef Entry entry
        cdef int *inputs
        cdef int a, b, lanes = group.owners.count
        cdef Py_ssize_t k, lane
        for k in range(derivatives.count):
            entry = (<Entry *>derivatives.data)[k]
            self.add_store(entry.value, Column(ENTRIES, False, self.rows.count, lanes))
            for lane in range(lanes):
                inputs = group.inputs.integers() + lane * group.input_count
                a, b = inputs[entry.first], inputs[entry.second]
                if self.order == 1:
                    self.add_entry(group.owners.integers()[lane], b)
                else:
                    self.add_entry(max(a, b), min(a, b))
        return 0

    cdef int store_partials(self, int lanes, Stack derivatives) except -1:
        """Those of any other term go into temporaries, one for each lane."""
        cdef Entry entry
        cdef int k, slot
        for k in range(derivatives.count):
            entry = (<Entry *>derivatives.data)[k]
            if entry.value.node != ONE:
                slot = self.new_temporaries(lanes)
                self.add_store(Value(1, entry.value.node, False), Column(BUFFER, False, slot, 1))
                entry.value.node = slot
            (<Entry *>self.partials.grow(1))[0] = entry
        return 0

    cdef int add_sum(self, Sum total, int space, int level) except -1:
        cdef Stack steps = self.program.steps, sums = self.program.sums
        if total.count == 0 and total.offset == 0:
            return 0
        (<Sum *>sums.grow(1))[0] = total
        cdef Step *last = <Step *>steps.data + steps.count - 1 if steps.count else NULL
        if last and last.kind == SUM_STEP and last.level == level and last.space == space:
            last.end += 1
            return 0
        return self.add_step(Step(level, SUM_STEP, sums.count - 1, sums.count, 0, 0, space))

    cdef int join_terms(self) except -1:
        cdef Program program = self.program
        cdef Combination *inner = <Combination *>self.terms.combinations.data
        cdef Combination *rows = <Combination *>self.terms.rows.data
        cdef int k, row_count = self.terms.rows.count
        for k in range(self.terms.combinations.count):
            self.add_sum(inner[k].direct, VARIABLES, 0)
        for k in range(self.terms.combinations.count):
            self.add_sum(inner[k].indirect, BUFFER, self.intermediate(inner[k].direct.target).level)
        if self.order == 0:
            for k in range(row_count):
                self.add_sum(rows[k].direct, VARIABLES, 0)
            for k in range(row_count):
                self.add_sum(rows[k].indirect, BUFFER, LAST_LEVEL)
        if self.order == 1:
            for k in range(row_count):
                self.add_linear_entries(rows[k].direct)
        if self.order >= 1 and self.terms.intermediates.count:
            self.apply_chain_rule()
        self.add_step(Step(LAST_LEVEL, PRODUCT_STEP, 0, program.products.count, 0, 0, 0))
        self.add_step(Step(LAST_LEVEL, OUTER_STEP, 0, program.outers.count, 0, 0, 0))
        if program.steps.count:
            qsort(program.steps.data, program.steps.count, sizeof(Step), by_level)
        return 0

    cdef inline Value coefficient(self, int index) noexcept:
        return known(self.terms.data.coefficients.reals()[index])

    cdef inline int source(self, int index) noexcept:
        """The vertex of a summand."""
        return self.vertex_of(self.terms.data.sources.integers()[index])

    cdef inline int vertex_of(self, int source) noexcept:
        return source if source >= 0 else self.terms.data.variable_count + slot_of(source)

    cdef int add_linear_entries(self, Sum total) except -1:
        cdef int k
        for k in range(total.first, total.first + total.count):
            if self.coefficient(k).scale != 0:
                self.add_result(
                    total.target, self.source(k), product(self.coefficient(k), known(1), False)
                )
        return 0

    cdef int apply_chain_rule(self) except -1:
        cdef Data data = self.terms.data
        cdef Sum total
        cdef Entry seed
        cdef int row, k
        self.reset(data.variable_count, self.terms.intermediates.count, data.row_count)
        for k in range(self.terms.intermediates.count):
            self.add_intermediate(self.intermediate(slot_of(k)))
        self.spread_guards()
        for row in range(data.row_count):
            total = (<Combination *>self.terms.rows.data)[row].indirect
            for k in range(total.first, total.first + total.count):
                (<Entry *>self.seeds.grow(1))[0] = Entry(row, self.source(k), self.coefficient(k))
        if self.order == 2:
            self.seed_adjoints()
            self.create_pairs()
            self.shorten(self.seeds)
            self.push_pairs()
        else:
            self.shorten(self.seeds)
            for k in range(self.seeds.count):
                seed = (<Entry *>self.seeds.data)[k]
                self.send(seed.second, seed.first, product(seed.value, known(1), False))
            self.push_rows()
        return self.drop_unused_products()

    cdef int seed_adjoints(self) except -1:
        """Each row that uses an intermediate has its weight copied into the buffer."""
        cdef Data data = self.terms.data
        cdef Entry *seeds = <Entry *>self.seeds.data
        cdef int k
        cdef Value weight = known(0)
        cdef Vertex *vertex
        for k in range(self.seeds.count):
            if k == 0 or seeds[k].first != seeds[k - 1].first:
                weight = Value(1, self.new_temporaries(1), False)
                self.add_sum(Sum(weight.node, data.sources.count, 1, 0), WEIGHTS, 0)
                data.sources.push_integer(seeds[k].first)
                data.coefficients.push_real(1)
            vertex = self.vertex(seeds[k].second)
            vertex.adjoint = self.add_product(vertex.adjoint, product(weight, seeds[k].value, True))
        return 0

    cdef int add_intermediate(self, Intermediate intermediate) except -1:
        cdef Combination combination
        cdef int k, place = intermediate.place
        if intermediate.group < 0:
            self.add_vertex(False)
            combination = (<Combination *>self.terms.combinations.data)[place]
            for k in range(
                combination.direct.first, combination.indirect.first + combination.indirect.count
            ):
                self.add_edge(self.source(k), self.coefficient(k))
            return 0
        cdef Group group = self.terms.groups[intermediate.group]
        cdef Partials partials = (<Partials *>self.ranges.data)[intermediate.group]
        cdef int *inputs = group.inputs.integers() + <Py_ssize_t>place * group.input_count
        cdef Entry entry
        self.add_vertex(partials.guarded)
        for k in range(partials.first_slope, partials.end):
            entry = (<Entry *>self.partials.data)[k]
            if entry.value.node != ONE:
                entry.value.node += place
            entry.second = self.vertex_of(inputs[entry.second])
            if k < partials.first_pair:
                self.add_edge(entry.second, entry.value)
            else:
                self.add_curvature(self.vertex_of(inputs[entry.first]), entry.second, entry.value)
        return 0
