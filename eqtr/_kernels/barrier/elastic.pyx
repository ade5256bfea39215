"""Equalities that give way to their multipliers, as narrow ranges under a barrier would."""

from libc.math cimport fabs

from eqtr._kernels.basics.common cimport index_t
from eqtr._kernels.basics.span cimport borrow, empty, entries, places


def regularised_rows(widths, double barrier, multipliers, residual):
    """Each row's dual regularisation e, and the change that it needs: e * multiplier - residual.

    No row gives way by more than its width times the barrier parameter.
    """
    cdef index_t i, rows = borrow(widths).size
    cdef const double *width = entries(widths, rows)
    cdef const double *y = entries(multipliers, rows)
    cdef const double *off = entries(residual, rows)
    dual_regularisation, needed = empty(rows), empty(rows)
    cdef double *soft = places(dual_regularisation, rows)
    cdef double *need = places(needed, rows)
    for i in range(rows):
        soft[i] = barrier * width[i] * width[i] / max(1.0, width[i] * fabs(y[i]))
        need[i] = soft[i] * y[i] - off[i]
    return dual_regularisation, needed
