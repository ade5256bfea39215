"""The chain rule on a graph whose edges carry slopes, worked through once and symbolically.

First derivatives flow from the rows down to the leaves. Second derivatives are pushed down in
pairs, as in Gower and Mello, "A new framework for the computation of Hessians" (2012). It serves
both within a shape and between terms: a subclass says how products and results are recorded.
"""

from cpython.exc cimport PyErr_CheckSignals

cdef struct Link:
    Product term  # its target is the row, or the other vertex of a pair
    int next


cdef class ChainRule:
    def __cinit__(self):
        self.vertices, self.edges = Stack(sizeof(Vertex)), Stack(sizeof(Edge))
        self.curvatures, self.links = Stack(sizeof(Entry)), Stack(sizeof(Link))
        self.merged, self.places = Stack(sizeof(Edge)), Stack(sizeof(int))

    cdef Value add_product(self, Value total, Product term) except *:
        raise NotImplementedError

    cdef int add_result(self, int first, int second, Product term) except -1:
        """A share of the derivative of a row by a leaf, or by two leaves with first >= second."""
        raise NotImplementedError

    cdef bint add_outer(self, Value weight, Vertex *vertex) except -1:
        """Record the weighted outer product of a vertex's slopes at once, if that is better."""
        return False

    cdef int reset(self, int leaves, int others, int rows) except -1:
        """Begin a graph, to which at most `others` vertices will be added."""
        self.leaves, self.free_link = leaves, -1
        self.vertices.count = self.edges.count = self.curvatures.count = self.links.count = 0
        return self.places.fill(max(<Py_ssize_t>leaves + others, rows), 0)

    cdef int add_vertex(self, bint guarded) except -1:
        """The edges and curvatures that are added next belong to it."""
        (<Vertex *>self.vertices.grow(1))[0] = Vertex(
            self.edges.count, self.edges.count, self.curvatures.count, -1, guarded, known(0)
        )
        return self.leaves + self.vertices.count - 1

    cdef int add_edge(self, int vertex, Value slope) except -1:
        if vertex >= 0 and slope.scale != 0:
            (<Edge *>self.edges.grow(1))[0] = Edge(vertex, slope)
            self.vertex(self.leaves + self.vertices.count - 1).edge_end += 1
        return 0

    cdef int add_curvature(self, int first, int second, Value value) except -1:
        if first >= 0 and second >= 0 and value.scale != 0:
            (<Entry *>self.curvatures.grow(1))[0] = Entry(first, second, value)
            self.vertex(self.leaves + self.vertices.count - 1).curvature_end += 1
        return 0

    cdef void spread_guards(self) noexcept:
        cdef Vertex *vertex
        cdef int index, k
        for index in reversed(range(self.leaves, self.leaves + self.vertices.count)):
            vertex = self.vertex(index)
            for k in range(vertex.first_edge, vertex.edge_end if vertex.guarded else 0):
                if self.edge(k).vertex >= self.leaves:
                    self.vertex(self.edge(k).vertex).guarded = True

    cdef int send(self, int vertex, int other, Product term) except -1:
        """Add to the derivative by `vertex` of the row `other`, or by both vertices."""
        cdef int index = self.free_link
        if term.scale == 0:
            return 0
        if vertex < self.leaves:
            return self.add_result(other, vertex, term)
        if index < 0:
            index = self.links.count
            self.links.grow(1)
        else:
            self.free_link = (<Link *>self.links.data)[index].next
        term.target = other
        (<Link *>self.links.data)[index] = Link(term, self.vertex(vertex).link)
        self.vertex(vertex).link = index
        return 0

    cdef int send_pair(self, int first, int second, Product term) except -1:
        if first < self.leaves and second < self.leaves:
            return self.send(min(first, second), max(first, second), term)
        return self.send(max(first, second), min(first, second), term)

    cdef int collect(self, int other, Product term) except -1:
        """Add to the total for `other` in `merged`."""
        cdef int *place = self.places.integers() + other
        if not place[0]:
            (<Edge *>self.merged.grow(1))[0] = Edge(other, known(0))
            place[0] = self.merged.count
        cdef Edge *total = <Edge *>self.merged.data + place[0] - 1
        total.slope = self.add_product(total.slope, term)
        return 0

    cdef Edge *finish_collecting(self) noexcept:
        cdef Edge *totals = <Edge *>self.merged.data
        for k in range(self.merged.count):
            self.places.integers()[totals[k].vertex] = 0
        return totals

    cdef Edge *merge(self, int vertex) except? NULL:
        """Total the products that wait at a vertex, and free their links."""
        cdef int index = self.vertex(vertex).link
        cdef Link *link
        if vertex % 256 == 255:
            PyErr_CheckSignals()
        self.vertex(vertex).link, self.merged.count = -1, 0
        while index >= 0:
            link = <Link *>self.links.data + index
            self.collect(link.term.target, link.term)
            index, link.next, self.free_link = link.next, self.free_link, index
        return self.finish_collecting()

    cdef int push_rows(self) except -1:
        """Turn what `send` gave each vertex into first derivatives."""
        cdef Vertex *vertex
        cdef Edge *totals
        cdef int index, k, j
        for index in reversed(range(self.leaves, self.leaves + self.vertices.count)):
            vertex, totals = self.vertex(index), self.merge(index)
            for j in range(self.merged.count):
                for k in range(vertex.first_edge, vertex.edge_end):
                    self.send(
                        self.edge(k).vertex,
                        totals[j].vertex,
                        product(totals[j].slope, self.edge(k).slope, vertex.guarded),
                    )
        return 0

    cdef int create_pairs(self) except -1:
        """Complete the adjoints, and weight each vertex's curvature by its own.

        Second derivatives are always guarded, so a row with no weight has no effect.
        """
        cdef Vertex *vertex
        cdef Vertex *below
        cdef Entry entry
        cdef int index, k, first
        for index in reversed(range(self.leaves, self.leaves + self.vertices.count)):
            vertex = self.vertex(index)
            for k in range(vertex.first_edge, vertex.edge_end):
                if self.edge(k).vertex >= self.leaves:
                    below = self.vertex(self.edge(k).vertex)
                    below.adjoint = self.add_product(
                        below.adjoint, product(vertex.adjoint, self.edge(k).slope, True)
                    )
            first = self.vertex(index - 1).curvature_end if index > self.leaves else 0
            for k in range(first, vertex.curvature_end):
                entry = (<Entry *>self.curvatures.data)[k]
                self.send_pair(
                    entry.first, entry.second, product(vertex.adjoint, entry.value, True)
                )
        return 0

    cdef int push_pairs(self) except -1:
        cdef Vertex *vertex
        cdef Edge *totals
        cdef Product term
        cdef int index, other, k, j
        for index in reversed(range(self.leaves, self.leaves + self.vertices.count)):
            vertex, totals = self.vertex(index), self.merge(index)
            for j in range(self.merged.count):
                other = totals[j].vertex
                if other == index:
                    self.push_diagonal(totals[j].slope, vertex)
                    continue
                for k in range(vertex.first_edge, vertex.edge_end):
                    term = product(totals[j].slope, self.edge(k).slope, True)
                    if self.edge(k).vertex == other:  # the pair and its mirror image meet
                        term.scale *= 2
                    self.send_pair(self.edge(k).vertex, other, term)
        return 0

    cdef int push_diagonal(self, Value weight, Vertex *vertex) except -1:
        cdef Value partial
        cdef Product term
        cdef int k, j
        if weight.scale == 0 or self.add_outer(weight, vertex):
            return 0
        for k in range(vertex.first_edge, vertex.edge_end):
            partial = self.add_product(known(0), product(weight, self.edge(k).slope, True))
            for j in range(vertex.first_edge, k + 1):
                term = product(partial, self.edge(j).slope, True)
                if j != k and self.edge(j).vertex == self.edge(k).vertex:
                    term.scale *= 2
                self.send_pair(self.edge(k).vertex, self.edge(j).vertex, term)
        return 0
