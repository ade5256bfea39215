from eqtr._kernels.expressions.chain_rule cimport Value
from eqtr._kernels.expressions.formula cimport Formula

# The derivatives of one operation by its operands a and b.
cdef struct Rule:
    Value a, b, aa, ab, bb

cdef Rule differentiate(Formula f, int operation, int a, int b, int result) except *
