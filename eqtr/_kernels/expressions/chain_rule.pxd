from eqtr._kernels.expressions.program cimport ONE, Product
from eqtr._kernels.expressions.stack cimport Stack

# A number that will be known at run time: scale times a node, which may be ONE.
cdef struct Value:
    double scale  # 0: the value is zero at every point
    int node
    bint owned  # no other value refers to the node, so it can be added to in place

cdef struct Edge:
    int vertex
    Value slope

# One first or second derivative. For a first derivative, `first` is the row.
cdef struct Entry:
    int first, second
    Value value

cdef struct Vertex:
    int first_edge, edge_end
    int curvature_end
    int link  # the latest of the products that wait here, or -1
    bint guarded  # it is a choice or lies below one, where zero times anything must be zero
    Value adjoint


cdef inline Value known(double number) noexcept:
    return Value(number, ONE, False)


cdef inline Value scaled(double factor, Value value) noexcept:
    return Value(factor * value.scale if value.scale != 0 else 0, value.node, False)


cdef inline Product product(Value outer, Value inner, bint guarded) noexcept:
    cdef bint zero = outer.scale == 0 or inner.scale == 0
    return Product(0, outer.node, inner.node, guarded, 0 if zero else outer.scale * inner.scale)


cdef class ChainRule:
    cdef int leaves, free_link
    cdef Stack vertices, edges, curvatures, links, merged, places

    cdef Value add_product(self, Value total, Product term) except *
    cdef int add_result(self, int first, int second, Product term) except -1
    cdef bint add_outer(self, Value weight, Vertex *vertex) except -1

    cdef int reset(self, int leaves, int others, int rows) except -1
    cdef int add_vertex(self, bint guarded) except -1
    cdef int add_edge(self, int vertex, Value slope) except -1
    cdef int add_curvature(self, int first, int second, Value value) except -1
    cdef void spread_guards(self) noexcept
    cdef int send(self, int vertex, int other, Product term) except -1
    cdef int send_pair(self, int first, int second, Product term) except -1
    cdef int collect(self, int other, Product term) except -1
    cdef Edge *finish_collecting(self) noexcept
    cdef Edge *merge(self, int vertex) except? NULL
    cdef int push_rows(self) except -1
    cdef int create_pairs(self) except -1
    cdef int push_pairs(self) except -1
    cdef int push_diagonal(self, Value weight, Vertex *vertex) except -1

    cdef inline Vertex *vertex(self, int index) noexcept:
        """The leaves have no record."""
        return <Vertex *>self.vertices.data + (index - self.leaves)

    cdef inline Edge *edge(self, int index) noexcept:
        return <Edge *>self.edges.data + index
