"""The first and second derivatives of each operation. At a kink they are those of one side."""

from libc.math cimport M_2_SQRTPI, M_LOG2E, M_LOG10E

from eqtr._kernels.expressions cimport operations as op
from eqtr._kernels.expressions.chain_rule cimport known, scaled


cdef inline Value call(Formula f, int operation, int a) except *:
    return f.value(f.unary(operation, a))


cdef inline Value call_pair(Formula f, int operation, int a, int b) except *:
    return f.value(f.binary(operation, a, b))


cdef inline Value square(Formula f, Value value) except *:
    return f.times(value, value)


cdef inline Value cube(Formula f, Value value) except *:
    return f.times(value, square(f, value))


cdef inline Rule curved(Value slope, Value curvature) noexcept:
    return Rule(slope, known(0), curvature, known(0), known(0))


cdef inline Rule straight(Value by_a, Value by_b) noexcept:
    return Rule(by_a, by_b, known(0), known(0), known(0))


cdef Rule differentiate(Formula f, int operation, int a, int b, int result) except *:
    if op.is_unary(operation):
        return unary_rule(f, operation, a, result)
    cdef Value p, q
    if operation == op.OP_ADD or operation == op.OP_SUBTRACT:
        return straight(known(1), known(1 if operation == op.OP_ADD else -1))
    if operation == op.OP_MULTIPLY or operation == op.OP_GUARDED_MULTIPLY:
        return Rule(f.value(b), f.value(a), known(0), known(1), known(0))
    if operation == op.OP_DIVIDE:
        p = call(f, op.OP_RECIPROCAL, b)
        q = scaled(-1, f.times(f.value(result), p))
        return Rule(p, q, known(0), scaled(-1, square(f, p)), scaled(-2, f.times(q, p)))
    if operation == op.OP_POWER:
        return power_rule(f, a, b, result)
    if operation == op.OP_ARCTAN2:
        q = f.plus(square(f, f.value(a)), square(f, f.value(b)))
        q = call(f, op.OP_RECIPROCAL, f.node(q))
        p, q = f.times(f.value(b), q), scaled(-1, f.times(f.value(a), q))
        return Rule(
            p, q, scaled(2, f.times(p, q)), f.plus(square(f, q), scaled(-1, square(f, p))),
            scaled(-2, f.times(p, q)),
        )
    if operation == op.OP_FMOD or operation == op.OP_REMAINDER:
        p = call(f, op.OP_RINT, f.binary(op.OP_DIVIDE, f.binary(op.OP_SUBTRACT, result, a), b))
        return straight(known(1), p)
    if operation == op.OP_POLYGAMMA:
        p = call_pair(f, operation, a, f.affine(1, b, 1))
        return curved(p, call_pair(f, operation, a, f.affine(1, b, 2)))
    if operation == op.OP_MINIMUM:
        return straight(call_pair(f, op.OP_LESS_EQUAL, a, b), call_pair(f, op.OP_LESS, b, a))
    if operation == op.OP_MAXIMUM:
        return straight(call_pair(f, op.OP_LESS_EQUAL, b, a), call_pair(f, op.OP_LESS, a, b))
    if operation == op.OP_WHEN or operation == op.OP_UNLESS:
        return straight(known(0), call_pair(f, operation, a, f.constant(1)))
    raise ValueError(f"{op.operation_name(operation).decode()} has no derivative rule.")


cdef Rule power_rule(Formula f, int a, int b, int result) except *:
    """The guards give the limits at a = 0."""
    cdef Value exponent = f.value(b), logarithm = call(f, op.OP_LOG, a)
    cdef Value lower = call_pair(f, op.OP_POWER, a, f.affine(1, b, -1))
    cdef Value lowest = call_pair(f, op.OP_POWER, a, f.affine(1, b, -2))
    cdef Value by_b = f.times(f.value(result), logarithm, True)
    return Rule(
        f.times(exponent, lower, True),
        by_b,
        f.times(f.times(exponent, f.value(f.affine(1, b, -1))), lowest, True),
        f.times(lower, f.plus(known(1), f.times(exponent, logarithm)), True),
        f.times(by_b, logarithm, True),
    )


