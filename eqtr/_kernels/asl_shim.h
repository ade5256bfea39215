/* The AMPL Solver Library behind plain calls that any thread may make and that never exit. */
#ifndef EQTR_ASL_SHIM_H
#define EQTR_ASL_SHIM_H

#include <stddef.h>

typedef enum { NL_DONE, NL_UNDEFINED, NL_NO_MEMORY, NL_FAILED } nl_outcome;
typedef enum { NL_OBJECTIVE, NL_GRADIENT, NL_CONSTRAINTS, NL_JACOBIAN, NL_HESSIAN } nl_function;

typedef struct {
    void *library;
    ptrdiff_t n, m, jacobian_size, hessian_size;
    int broken;
} nl_model;

/* Call once, before any other. */
void nl_initialize(void);

/* Read stub.nl, which must be well formed, into a zeroed model. Close it whatever the outcome. */
nl_outcome nl_open(nl_model *model, const char *stub);
void nl_close(nl_model *model);

/* The Jacobian's entries row by row, and those of the Hessian's lower triangle. */
void nl_jacobian_structure(const nl_model *model, ptrdiff_t *rows, ptrdiff_t *columns);
void nl_hessian_structure(const nl_model *model, ptrdiff_t *rows, ptrdiff_t *columns);

/* Only the Hessian, of weight * f + y'c, reads y and weight. */
nl_outcome nl_evaluate(nl_model *model, nl_function function, const double *x, const double *y,
                       double weight, double *values);

#endif
