/* Apply the inverse of L D L' to `permuted`, in place. A zero pivot's unknown is set to zero. */

INLINE void forward_thin(double *vector, double *own, const double *panel, const int32_t *rows,
                         const int pivots, const int border) {
    const double *second = panel + 2 + border, left = own[0], right = own[pivots - 1];
    if (pivots == 1) {
        UNROLLED for (int i = 0; i < border; i++) vector[rows[i]] -= panel[1 + i] * left;
        own[0] = panel[0] * left;
        return;
    }
    UNROLLED for (int i = 0; i < border; i++)
        vector[rows[i]] = vector[rows[i]] - panel[2 + i] * left - second[1 + i] * right;
    own[0] = panel[0] * left + panel[1] * right;
    own[1] = panel[1] * left + second[0] * right;
}

/* The first border rows were the last to be found, so they are used last. */
INLINE void backward_thin(const double *vector, double *own, const double *panel,
                          const int32_t *rows, const int pivots, const int border) {
    double left = own[0], right = own[pivots - 1];
    UNROLLED for (int i = border - 1; i >= 0; i--) {
        left -= panel[pivots + i] * vector[rows[i]];
        if (pivots == 2) right -= panel[3 + border + i] * vector[rows[i]];
    }
    own[0] = left;
    if (pivots == 2) own[1] = right;
}

/* A block's vectors end with its last row, so the first of them overhangs the rows already done. */
INLINE ptrdiff_t first_vector(ptrdiff_t height, ptrdiff_t row) {
    return height - round_up(height - row);
}

INLINE void forward_columns(const double *values, ptrdiff_t height, ptrdiff_t first,
                            const int count, double *work, double *found) {
    const double *columns[4];
    double known[4];
    UNROLLED for (int j = 0; j < count; j++) {
        columns[j] = values + trapezoid(height, first + j) - (first + j);
        known[j] = work[first + j];
        UNROLLED for (int k = 0; k < j; k++) known[j] -= columns[k][first + j] * known[k];
        found[first + j] = known[j];
    }
    for (ptrdiff_t i = first_vector(height, first + count); i < height; i += LANES) {
        Lanes rest = AT(work + i);
        UNROLLED for (int j = 0; j < count; j++) rest -= AT(columns[j] + i) * known[j];
        AT(work + i) = rest;
    }
}

/* `work` is zero in the rows that are still unknown. */
INLINE void backward_columns(const double *values, ptrdiff_t height, ptrdiff_t first,
                             const int count, double *work, double *vector, const int32_t *rows) {
    const double *columns[4];
    double known[4];
    Lanes sums[4] = {{0}};
    UNROLLED for (int j = 0; j < count; j++)
        columns[j] = values + trapezoid(height, first + j) - (first + j);
    for (ptrdiff_t i = height - LANES; i + LANES > first + count; i -= LANES)
        UNROLLED for (int j = 0; j < count; j++) sums[j] += AT(columns[j] + i) * AT(work + i);
    UNROLLED for (int j = count - 1; j >= 0; j--) {
        known[j] = vector[rows[first + j]] - lane_sum(sums[j]);
        UNROLLED for (int k = count - 1; k > j; k--) known[j] -= columns[j][first + k] * known[k];
        vector[rows[first + j]] = work[first + j] = known[j];
    }
}

/* The dense workspace is idle during solves, and has room for a few of any block's columns. */
INLINE double *work_for(const Factors *factors, ptrdiff_t height) {
    return aligned(factors->dense.data) + round_up(height) - height;
}

