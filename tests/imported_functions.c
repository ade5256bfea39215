/* A library of imported functions. It declares the two structures itself, as far as it uses them. */
#include <math.h>
#include <stddef.h>
#include <string.h>

typedef struct Exports Exports;

typedef struct {
    int count, real_count, *places;
    double *reals;
    const char **strings;
    double *gradient, *hessian;
    char *is_constant;
    void *data;
    Exports *exports;
    void *for_ampl[2];
    const char *error;
    void *memory_owner;
} Arguments;

struct Exports {
    void *standard_error;
    void (*add)(const char *, double (*)(Arguments *), int, int, void *, Exports *);
    long date;
    void *before_memory[10];
    void *(*temporary_memory)(void *, size_t);
    void *before_sort[2];
    void (*sort)(void *, size_t, size_t, int (*)(const void *, const void *, void *), void *);
    void *before_format[37];
    int (*format)(char *, size_t, const char *, ...);
};

/* The product of any number of arguments, times the number that it was registered with. */
static double product_without(Arguments *call, int i, int j) {
    double product = *(double *)call->data;
    for (int k = 0; k < call->real_count; k++)
        if (k != i && k != j) product *= call->reals[k];
    return product;
}

static double product(Arguments *call) {
    for (int j = 0; call->gradient && j < call->real_count; j++) {
        call->gradient[j] = call->is_constant[j] ? NAN : product_without(call, j, j);
        for (int i = 0; call->hessian && i < j; i++)
            call->hessian[i + j * (j + 1) / 2] = product_without(call, i, j);
    }
    return product_without(call, -1, -1);
}

/* named(name, x) or named(x, name): "sin" or "e x:p" of x. */
static double named(Arguments *call) {
    const char *name = call->strings[0];
    double x = call->reals[call->places[call->places[0] < 0]];
    int sine = strcmp(name, "sin") == 0;
    if (!sine && strcmp(name, "e x:p")) call->error = "unknown name";
    if (call->gradient) call->gradient[0] = sine ? cos(x) : exp(x);
    if (call->hessian) call->hessian[0] = sine ? -sin(x) : exp(x);
    return sine ? sin(x) : exp(x);
}

static double root(Arguments *call) {
    double x = call->reals[0];
    if (x < 0) {
        char *message = call->exports->temporary_memory(call->memory_owner, 40);
        call->exports->format(message, 40, "\033%.1f is negative", x);
        call->error = message;
        return 0;
    }
    if (call->gradient && x == 0) call->error = "'no slope at zero";
    else if (call->gradient) call->gradient[0] = 0.5 / sqrt(x);
    if (call->hessian && x > 0) call->hessian[0] = -0.25 / (x * sqrt(x));
    return sqrt(x);
}

/* x^3 y, with no second derivatives. */
static double first_order(Arguments *call) {
    double x = call->reals[0], y = call->reals[1];
    if (call->gradient) call->gradient[0] = 3 * x * x * y, call->gradient[1] = x * x * x;
    if (call->hessian) call->error = "\"not written";
    return x * x * x * y;
}

static int rising(const void *left, const void *right, void *unused) {
    return (*(double *)left > *(double *)right) - (*(double *)left < *(double *)right);
}

/* For constant arguments. It writes over them. */
static double median(Arguments *call) {
    call->exports->sort(call->reals, call->real_count, sizeof(double), rising, NULL);
    return call->reals[call->real_count / 2];
}

void funcadd_ASL(Exports *exports) {
    static double two = 2;
    exports->add("product", product, 0, -1, &two, exports);
    exports->add("named", named, 1, 2, NULL, exports);
    exports->add("root", root, 0, 1, NULL, exports);
    exports->add("first_order", first_order, 0, 2, NULL, exports);
    exports->add("median", median, 0, -2, NULL, exports);
    exports->add("random", root, 4, 1, NULL, exports);
}
