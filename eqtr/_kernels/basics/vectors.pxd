from eqtr._kernels.basics.common cimport index_t


cpdef double dot(left, right) except? -1
cpdef double norm(vector) except? -1
cpdef double sum_norm(vector) except? -1
cpdef double max_norm(vector) except? -1
cpdef bint all_finite(vector) except -1
cpdef bint equal(left, right) except -1
cpdef copied(vector)
cpdef filled(index_t size, double value)
cpdef joined(top, index_t top_size, bottom, index_t bottom_size)
cpdef axpy(start, double length, direction)
cpdef times(double factor, vector)
cpdef product(left, right)
cpdef clipped(vector, lower, upper)
cpdef taken(vector, indices)
