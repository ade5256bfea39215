/* Partial LDL' of one dense front, with threshold rook pivoting and blocked updates.
 *
 * Columns are padded with zeros to whole vectors. What lies above the diagonal means nothing.
 */
#define DOMINANCE 0.1    /* a 1x1 pivot is at least this share of any rival within the front */
#define NEGLIGIBLE 1e-20 /* a column this small, in an equilibrated matrix, is zero */

#include "thread_pool.h"

/* Where a border column's updates go: row i of the front to base[places[i]]. */
typedef struct {
    double *base;
    const int32_t *places;
} Target;

typedef struct {
    Factors *factors;
    ThreadPool *pool;
    ptrdiff_t height, stride, candidates; /* the candidates are the rows that are fully summed */
    ptrdiff_t done, pending;              /* pivots taken, and those whose update is still due */
    ptrdiff_t most_pending;
    double *matrix;    /* the candidates' columns; L takes the place of eliminated ones */
    double *products;  /* L D for the pending pivots, and room for two columns on trial */
    double *copies;    /* room for the update's strips, for each thread */
    double *inverses, *couplings; /* of D: its diagonal, and the entry below it in a 2x2 pivot */
    int32_t *rows;
    Target *targets; /* by row, for the border */
    const int32_t *next_targets;
    double work;     /* since the last look for Ctrl-C */
} Front;

#include "update.h"

typedef struct {
    ptrdiff_t index, rival; /* the rival is the candidate row that holds its largest entry */
    double *values;
    double diagonal, rival_size, largest; /* magnitudes; `largest` includes the border rows */
} Column;

INLINE void note_column(Factors *factors, double size) {
    factors->least_column = smaller(factors->least_column, size);
}

/* Bring one column up to date in `values`, and measure it. */
INLINE Column examine(const Front *front, ptrdiff_t index, double *values) {
    const ptrdiff_t stride = front->stride, done = front->done, depth = front->pending * stride;
    const double *pending = front->matrix + done * stride - depth;
    const double *weights = front->products + index;
    double *source = front->matrix + index * stride;
    for (ptrdiff_t i = done; i < index; i++) source[i] = front->matrix[index + i * stride];
    ptrdiff_t i = round_down(done);
    Mask live = ~leading(done - i);
    Lanes peaks = {0};
    for (; i + LANES < stride; i += 2 * LANES, live = leading(LANES)) {
        Lanes first = AT(source + i), second = AT(source + i + LANES);
        for (ptrdiff_t k = 0; k < depth; k += stride) {
            first -= AT(pending + k + i) * weights[k];
            second -= AT(pending + k + i + LANES) * weights[k];
        }
        AT(values + i) = first = keep(first, live);
        AT(values + i + LANES) = second;
        peaks = larger_lanes(peaks, larger_lanes(magnitudes(first), magnitudes(second)));
    }
    if (i < stride) {
        Lanes last = AT(source + i);
        for (ptrdiff_t k = 0; k < depth; k += stride) last -= AT(pending + k + i) * weights[k];
        AT(values + i) = last = keep(last, live);
        peaks = larger_lanes(peaks, magnitudes(last));
    }
    Column column = {index, -1, values, fabs(values[index]), 0, largest_lane(peaks)};
    if (column.diagonal < DOMINANCE * column.largest)
        for (i = done; i < front->candidates; i++)
            if (fabs(values[i]) > column.rival_size && i != index)
                column.rival_size = fabs(values[i]), column.rival = i;
    return column;
}

INLINE void swap(double *left, double *right) {
    const double value = *left;
    *left = *right, *right = value;
}

/* Exchange two rows and their columns, in L and the products too. Only the column that moves to
 * `high` is kept, since the other one's values are among the products.
 */
INLINE void interchange(Front *front, ptrdiff_t low, ptrdiff_t high) {
    const ptrdiff_t stride = front->stride;
    const int32_t row = front->rows[low];
    double *matrix = front->matrix;
    front->rows[low] = front->rows[high], front->rows[high] = row;
    for (ptrdiff_t k = 0; k < (front->pending + 2) * stride; k += stride)
        swap(front->products + low + k, front->products + high + k);
    for (ptrdiff_t k = 0; k < low * stride; k += stride) swap(matrix + low + k, matrix + high + k);
    for (ptrdiff_t i = low + 1; i < high; i++) matrix[high + i * stride] = matrix[i + low * stride];
    for (ptrdiff_t i = round_down(high); i < stride; i += LANES)
        AT(matrix + i + high * stride) = AT(matrix + i + low * stride);
    matrix[high + high * stride] = matrix[low + low * stride];
}

