cdef extern from "operations.h" nogil:
    enum:
        OP_CONSTANT, OP_EXPONENT, OP_VARIABLE, OP_PARAMETER, OP_INTERMEDIATE
        OP_ADD, OP_SUBTRACT, OP_MULTIPLY, OP_GUARDED_MULTIPLY, OP_DIVIDE, OP_POWER, OP_ARCTAN2
        OP_FMOD, OP_REMAINDER, OP_POLYGAMMA, OP_MINIMUM, OP_MAXIMUM, OP_WHEN, OP_UNLESS
        OP_LESS, OP_LESS_EQUAL, OP_EQUAL, OP_NAN_IF_EITHER, OP_LOOK_UP
        OP_NEGATIVE, OP_SQUARE, OP_RECIPROCAL, OP_SQRT, OP_CBRT, OP_EXP, OP_EXPM1
        OP_LOG, OP_LOG2, OP_LOG10, OP_LOG1P, OP_SIN, OP_COS, OP_TAN, OP_SINH, OP_COSH, OP_TANH
        OP_ARCSIN, OP_ARCCOS, OP_ARCTAN, OP_ARCSINH, OP_ARCCOSH, OP_ARCTANH
        OP_ERF, OP_ERFC, OP_EXPIT, OP_SOFTPLUS, OP_GAMMA, OP_GAMMALN, OP_ABSOLUTE, OP_LOG_SLOPE
        OP_FLOOR, OP_CEIL, OP_RINT, OP_TRUNC, OP_SIDE
        OP_AFFINE, OP_COMBINE, OP_LOAD, OP_STORE

    double operate(int operation, double a, double b, const double *tables)
    const char *operation_name(int operation)


cdef inline bint is_leaf(int operation) noexcept nogil:
    return operation < OP_ADD


cdef inline bint is_unary(int operation) noexcept nogil:
    return OP_NEGATIVE <= operation <= OP_AFFINE


cdef inline bint is_flat(int operation) noexcept nogil:
    """Whether its slope is zero wherever it has one."""
    return OP_LESS <= operation <= OP_LOOK_UP or OP_FLOOR <= operation <= OP_SIDE


cdef inline bint is_choice(int operation) noexcept nogil:
    return OP_MINIMUM <= operation <= OP_UNLESS
