from eqtr._kernels.basics.sparse cimport SparseMatrix


cpdef row_terms(SparseMatrix jacobian, sizes)
cpdef double steepest_term(gradient, sizes) except? -1
cpdef double largest_move(variables, start, sizes) except? -1
