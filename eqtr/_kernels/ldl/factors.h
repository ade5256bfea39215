/* The data of one LDL' factorisation, and the loops that each kind of processor has for it. */
#ifndef EQTR_FACTORS_H
#define EQTR_FACTORS_H

#include <float.h>
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#if defined(__x86_64__)
#define HAS_WIDER_LOOPS 1
#include <immintrin.h>
#endif

enum {
    MARGIN = 8,       /* entries on each side of an array that a vector may overhang */
    MOST_THREADS = 16,
    THIN_BORDER = 12  /* up to this many border rows, a front lists the place of each update */
};
enum Outcome { INTERRUPTED = -1, FINISHED, INDEFINITE, NO_MEMORY };

/* A front's rows are its pivots and then its border. Its panel holds the pivots' columns, each
 * from the diagonal down. Panels, borders and targets all follow one another in the fronts' order.
 */
typedef struct {
    int32_t pivots, border, parent;
    int32_t most_negative; /* pivots so far, if there is no negative curvature on the null space */
} Shape;

/* Some neighbouring border columns that are pivots of one later front. In the targets of a front
 * that is not thin, each of these is followed by that later front's index for every border row
 * from the first of those columns on.
 */
typedef struct __attribute__((packed, may_alias)) {
    int64_t panel;
    int32_t height, columns;
} Run;

typedef struct {
    ptrdiff_t rows;
    const ptrdiff_t *start;
    const int32_t *column;
} Pattern;

/* What the analysis found. */
typedef struct {
    Pattern hessian, jacobian;
    ptrdiff_t fronts, panel_entries;
    const Shape *shapes;
    const int32_t *position; /* of each row in the order of elimination */
    const int32_t *borders, *targets;
    int wide;          /* offsets need 64 bits, and then no front counts as thin */
    const void *slots; /* the offset in the panels of each of `Factors.entries` */
} Layout;

/* The record of a front whose pivots had to be searched for. */
typedef struct {
    ptrdiff_t rows, couplings, values; /* offsets */
    int32_t height, candidates, done;
    int32_t spilled;          /* whether delayed columns made the values outgrow the panel */
    int32_t sibling;          /* one more than the previous block that delayed to the same parent */
    int32_t delayed;          /* the columns that this block and those siblings delayed */
} Block;

typedef struct {
    void *data;
    size_t capacity; /* bytes */
} Buffer;

typedef struct {
    Layout layout;
    double *scale, *entries; /* the equilibrated matrix: Hessian, Jacobian, diagonal */
    double *panels;          /* L, with the inverse of D on its diagonal */
    unsigned char *searched; /* for each front, whether it has a block */
    int32_t *waiting;        /* for each front, one more than the last block that delays to it */
    Buffer blocks, rows, spill, dense, targets;
    double *permuted, *residual, *solution;
    double threshold;
    int threads; /* that may share the update of a wide front */
    double least_column; /* over the nonzero pivots, of the largest entry that their columns had */
    ptrdiff_t late_fronts; /* small ones, that were searched because columns were delayed to them */
    ptrdiff_t negative, zero, delayed, block_count, row_count, spilled;
    size_t refused; /* the bytes asked for, after NO_MEMORY */
    int (*check_interrupt)(void);
} Factors;

typedef struct {
    int (*equilibrate)(Factors *, const double *hessian, const double *jacobian,
                       const double *diagonal);
    int (*decompose)(Factors *, int may_stop);
    void (*substitute)(const Factors *);
    double (*log_determinant)(const Factors *);
    double (*residual)(const Factors *, const double *top, const double *bottom);
} Loops;

/* The widest loops that this processor has, with at most that many numbers in a vector. */
const Loops *choose_loops(int lanes);

static inline ptrdiff_t trapezoid(ptrdiff_t height, ptrdiff_t columns) {
    return columns * height - columns * (columns - 1) / 2;
}

/* Number the pivots, 1x1 or 2x2, in the order that they were taken. Returns how many there are. */
static inline int32_t number_pivots(const Factors *factors, int32_t *pivot_at) {
    const Block *block = factors->blocks.data;
    int32_t count = 0, first = 0;
    for (ptrdiff_t front = 0; front < factors->layout.fronts; front++) {
        const int32_t pivots = factors->layout.shapes[front].pivots;
        if (factors->searched[front]) {
            const int32_t *rows = (int32_t *)factors->rows.data + block->rows;
            const double *couplings = (double *)factors->spill.data + block->couplings;
            for (int32_t j = 0; j < block->done; count += couplings[j++] == 0)
                pivot_at[rows[j]] = count;
            block++;
        } else {
            pivot_at[first] = pivot_at[first + pivots - 1] = count++;
        }
        first += pivots;
    }
    return count;
}

static inline double *values_of(const Factors *factors, const Block *block) {
    return (block->spilled ? (double *)factors->spill.data : factors->panels) + block->values;
}

#endif
