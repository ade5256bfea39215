"""A normal factor from the LDL' of the augmented matrix [w I, A'; A, -shift / w I]."""

import numpy as np

from libc.math cimport INFINITY, log

from eqtr._kernels.basics.common cimport index_t, require_length
from eqtr._kernels.ldl.ldl cimport LDL
from eqtr._kernels.qr.normal_factor cimport NormalFactor
from eqtr._kernels.basics.sparse cimport SparseMatrix


cdef class AugmentedFactor(NormalFactor):
    """`ldl` must hold the factors of that matrix, and is this object's from then on."""

    cdef LDL ldl
    cdef double weight
    cdef double[::1] zeros, unused

    def __init__(self, SparseMatrix matrix not None, double shift, LDL ldl not None,
                 double weight=1):
        require_length(matrix.columns, ldl.analysis.variables)
        require_length(matrix.columns + matrix.rows, ldl.analysis.size)
        ldl.require_factors()
        self.matrix, self.shift, self.ldl, self.weight = matrix, shift, ldl, weight
        self.zeros, self.unused = np.zeros(matrix.columns), np.empty(matrix.columns)
        self.prepare(ldl.factor_entries + 2 * ldl.analysis.size)

    cdef int solve(self, double[::1] vector) except -1 nogil:
        cdef index_t i
        # The projector refines against the unshifted system, so the LDL' need not.
        self.ldl.solve_into(&self.zeros[0], &vector[0], &self.unused[0], &vector[0], INFINITY)
        for i in range(vector.shape[0]):
            vector[i] *= -1 / self.weight
        return 0

    def log_determinant(self):
        cdef index_t freedoms = self.matrix.columns - self.matrix.rows
        return self.ldl.log_determinant() - freedoms * log(self.weight)