cdef Rule unary_rule(Formula f, int operation, int a, int result) except *:
    cdef Value x = f.value(a), y = f.value(result), p, q
    cdef double factor
    if operation == op.OP_NEGATIVE:
        return curved(known(-1), known(0))
    if operation == op.OP_SQUARE:
        return curved(scaled(2, x), known(2))
    if operation == op.OP_ABSOLUTE:
        return curved(call(f, op.OP_SIDE, a), known(0))
    if operation == op.OP_RECIPROCAL:
        return curved(scaled(-1, square(f, y)), scaled(2, cube(f, y)))
    if operation == op.OP_SQRT:
        p = call(f, op.OP_RECIPROCAL, result)
        return curved(scaled(0.5, p), scaled(-0.25, cube(f, p)))
    if operation == op.OP_CBRT:
        p = call(f, op.OP_RECIPROCAL, result)
        q = square(f, p)
        return curved(scaled(1.0 / 3, q), scaled(-2.0 / 9, f.times(q, cube(f, p))))
    if operation == op.OP_EXP or operation == op.OP_EXPM1:
        p = call(f, op.OP_EXP, a)
        return curved(p, p)
    if op.OP_LOG <= operation <= op.OP_LOG1P:
        p = call(f, op.OP_LOG_SLOPE, f.affine(1, a, operation == op.OP_LOG1P))
        factor = M_LOG2E if operation == op.OP_LOG2 else M_LOG10E if operation == op.OP_LOG10 else 1
        return curved(scaled(factor, p), scaled(-factor, square(f, p)))
    if operation == op.OP_SIN:
        return curved(call(f, op.OP_COS, a), scaled(-1, y))
    if operation == op.OP_COS:
        return curved(scaled(-1, call(f, op.OP_SIN, a)), scaled(-1, y))
    if operation == op.OP_SINH or operation == op.OP_COSH:
        return curved(call(f, op.OP_COSH if operation == op.OP_SINH else op.OP_SINH, a), y)
    if operation == op.OP_TAN or operation == op.OP_TANH:
        factor = 1 if operation == op.OP_TAN else -1
        p = f.plus(known(1), scaled(factor, square(f, y)))
        return curved(p, scaled(2 * factor, f.times(y, p)))
    if op.OP_ARCSIN <= operation <= op.OP_ARCTANH:
        return inverse_rule(f, operation, a)
    if operation == op.OP_ERF or operation == op.OP_ERFC:
        factor = M_2_SQRTPI if operation == op.OP_ERF else -M_2_SQRTPI
        p = scaled(factor, call(f, op.OP_EXP, f.node(scaled(-1, square(f, x)))))
        return curved(p, scaled(-2, f.times(x, p)))
    if operation == op.OP_EXPIT or operation == op.OP_SOFTPLUS:
        p, q = call(f, op.OP_EXPIT, a), call(f, op.OP_EXPIT, f.affine(-1, a, 0))
        if operation == op.OP_SOFTPLUS:
            return curved(p, f.times(p, q))
        return curved(f.times(p, q), f.times(f.times(p, q), f.plus(q, scaled(-1, p))))
    if operation == op.OP_GAMMA or operation == op.OP_GAMMALN:
        p = call_pair(f, op.OP_POLYGAMMA, a, f.constant(0))
        q = call_pair(f, op.OP_POLYGAMMA, a, f.constant(1))
        if operation == op.OP_GAMMALN:
            return curved(p, q)
        return curved(f.times(y, p), f.times(y, f.plus(square(f, p), q)))
    raise ValueError(f"{op.operation_name(operation).decode()} has no derivative rule.")


cdef Rule inverse_rule(Formula f, int operation, int a) except *:
    """The inverse circular and hyperbolic functions."""
    cdef Value x = f.value(a), p
    cdef int above = f.affine(1, a, 1), base
    if operation == op.OP_ARCTAN or operation == op.OP_ARCSINH:
        base = f.affine(1, f.unary(op.OP_SQUARE, a), 1)
    else:
        base = f.binary(op.OP_MULTIPLY, f.affine(-1, a, 1), above)  # 1 - a * a, without cancelling
    if operation == op.OP_ARCTAN or operation == op.OP_ARCTANH:
        p = call(f, op.OP_LOG_SLOPE, base)
        return curved(p, scaled(-2 if operation == op.OP_ARCTAN else 2, f.times(x, square(f, p))))
    if operation == op.OP_ARCCOSH:
        p = f.times(call(f, op.OP_SQRT, f.affine(1, a, -1)), call(f, op.OP_SQRT, above))
        p = call(f, op.OP_RECIPROCAL, f.node(p))
    else:
        p = call(f, op.OP_RECIPROCAL, f.unary(op.OP_SQRT, base))
    if operation == op.OP_ARCCOS:
        p = scaled(-1, p)
    cdef bint circular = operation == op.OP_ARCSIN or operation == op.OP_ARCCOS
    return curved(p, scaled(1 if circular else -1, f.times(x, cube(f, p))))