static void forward_block(const Factors *factors, const Block *block) {
    const ptrdiff_t height = block->height, done = block->done;
    const int32_t *rows = (int32_t *)factors->rows.data + block->rows;
    const double *values = values_of(factors, block);
    const double *couplings = (double *)factors->spill.data + block->couplings;
    double *vector = factors->permuted, *work = work_for(factors, height), *found = work + height;
    double from_above = 0;
    ptrdiff_t j = 0;
    for (ptrdiff_t i = 0; i < height; i++) work[i] = vector[rows[i]];
    for (; j + 4 <= done; j += 4) forward_columns(values, height, j, 4, work, found);
    if (done & 2) forward_columns(values, height, j, 2, work, found);
    if (done & 1) forward_columns(values, height, done - 1, 1, work, found);
    for (ptrdiff_t i = done; i < height; i++) vector[rows[i]] = work[i];
    found[done] = 0;
    for (j = 0; j < done; values += height - j++) {
        vector[rows[j]] = *values * found[j] + couplings[j] * found[j + 1] + from_above;
        from_above = couplings[j] * found[j];
    }
}

static void backward_block(const Factors *factors, const Block *block) {
    const ptrdiff_t height = block->height, done = block->done;
    const int32_t *rows = (int32_t *)factors->rows.data + block->rows;
    const double *values = values_of(factors, block);
    double *vector = factors->permuted, *work = work_for(factors, height);
    for (ptrdiff_t i = first_vector(height, 0); i < done; i += LANES) AT(work + i) = (Lanes){0};
    for (ptrdiff_t i = done; i < height; i++) work[i] = vector[rows[i]];
    if (done & 1) backward_columns(values, height, done - 1, 1, work, vector, rows);
    if (done & 2) backward_columns(values, height, done & -4, 2, work, vector, rows);
    for (ptrdiff_t j = (done & -4) - 4; j >= 0; j -= 4)
        backward_columns(values, height, j, 4, work, vector, rows);
}

static void substitute(const Factors *factors) {
    const Layout layout = factors->layout;
    const Block *block = factors->blocks.data;
    const double *panel = factors->panels;
    const int32_t *rows = layout.borders;
    double *vector = factors->permuted, *own = vector;
#define THIN(sweep, border) \
    case 2 * border + 1: sweep(vector, own, panel, rows, 1, border); break; \
    case 2 * border + 2: sweep(vector, own, panel, rows, 2, border); break;
#define FORWARD(border) THIN(forward_thin, border)
#define BACKWARD(border) THIN(backward_thin, border)
    for (ptrdiff_t front = 0; front < layout.fronts; front++) {
        const Shape shape = layout.shapes[front];
        if (factors->searched[front]) forward_block(factors, block++);
        else switch (2 * shape.border + shape.pivots) { FOR_EACH_BORDER(FORWARD) }
        panel += trapezoid(shape.pivots + shape.border, shape.pivots);
        own += shape.pivots, rows += shape.border;
    }
    for (ptrdiff_t front = layout.fronts - 1; front >= 0; front--) {
        const Shape shape = layout.shapes[front];
        panel -= trapezoid(shape.pivots + shape.border, shape.pivots);
        own -= shape.pivots, rows -= shape.border;
        if (factors->searched[front]) backward_block(factors, --block);
        else switch (2 * shape.border + shape.pivots) { FOR_EACH_BORDER(BACKWARD) }
    }
}

/* Of the magnitude of the equilibrated matrix's determinant. */
static double log_determinant(const Factors *factors) {
    const Block *block = factors->blocks.data;
    const double *panel = factors->panels;
    double total = 0;
    for (ptrdiff_t front = 0; front < factors->layout.fronts; front++) {
        const Shape shape = factors->layout.shapes[front];
        ptrdiff_t height = shape.pivots + shape.border, done = shape.pivots;
        const double *values = panel, *couplings = panel + 1;
        const int searched = factors->searched[front];
        panel += trapezoid(height, done);
        if (searched) {
            height = block->height, done = block->done, values = values_of(factors, block);
            couplings = (double *)factors->spill.data + block++->couplings;
        }
        for (ptrdiff_t j = 0; j < done; j++) {
            double inverse = values[trapezoid(height, j)];
            if (j + 1 < done && (!searched || couplings[j] != 0)) {
                inverse = inverse * values[trapezoid(height, j + 1)] - couplings[j] * couplings[j];
                j++;
            }
            total -= log(fabs(inverse));
        }
    }
    return total;
}
