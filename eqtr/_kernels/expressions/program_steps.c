/* The loops that run a program. They touch nothing but the machine that they are given. */
#include "operations.h"
#include "program.h"
#include "reductions.h"
#include "sincos.h"

/* The loader picks the wider loops where it can. Neither kind fuses, so both round alike. */
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
#define FOR_EACH_PROCESSOR __attribute__((target_clones("avx2", "default")))
#else
#define FOR_EACH_PROCESSOR
#endif
#define INLINE static inline __attribute__((always_inline))
#define EACH_LANE for (ptrdiff_t i = 0; i < count; i++)

INLINE const double *load(const Machine *machine, Column column, ptrdiff_t lane, ptrdiff_t count,
                          double *restrict out) {
    const double *restrict space = machine->spaces[column.space];
    if (column.indexed) {
        const int *restrict places = machine->indices + column.start + lane;
        EACH_LANE out[i] = space[places[i]];
        return out;
    }
    const ptrdiff_t stride = column.stride;
    space += column.start + stride * lane;
    if (stride == 1) return space;
    if (stride == 0) EACH_LANE out[i] = *space;
    else if (stride == 2) EACH_LANE out[i] = space[2 * i];
    else EACH_LANE out[i] = space[stride * i];
    return out;
}

INLINE double total(const double *restrict values, ptrdiff_t count) {
    double parts[8] = {0}, rest = 0;
    ptrdiff_t i = 0;
    for (; i + 8 <= count; i += 8)
        for (int k = 0; k < 8; k++) parts[k] += values[i + k];
    for (; i < count; i++) rest += values[i];
    for (int k = 0; k < 8; k++) rest += parts[k];
    return rest;
}

INLINE void store(const Machine *machine, Column column, ptrdiff_t lane, ptrdiff_t count,
                  double scale, const double *restrict values) {
    double *restrict out = machine->buffer;
    if (column.indexed) {
        const int *restrict places = machine->indices + column.start + lane;
        EACH_LANE out[places[i]] += scale * values[i];
        return;
    }
    const ptrdiff_t stride = column.stride;
    out += column.start + stride * lane;
    if (stride == 1) EACH_LANE out[i] += scale * values[i];
    else if (stride == 0) *out += scale * total(values, count);
    else EACH_LANE out[stride * i] += scale * values[i];
}

/* A lane's result depends on its angle alone, so it is the same in any block. */
INLINE void sines_or_cosines(const double *restrict angles, int quarters, ptrdiff_t count,
                  double *restrict out) {
    EACH_LANE out[i] = wave(angles[i], quarters);
    if (largest_magnitude(angles, count) <= LARGEST_ANGLE) return;
    EACH_LANE if (!(fabs(angles[i]) <= LARGEST_ANGLE)) out[i] = (quarters ? cos : sin)(angles[i]);
}

INLINE void run_block(const Machine *machine, const Step *step, ptrdiff_t lane, ptrdiff_t count) {
    const double **registers = machine->registers, *tables = machine->tables;
    const Instruction *end = machine->instructions + step->end;
    for (const Instruction *next = machine->instructions + step->first; next < end; next++) {
        const double *restrict left = registers[next->left];
        const double *restrict right = registers[next->right];
        const double scale = next->scale, other = next->other;
        double *restrict out = machine->scratch + (ptrdiff_t)LANES * next->result;
        if (next->operation == OP_SIN || next->operation == OP_COS) {
            sines_or_cosines(left, next->operation == OP_COS, count, out);
            registers[next->result] = out;
            continue;
        }
        switch (next->operation) {
        case OP_LOAD:
            registers[next->result] = load(machine, next->column, lane, count, out);
            continue;
        case OP_STORE:
            store(machine, next->column, lane, count, scale, left);
            continue;
        case OP_CONSTANT:
            EACH_LANE out[i] = scale;
            break;
        case OP_AFFINE:
            EACH_LANE out[i] = scale * left[i] + other;
            break;
        case OP_COMBINE:
            EACH_LANE out[i] = scale * left[i] + other * right[i];
            break;
#define AS_LOOP(name, value)                        \
        case OP_##name:                             \
            EACH_LANE {                             \
                double a = left[i], b = right[i];   \
                (void)b;                            \
                out[i] = value;                     \
            }                                       \
            break;
        EACH_BINARY(AS_LOOP)
        EACH_UNARY(AS_LOOP)
        }
        registers[next->result] = out;
    }
}

FOR_EACH_PROCESSOR static void run_blocks(const Machine *machine, const Step *step) {
    for (ptrdiff_t lane = step->first_lane; lane < step->lane_end; lane += LANES) {
        ptrdiff_t count = step->lane_end - lane;
        if (count == 1) run_block(machine, step, lane, 1); /* compiled without loops */
        else run_block(machine, step, lane, count < LANES ? count : LANES);
    }
}

/* Gathering into vectors is slower than scalar loads here. */
#if defined(__GNUC__) && !defined(__clang__)
__attribute__((optimize("no-tree-vectorize")))
#endif
static void run_sums(const Machine *machine, const Step *step) {
    const double *space = machine->spaces[step->space];
    const Sum *end = machine->sums + step->end;
    for (const Sum *sum = machine->sums + step->first; sum < end; sum++) {
        const int *sources = machine->sources + sum->first;
        const double *coefficients = machine->coefficients + sum->first;
        double even = 0, odd = 0;
        ptrdiff_t k = 0;
        for (; k + 1 < sum->count; k += 2) {
            even += coefficients[k] * space[sources[k]];
            odd += coefficients[k + 1] * space[sources[k + 1]];
        }
        if (k < sum->count) even += coefficients[k] * space[sources[k]];
        machine->buffer[sum->target] += even + odd + sum->offset;
    }
}

static void run_products(const Machine *machine, const Step *step) {
    double *buffer = machine->buffer;
    const Product *end = machine->products + step->end;
    for (const Product *next = machine->products + step->first; next < end; next++) {
        double outer = buffer[next->outer], inner = buffer[next->inner], product = outer * inner;
        if (__builtin_expect(product != product, 0) && next->guarded)
            product = guarded_product(outer, inner);
        buffer[next->target] += next->scale * product;
    }
}

FOR_EACH_PROCESSOR static void run_outers(const Machine *machine, const Step *step) {
    double *restrict buffer = machine->buffer, *restrict slopes = machine->scratch;
    const Outer *end = machine->outers + step->end;
    for (const Outer *next = machine->outers + step->first; next < end; next++) {
        const int *slots = machine->slots + next->start;
        const double weight = next->scale * buffer[next->weight];
        for (ptrdiff_t count = 1; count <= next->count; slots += count++) {
            ptrdiff_t last = count - 1, k = next->first + last;
            slopes[last] = machine->coefficients[k] * buffer[machine->sources[k]];
            double factor = guarded_product(weight, slopes[last]), *row = buffer + slots[0];
            if (factor == 0) continue;
            if (slots[last] - slots[0] == last && isfinite(factor))
                EACH_LANE row[i] += factor * slopes[i];
            else EACH_LANE buffer[slots[i]] += guarded_product(factor, slopes[i]);
        }
    }
}

void run_steps(const Machine *machine, const Step *steps, ptrdiff_t count) {
    for (const Step *step = steps; step < steps + count; step++) switch (step->kind) {
        case BLOCK_STEP: run_blocks(machine, step); break;
        case SUM_STEP: run_sums(machine, step); break;
        case PRODUCT_STEP: run_products(machine, step); break;
        case OUTER_STEP: run_outers(machine, step);
    }
}
