/* A right-looking LDL': each front subtracts its update from the later fronts' panels.
 *
 * A thin front of one or two pivots is eliminated where it lies, if that is stable. Any other front
 * is searched for pivots, and those that fail are delayed to its parent (Duff and Reid 1983).
 */
#include "front.h"

#define CANCELLATION 0.05 /* the least share of its terms that a thin pair's determinant keeps */

/* A small front has few pivots to choose from, and delays cheaply. Loose pivots there would magnify
 * the rounding until a dependent constraint's zero no longer showed.
 */
INLINE double threshold_for(const Factors *factors, ptrdiff_t height) {
    return height <= 32 ? larger(factors->threshold, 1e-4) : factors->threshold;
}

/* A front's place in each array that follows the fronts' order. */
typedef struct {
    ptrdiff_t front, first; /* its number, and that of its first pivot */
    double *panel;
    const int32_t *border, *targets;
} Cursor;

#include "search.h"

INLINE int take_thin_single(Factors *factors, double *panel, const int32_t *places,
                            const int border) {
    double given[THIN_BORDER], largest = 0;
    const double pivot = panel[0], inverse = 1 / pivot;
    UNROLLED for (int i = 0; i < border; i++) {
        given[i] = panel[1 + i];
        largest = larger(largest, fabs(given[i]));
    }
    const double least = threshold_for(factors, 1 + border) * largest;
    if (!(fabs(pivot) > larger(NEGLIGIBLE, least))) return 0;
    panel[0] = inverse;
    UNROLLED for (int j = 0; j < border; j++) {
        const double lower = panel[1 + j] = given[j] * inverse;
        UNROLLED for (int i = j; i < border; i++) panel[*places++] -= given[i] * lower;
    }
    factors->negative += pivot < 0;
    note_column(factors, larger(fabs(pivot), largest));
    return 1;
}

/* The inverse of the 2x2 pivot takes its place, off-diagonal entry and all. */
INLINE int take_thin_pair(Factors *factors, double *panel, const int32_t *places,
                          const int border) {
    double left[THIN_BORDER], right[THIN_BORDER];
    double lower_left[THIN_BORDER], lower_right[THIN_BORDER], largest = 1; /* of L */
    double *second = panel + 2 + border;
    const double square = panel[1] * panel[1], determinant = panel[0] * second[0] - square;
    const double scale = 1 / determinant;
    const double top = second[0] * scale, bottom = panel[0] * scale, between = -panel[1] * scale;
    const double inverse = larger(larger(fabs(top), fabs(bottom)), fabs(between));
    UNROLLED for (int i = 0; i < border; i++) {
        left[i] = panel[2 + i], right[i] = second[1 + i];
        lower_left[i] = left[i] * top + right[i] * between;
        lower_right[i] = left[i] * between + right[i] * bottom;
        largest = larger(largest, larger(fabs(lower_left[i]), fabs(lower_right[i])));
    }
    if (!(fabs(determinant) > CANCELLATION * square + NEGLIGIBLE * NEGLIGIBLE
          && inverse < 1 / NEGLIGIBLE && threshold_for(factors, 2 + border) * largest <= 1))
        return 0;
    factors->negative += determinant < 0 ? 1 : 2 * (top < 0);
    if (largest < inverse * factors->least_column) factors->least_column = largest / inverse;
    panel[0] = top, panel[1] = between, second[0] = bottom;
    UNROLLED for (int j = 0; j < border; j++) {
        panel[2 + j] = lower_left[j], second[1 + j] = lower_right[j];
        UNROLLED for (int i = j; i < border; i++)
            panel[*places++] -= left[i] * lower_left[j] + right[i] * lower_right[j];
    }
    return 1;
}

/* Each size gets code of its own, with no loop left to mispredict. */
#define FOR_EACH_BORDER(DO) \
    DO(0) DO(1) DO(2) DO(3) DO(4) DO(5) DO(6) DO(7) DO(8) DO(9) DO(10) DO(11) DO(12)

INLINE int take_thin(Factors *factors, Shape shape, double *panel, const int32_t *places) {
    switch (2 * shape.border + shape.pivots) {
#define TAKE(border) \
    case 2 * border + 1: return take_thin_single(factors, panel, places, border); \
    case 2 * border + 2: return take_thin_pair(factors, panel, places, border);
        FOR_EACH_BORDER(TAKE)
    }
    return 0;
}

static void assemble(Factors *factors) {
    const Layout *layout = &factors->layout;
    const ptrdiff_t n = layout->hessian.rows, m = layout->jacobian.rows;
    const ptrdiff_t count = layout->hessian.start[n] + layout->jacobian.start[m] + n + m;
    const double *restrict entries = factors->entries;
    double *restrict panels = factors->panels;
    memset(panels, 0, layout->panel_entries * sizeof(double));
    /* The diagonal comes last, and overwrites the zeros that stand for the Hessian's part of it. */
    if (layout->wide)
        for (ptrdiff_t k = 0; k < count; k++) panels[((int64_t *)layout->slots)[k]] = entries[k];
    else
        for (ptrdiff_t k = 0; k < count; k++) panels[((int32_t *)layout->slots)[k]] = entries[k];
}

/* With `may_stop`, end as soon as the pivots prove a negative curvature on the null space. */
static int take_fronts(Factors *factors, ThreadPool *pool, int may_stop) {
    const Layout layout = factors->layout;
    Cursor at = {0, 0, factors->panels, layout.borders, layout.targets};
    Front front = {.factors = factors, .pool = pool};
    factors->negative = factors->zero = factors->delayed = factors->late_fronts = 0;
    factors->block_count = factors->row_count = 0;
    factors->spilled = MARGIN;
    factors->least_column = INFINITY;
    memset(factors->waiting, 0, layout.fronts * sizeof(int32_t));
    memset(factors->searched, 0, layout.fronts);
    assemble(factors);
    for (; at.front < layout.fronts; at.front++) {
        const Shape shape = layout.shapes[at.front];
        if (shape.pivots <= 2 && shape.border <= THIN_BORDER && !layout.wide
            && !factors->waiting[at.front] && take_thin(factors, shape, at.panel, at.targets)) {
            at.targets += shape.border * (shape.border + 1) / 2;
        } else {
            const int outcome = search(&front, at);
            if (outcome != FINISHED) return outcome;
            at.targets = front.next_targets;
        }
        if (may_stop && factors->negative > shape.most_negative) return INDEFINITE;
        at.panel += trapezoid(shape.pivots + shape.border, shape.pivots);
        at.first += shape.pivots, at.border += shape.border;
    }
    return FINISHED;
}

static int decompose(Factors *factors, int may_stop) {
    ThreadPool pool = {0};
    const int outcome = take_fronts(factors, &pool, may_stop);
    join_threads(&pool);
    return outcome;
}
