/* The operations of an expression graph, each with its value for operands a and b. */
#ifndef EQTR_OPERATIONS_H
#define EQTR_OPERATIONS_H

#include <math.h>
#include <stddef.h>

#define EACH_BINARY(X)                                              \
    X(ADD, a + b)                                                   \
    X(SUBTRACT, a - b)                                              \
    X(MULTIPLY, a * b)                                              \
    X(GUARDED_MULTIPLY, guarded_product(a, b))                      \
    X(DIVIDE, a / b)                                                \
    X(POWER, pow(a, b))                                             \
    X(ARCTAN2, atan2(a, b))                                         \
    X(FMOD, fmod(a, b))                                             \
    X(REMAINDER, floored_remainder(a, b))                           \
    X(POLYGAMMA, polygamma(a, (int)b))                              \
    X(MINIMUM, a <= b || a != a ? a : b)                            \
    X(MAXIMUM, a >= b || a != a ? a : b)                            \
    X(WHEN, a == 0 ? 0 : a == a ? b : a)                            \
    X(UNLESS, a == 0 ? b : a == a ? 0 : a)                          \
    X(LESS, a < b)                                                  \
    X(LESS_EQUAL, a <= b)                                           \
    X(EQUAL, a == b)                                                \
    X(NAN_IF_EITHER, a == a && b == b ? 0 : NAN)                    \
    X(LOOK_UP, look_up(tables + (ptrdiff_t)b, a))

#define EACH_UNARY(X)                                               \
    X(NEGATIVE, -a)                                                 \
    X(SQUARE, a * a)                                                \
    X(RECIPROCAL, 1 / a)                                            \
    X(SQRT, sqrt(a))                                                \
    X(CBRT, cbrt(a))                                                \
    X(EXP, exp(a))                                                  \
    X(EXPM1, expm1(a))                                              \
    X(LOG, log(a))                                                  \
    X(LOG2, log2(a))                                                \
    X(LOG10, log10(a))                                              \
    X(LOG1P, log1p(a))                                              \
    X(SIN, sin(a))                                                  \
    X(COS, cos(a))                                                  \
    X(TAN, tan(a))                                                  \
    X(SINH, sinh(a))                                                \
    X(COSH, cosh(a))                                                \
    X(TANH, tanh(a))                                                \
    X(ARCSIN, asin(a))                                              \
    X(ARCCOS, acos(a))                                              \
    X(ARCTAN, atan(a))                                              \
    X(ARCSINH, asinh(a))                                            \
    X(ARCCOSH, acosh(a))                                            \
    X(ARCTANH, atanh(a))                                            \
    X(ERF, erf(a))                                                  \
    X(ERFC, erfc(a))                                                \
    X(EXPIT, 1 / (1 + exp(-a)))                                     \
    X(SOFTPLUS, (a > 0 ? a : 0) + log1p(exp(-fabs(a))))             \
    X(GAMMA, tgamma(a))                                             \
    X(GAMMALN, lgamma(a))                                           \
    X(ABSOLUTE, fabs(a))                                            \
    X(LOG_SLOPE, 1 / (a < 0 ? NAN : a))                             \
    X(FLOOR, floor(a))                                              \
    X(CEIL, ceil(a))                                                \
    X(RINT, rint(a))                                                \
    X(TRUNC, trunc(a))                                              \
    X(SIDE, a < 0 ? -1 : a >= 0 ? 1 : a)

#define AS_CODE(name, value) OP_##name,
enum {
    /* Leaves. An exponent is a constant that belongs to its shape, and not to the shape's data. */
    OP_CONSTANT, OP_EXPONENT, OP_VARIABLE, OP_PARAMETER, OP_INTERMEDIATE,
    EACH_BINARY(AS_CODE) EACH_UNARY(AS_CODE)
    /* Only in programs. */
    OP_AFFINE, OP_COMBINE, OP_LOAD, OP_STORE
};

/* Zero times anything is zero: a branch that is not taken may be undefined. */
static inline double guarded_product(double a, double b) {
    return (b == 0 ? 0 : a) * (a == 0 ? 0 : b);
}

static inline double floored_remainder(double a, double b) {
    double rest = fmod(a, b);
    return rest != 0 && (rest < 0) != (b < 0) ? rest + b : rest;
}

/* A table is a count, that many rising knots, and a value before, between and after them. */
static inline double look_up(const double *table, double x) {
    ptrdiff_t count = (ptrdiff_t)table[0], low = 0, high = count;
    while (low < high) {
        ptrdiff_t middle = (low + high) / 2;
        if (x < table[1 + middle]) high = middle;
        else low = middle + 1;
    }
    return x == x ? table[1 + count + low] : x;
}

/* Derivative order + 1 of log gamma, for orders 0 to 3. Abramowitz and Stegun, 6.4.6, 7 and 11. */
static inline double polygamma(double x, int order) {
    static const double bernoulli[] = {1. / 6, -1. / 30, 1. / 42, -1. / 30, 5. / 66, -691. / 2730};
    const double pi = 3.14159265358979323846, sign = order % 2 ? 1 : -1;
    const double factorial = order == 3 ? 6 : order == 2 ? 2 : 1;
    double reflection = 0, side = 1, total = 0;
    if (x <= 0) {
        if (x == floor(x)) return NAN;
        double c = pi / tan(pi * (x - rint(x))), s = pi * pi + c * c;
        reflection = order == 0 ? -c : order == 1 ? s : order == 2 ? -2 * c * s
                                                                   : 2 * s * (s + 2 * c * c);
        side = -sign;
        x = 1 - x;
    }
    for (; x < 20; x++) total += factorial * pow(x, -order - 1);
    total += order ? factorial / order * pow(x, -order) : -log(x);
    total += factorial / 2 * pow(x, -order - 1);
    double factor = factorial * (order + 1) / 2 * pow(x, -order - 2);
    for (int k = 1; k <= 6; k++) {
        total += bernoulli[k - 1] * factor;
        factor *= (2. * k + order) * (2 * k + order + 1) / ((2 * k + 1) * (2 * k + 2) * x * x);
    }
    return side * sign * total + reflection;
}

static inline double operate(int operation, double a, double b, const double *tables) {
#define AS_CASE(name, value) case OP_##name: return value;
    switch (operation) { EACH_BINARY(AS_CASE) EACH_UNARY(AS_CASE) }
    return NAN;
}

static inline const char *operation_name(int operation) {
#define AS_NAME(name, value) case OP_##name: return #name;
    switch (operation) { EACH_BINARY(AS_NAME) EACH_UNARY(AS_NAME) }
    return "";
}

#endif
