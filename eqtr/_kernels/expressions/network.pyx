"""The chain rule between terms, as a list of products on slots of the buffer.

The leaves are the variables, and the other vertices are the intermediates.
"""

from libc.limits cimport INT_MAX
from libc.stdlib cimport qsort

from eqtr._kernels.expressions.chain_rule cimport Edge, Entry, Value, Vertex, known, product
from eqtr._kernels.expressions.program cimport ONE, Data, Outer, Product

cdef enum:
    NARROW = 16  # edges: a vertex with no more is always bypassed, and has no outer product

# At least `count` rows depend on a vertex, and none outside this range.
cdef struct Reach:
    int count, lowest, highest


cdef void extend(Reach *reach, Reach other) noexcept:
    if reach.count == 0 or other.count == 0:
        reach[0] = other if other.count else reach[0]
        return
    if other.lowest > reach.highest or other.highest < reach.lowest:
        reach.count += other.count
    reach.count = max(reach.count, other.count)
    reach.lowest, reach.highest = min(reach.lowest, other.lowest), max(reach.highest, other.highest)


cdef int by_vertex(const void *left, const void *right) noexcept nogil:
    return (<const Edge *>left).vertex - (<const Edge *>right).vertex


cdef inline int record(Stack products, int target, Product term) except -1:
    term.target = target
    (<Product *>products.grow(1))[0] = term
    return 0


cdef class Network(ChainRule):
    def __cinit__(self):
        self.rows, self.columns = Stack(sizeof(Py_ssize_t)), Stack(sizeof(Py_ssize_t))
        self.constants, self.triangles = Stack(sizeof(Product)), {}

    cdef int new_temporaries(self, int count) except 0:
        """The lowest of `count` new slots."""
        if count >= INT_MAX - self.program.temporaries:
            raise MemoryError("The model's derivatives have more than 2**31 parts.")
        self.program.temporaries += count
        return -self.program.temporaries

    cdef int add_entry(self, int row, int column) except -1:
        (<Py_ssize_t *>self.rows.grow(1))[0] = row
        (<Py_ssize_t *>self.columns.grow(1))[0] = column
        return self.rows.count - 1

    cdef Value add_product(self, Value total, Product term) except *:
        cdef int slot = min(term.outer, term.inner)
        if term.scale == 0:
            return total
        if max(term.outer, term.inner) == ONE and not total.owned:
            if total.scale == 0 or total.node == slot:
                return Value(total.scale + term.scale, slot, False)
        if not total.owned:
            slot = self.new_temporaries(1)
            if total.scale != 0:
                record(self.program.products, slot, product(total, known(1), False))
            total = Value(1, slot, True)
        record(self.program.products, total.node, term)
        return total

    cdef int add_result(self, int first, int second, Product term) except -1:
        cdef bint constant = term.outer == ONE and term.inner == ONE
        cdef Stack products = self.constants if constant else self.program.products
        return record(products, self.add_entry(first, second), term)

    cdef bint add_outer(self, Value weight, Vertex *vertex) except -1:
        """Vertices on the same variables, like the rows of a dense matrix, share their entries."""
        cdef int k, j, count = vertex.edge_end - vertex.first_edge
        cdef Edge *edges = self.edge(vertex.first_edge)
        cdef Data data = self.program.data
        if count <= NARROW:
            return False
        qsort(edges, count, sizeof(Edge), by_vertex)  # `shorten` has left no repeats
        if edges[count - 1].vertex >= self.leaves:
            return False
        cdef Stack variables = Stack(sizeof(int))
        for k in range(count):
            variables.push_integer(edges[k].vertex)
            data.sources.push_integer(edges[k].slope.node)
            data.coefficients.push_real(edges[k].slope.scale)
        key = variables.data[:count * sizeof(int)]
        if key not in self.triangles:
            self.triangles[key] = self.rows.count
            if <double>count * count / 2 > INT_MAX:
                raise MemoryError(
                    f"The Hessian is dense in {count} variables, because a nonlinear function is "
                    "applied to a sum of them. Make that sum a variable, with a constraint."
                )
            for k in range(count):
                for j in range(k + 1):
                    self.add_entry(edges[k].vertex, edges[j].vertex)
        (<Outer *>self.program.outers.grow(1))[0] = Outer(
            weight.node, data.sources.count - count, count, self.triangles[key], weight.scale
        )
        self.program.widest_outer = max(self.program.widest_outer, count)
        return True

    cdef int shorten(self, Stack seeds) except -1:
        """Lead edges past each vertex that has fewer edges below it than rows above.

        This is the forward mode where that is cheaper. So a chain costs linear time whether it
        has many inputs or many outputs. A seed is an entry for a row and a vertex that it uses.
        """
        cdef Stack reaches = Stack(sizeof(Reach))
        reaches.fill(self.vertices.count, 0)
        cdef Reach *reach = <Reach *>reaches.data
        cdef Entry *seed = <Entry *>seeds.data
        cdef Vertex *vertex
        cdef Vertex *below
        cdef Edge edge
        cdef Edge *totals
        cdef int index, k, j, leaves = self.leaves
        for k in range(seeds.count):
            extend(reach + seed[k].second - leaves, Reach(1, seed[k].first, seed[k].first))
        for index in reversed(range(self.vertices.count)):
            vertex = self.vertex(leaves + index)
            for k in range(vertex.first_edge, vertex.edge_end):
                if self.edge(k).vertex >= leaves:
                    extend(reach + self.edge(k).vertex - leaves, reach[index])

        for index in range(self.vertices.count):
            vertex, self.merged.count = self.vertex(leaves + index), 0
            for k in range(vertex.first_edge, vertex.edge_end):
                edge = self.edge(k)[0]
                below = self.vertex(edge.vertex) if edge.vertex >= leaves else NULL
                if below == NULL or below.edge_end - below.first_edge > max(
                    <int>NARROW, reach[edge.vertex - leaves].count
                ):
                    self.collect(edge.vertex, product(edge.slope, known(1), False))
                    continue
                vertex.guarded |= below.guarded
                for j in range(below.first_edge, below.edge_end):
                    self.collect(
                        self.edge(j).vertex, product(edge.slope, self.edge(j).slope, below.guarded)
                    )
            totals = self.finish_collecting()
            vertex.first_edge = self.edges.count
            for k in range(self.merged.count):
                if totals[k].slope.scale != 0:
                    (<Edge *>self.edges.grow(1))[0] = totals[k]
            vertex.edge_end = self.edges.count
        return 0

    cdef int drop_unused_products(self) except -1:
        cdef Program program = self.program
        cdef Stack marks = Stack(1)
        marks.fill(program.temporaries, 0)
        cdef char *needed = marks.data + program.temporaries  # by slot
        cdef Product *products = <Product *>program.products.data
        cdef Outer *outers = <Outer *>program.outers.data
        cdef int k, j, kept = 0
        for k in range(program.outers.count):
            needed[outers[k].weight] = True
            for j in range(outers[k].first, outers[k].first + outers[k].count):
                needed[program.data.sources.integers()[j]] = True
        for k in reversed(range(program.products.count)):
            if products[k].target >= 0 or needed[products[k].target]:
                needed[products[k].outer] = needed[products[k].inner] = True
        for k in range(program.products.count):
            if products[k].target >= 0 or needed[products[k].target]:
                products[kept] = products[k]
                kept += 1
        program.products.count = kept
        return 0
