#include "asl_shim.h"

#include <errno.h>
#include <fenv.h>
#include <pthread.h>
#include <setjmp.h>

#define NO_STDIO1 /* keep the C library's stdio */
#include "asl_pfgh.h"
#undef exit

/* The library keeps the current model and its scratch space in globals: one call at a time. */
static pthread_mutex_t library_lock = PTHREAD_MUTEX_INITIALIZER;
static _Thread_local jmp_buf *escape;

static void lock(void) { pthread_mutex_lock(&library_lock); }
static void unlock(void) { pthread_mutex_unlock(&library_lock); }

/* A child forked during another thread's call would find the lock taken for ever. */
void nl_initialize(void) { pthread_atfork(lock, unlock, unlock); }

/* The library's fatal errors, running out of memory among them, all end in a function of this
   name. The linker prefers this one, which returns to `guarded`. */
__attribute__((visibility("default"))) void mainexit_ASL(int status) {
    if (escape) longjmp(*escape, errno == ENOMEM ? NL_NO_MEMORY : NL_FAILED);
    exit(status);
}

typedef nl_outcome (*task)(nl_model *model, void *argument);

static nl_outcome guarded(task run, nl_model *model, void *argument) {
    jmp_buf here;
    nl_outcome outcome;
    lock();
    escape = &here;
    switch (setjmp(here)) {
    case 0:
        outcome = model->broken ? NL_FAILED : run(model, argument);
        break;
    case NL_NO_MEMORY:
        outcome = NL_NO_MEMORY;
        break;
    default:
        outcome = NL_FAILED;
    }
    if (outcome == NL_NO_MEMORY || outcome == NL_FAILED) model->broken = 1;
    escape = NULL;
    unlock();
    return outcome;
}

/* Where linear terms cancel, the library drops the variable from the objective's gradient, though
   nonlinear terms may use it. So list every variable. */
static void complete_gradient(ASL *asl) {
    ograd **link = &Ograd[0];
    for (int variable = 0; variable < n_var; variable++, link = &(*link)->next)
        if (!*link || (*link)->varno != variable) {
            ograd *entry = mem(sizeof(ograd));
            *entry = (ograd){.varno = variable, .next = *link};
            *link = entry;
        }
}

static nl_outcome read_model(nl_model *model, void *stub) {
    fenv_t arithmetic;
    errno = 0;
    ASL *asl = model->library = ASL_alloc(ASL_read_pfgh);
    return_nofile = 1;
    need_funcadd = 0; /* never load a library of imported functions */
    fegetenv(&arithmetic);
    FILE *file = jac0dim(stub, 0);
    fesetenv(&arithmetic); /* jac0dim lowers the x87's precision, and so that of long double */
    if (!file) return NL_FAILED;
    /* Merging terms of the same variables can lose the defined variables of one of them. */
    ((ASL_pfgh *)asl)->P.merge = comb == 0;
    /* It closes the file midway. After a failure that may have happened, so the file is left. */
    if (pfgh_read(file, ASL_findgroups | ASL_return_read_err)) return NL_FAILED;
    complete_gradient(asl);
    model->n = n_var;
    model->m = n_con;
    for (int row = 0; row < n_con; row++)
        for (cgrad *entry = Cgrad[row]; entry; entry = entry->next)
            entry->goff = (int)model->jacobian_size++;
    model->hessian_size = sphsetup(-1, 1, n_con > 0, 1);
    return model->hessian_size < 0 ? NL_NO_MEMORY : NL_DONE;
}

nl_outcome nl_open(nl_model *model, const char *stub) {
    return guarded(read_model, model, (void *)stub);
}

void nl_close(nl_model *model) {
    ASL *asl = model->library;
    lock();
    /* A failed allocation leaves its place in the list of blocks to free unset. */
    if (model->broken && asl && asl->i.Mbnext) asl->i.Mbnext[-1] = NULL;
    ASL_free(&asl);
    unlock();
    model->library = NULL;
}

void nl_jacobian_structure(const nl_model *model, ptrdiff_t *rows, ptrdiff_t *columns) {
    ASL *asl = model->library;
    for (int row = 0; row < n_con; row++)
        for (cgrad *entry = Cgrad[row]; entry; entry = entry->next) {
            *rows++ = row;
            *columns++ = entry->varno;
        }
}

void nl_hessian_structure(const nl_model *model, ptrdiff_t *rows, ptrdiff_t *columns) {
    ASL *asl = model->library;
    ptrdiff_t row = 0; /* a column of the library's upper triangle */
    for (ptrdiff_t entry = 0; entry < model->hessian_size; entry++) {
        while (entry >= sputinfo->hcolstarts[row + 1]) row++;
        rows[entry] = row;
        columns[entry] = sputinfo->hrownos[entry];
    }
}

typedef struct {
    nl_function function;
    double *x, *y, weight, *values;
} request;

static nl_outcome evaluate(nl_model *model, void *argument) {
    request *call = argument;
    ASL *asl = model->library;
    nl_function function = call->function;
    fint undefined = 0;
    /* An undefined derivative is fatal in a call that has to compute the values too. */
    if (function == NL_GRADIENT || function == NL_JACOBIAN || function == NL_HESSIAN) {
        xknowne(call->x, &undefined);
        if (!undefined && function != NL_JACOBIAN && asl->i.noxval[0] != asl->i.nxval)
            objval(0, call->x, &undefined);
        if (!undefined && function != NL_GRADIENT && !(x0kind & ASL_have_conval))
            conval(call->x, NULL, &undefined);
        if (function == NL_HESSIAN && asl->i.Derrs) undefined = 1; /* sphes has no such flag */
    }
    if (!undefined) switch (function) {
        case NL_OBJECTIVE:
            *call->values = objval(0, call->x, &undefined);
            break;
        case NL_GRADIENT:
            objgrd(0, call->x, call->values, &undefined);
            break;
        case NL_CONSTRAINTS:
            conval(call->x, call->values, &undefined);
            break;
        case NL_JACOBIAN:
            jacval(call->x, call->values, &undefined);
            break;
        case NL_HESSIAN:
            sphes(call->values, -1, &call->weight, call->y);
        }
    xunknown();
    err_jmp = NULL; /* it may point into a frame that is gone */
    if (!undefined) return NL_DONE;
    /* Otherwise the next call at this x would trust the half-finished values. */
    x0kind = ASL_first_x;
    return NL_UNDEFINED;
}

nl_outcome nl_evaluate(nl_model *model, nl_function function, const double *x, const double *y,
                       double weight, double *values) {
    request call = {function, (double *)x, (double *)y, weight, values};
    return guarded(evaluate, model, &call);
}