INLINE void take_single(Front *front, const Column *column) {
    const ptrdiff_t stride = front->stride, done = front->done;
    double *values = front->products + front->pending * stride;
    double *out = front->matrix + done * stride;
    Factors *factors = front->factors;
    const double inverse = column->diagonal > NEGLIGIBLE ? 1 / column->values[column->index] : 0;
    if (column->values != values)
        for (ptrdiff_t i = round_down(done); i < stride; i += LANES)
            AT(values + i) = AT(column->values + i);
    if (column->index != done) interchange(front, done, column->index);
    for (ptrdiff_t i = round_down(done); i < stride; i += LANES)
        AT(out + i) = AT(values + i) * inverse;
    front->couplings[done] = 0;
    front->inverses[done] = inverse;
    factors->negative += inverse < 0;
    factors->zero += inverse == 0;
    if (inverse != 0) note_column(factors, column->largest);
    front->done += 1, front->pending += 1;
}

/* Both diagonals are small beside the entry between them, so the inertia is (1, 1). */
INLINE void take_double(Front *front, ptrdiff_t first, ptrdiff_t second) {
    const ptrdiff_t stride = front->stride, done = front->done;
    const double *left = front->products + front->pending * stride, *right = left + stride;
    double *out = front->matrix + done * stride;
    const double scale = 1 / (left[first] * right[second] - left[second] * left[second]);
    const double top = right[second] * scale, bottom = left[first] * scale;
    const double between = -left[second] * scale;
    if (first != done) {
        interchange(front, done, first);
        if (second == done) second = first;
    }
    if (second != done + 1) interchange(front, done + 1, second);
    for (ptrdiff_t i = round_down(done); i < stride; i += LANES) {
        const Lanes from_left = AT(left + i), from_right = AT(right + i);
        AT(out + i) = from_left * top + from_right * between;
        AT(out + i + stride) = from_left * between + from_right * bottom;
    }
    front->inverses[done] = top, front->inverses[done + 1] = bottom;
    front->couplings[done] = between, front->couplings[done + 1] = 0;
    front->factors->negative += 1;
    front->done += 2, front->pending += 2;
}

/* Walk from rival to rival until a 1x1 or 2x2 block dominates; take it if it is stable. */
INLINE int try_pivot(Front *front, ptrdiff_t index, double threshold) {
    double *left = front->products + front->pending * front->stride, *right = left + front->stride;
    Column column = examine(front, index, left);
    while (column.diagonal < DOMINANCE * column.rival_size && column.rival_size > NEGLIGIBLE) {
        const Column previous = column;
        column = examine(front, previous.rival, previous.values == left ? right : left);
        if (column.diagonal < DOMINANCE * column.rival_size
            && column.rival_size <= 2 * previous.rival_size) {
            if (previous.rival_size < threshold * larger(column.largest, previous.largest))
                return 0;
            note_column(front->factors, smaller(column.largest, previous.largest));
            const int in_order = previous.values == left;
            take_double(front, in_order ? previous.index : column.index,
                        in_order ? column.index : previous.index);
            return 1;
        }
    }
    if (threshold > 0 && column.largest > NEGLIGIBLE
        && (column.diagonal < threshold * column.largest || column.diagonal <= NEGLIGIBLE))
        return 0;
    take_single(front, &column);
    return 1;
}

/* Take every pivot that passes the threshold, and lower it if more than `may_delay` fail. */
static int eliminate(Front *front, double threshold, ptrdiff_t may_delay) {
    ptrdiff_t cursor = 0, failures = 0;
    front->done = front->pending = 0;
    while (front->done < front->candidates) {
        if (cursor < front->done || cursor >= front->candidates) cursor = front->done;
        if (try_pivot(front, cursor, threshold)) {
            failures = 0;
            if (front->pending >= front->most_pending && update_rest(front)) return INTERRUPTED;
            continue;
        }
        cursor += 1;
        if (++failures >= front->candidates - front->done) {
            if (failures <= may_delay) break;
            threshold = threshold > 1e-15 ? threshold * 1e-3 : 0, failures = 0;
        }
    }
    return update_rest(front);
}
