/* Subtract the pending pivots' L D L' from the rest of a front, a tile of registers at a time. */
enum { TILE_VECTORS = 3, TILE_ROWS = TILE_VECTORS * LANES, TILE_COLUMNS = 4 };
enum { TALL = 320, BAND = 384, SHARED_BAND = 48 }; /* rows */
/* The operations of an update that repays starting threads, and of one that repays sharing. */
#define STARTING_WORK 1e6
#define SHARING_WORK 3e5

INLINE ptrdiff_t room_for_copies(ptrdiff_t depth) { return (BAND + 2 * TILE_COLUMNS) * depth; }

/* The border is not stored with the front: its updates go straight to the later fronts. */
INLINE void scatter(const Front *front, ptrdiff_t row, ptrdiff_t column, Lanes amounts) {
    const Target target = front->targets[column];
    const int32_t *places = target.places + row;
    if (row >= column && row + LANES <= front->height) {
        if (places[LANES - 1] - places[0] == LANES - 1)
            AT(target.base + places[0]) -= amounts;
        else
            UNROLLED for (int i = 0; i < LANES; i++) target.base[places[i]] -= amounts[i];
        return;
    }
    const ptrdiff_t end = fewer(LANES, front->height - row);
    for (ptrdiff_t i = row < column ? column - row : 0; i < end; i++)
        target.base[places[i]] -= amounts[i];
}

/* The pending columns of L or of L D, from some row on: each is `step` after the last. */
typedef struct {
    const double *first;
    ptrdiff_t step;
} Strip;

INLINE void update_tile(const Front *front, ptrdiff_t row, ptrdiff_t column, ptrdiff_t columns,
                        Strip lower, Strip weights, const int vectors) {
    Lanes sums[TILE_COLUMNS][TILE_VECTORS] = {{{0}}};
    for (ptrdiff_t k = front->pending; k > 0; k--) {
        UNROLLED for (int j = 0; j < TILE_COLUMNS; j++)
            UNROLLED for (int v = 0; v < vectors; v++)
                sums[j][v] += AT(lower.first + v * LANES) * weights.first[j];
        lower.first += lower.step, weights.first += weights.step;
    }
    UNROLLED for (int j = 0; j < TILE_COLUMNS; j++) {
        if (j >= columns) break;
        UNROLLED for (int v = 0; v < vectors; v++) {
            if (column >= front->candidates)
                scatter(front, row + v * LANES, column + j, sums[j][v]);
            else
                AT(front->matrix + (column + j) * front->stride + row + v * LANES) -= sums[j][v];
        }
    }
}

INLINE Strip copy_strip(Strip strip, ptrdiff_t count, double *out, const int rows) {
    for (ptrdiff_t k = 0; k < count; k++)
        memcpy(out + k * rows, strip.first + k * strip.step, rows * sizeof(double));
    return (Strip){out, rows};
}

/* One band of rows at a time, whose part of L stays in the cache. A tall front's strips are first
 * copied, since their columns lie pages apart.
 */
static void update_band(const Front *front, ptrdiff_t top, ptrdiff_t bottom, int member) {
    const ptrdiff_t stride = front->stride, depth = front->pending;
    const double *pending = front->matrix + (front->done - depth) * stride;
    const int copied = front->height >= TALL;
    double *room = front->copies + member * room_for_copies(depth);
    Strip tiles[BAND / TILE_ROWS];
    for (ptrdiff_t row = top, t = 0; row < bottom; row += TILE_ROWS, t++) {
        tiles[t] = (Strip){pending + row, stride};
        if (!copied) continue;
        tiles[t] = copy_strip(tiles[t], depth, room, TILE_ROWS);
        room += depth * TILE_ROWS;
    }
    for (ptrdiff_t j = front->done, columns; j < fewer(front->height, bottom); j += columns) {
        const ptrdiff_t end = j < front->candidates ? front->candidates : front->height;
        Strip weights = {front->products + j, stride};
        if (copied) weights = copy_strip(weights, depth, room, TILE_COLUMNS);
        columns = fewer(TILE_COLUMNS, end - j);
        for (ptrdiff_t row = j > top ? round_down(j) : top, next; row < bottom; row = next) {
            const size_t t = (size_t)(row - top) / TILE_ROWS, skipped = row - top - t * TILE_ROWS;
            const Strip lower = {tiles[t].first + skipped, tiles[t].step};
            next = fewer(row - skipped + TILE_ROWS, bottom);
            const ptrdiff_t rows = next - row;
            if (rows == 3 * LANES) update_tile(front, row, j, columns, lower, weights, 3);
            else if (rows == 2 * LANES) update_tile(front, row, j, columns, lower, weights, 2);
            else update_tile(front, row, j, columns, lower, weights, 1);
        }
    }
}

/* Lower bands are longer, and go first. A tall front's are taller, as each copies the weights. */
INLINE ptrdiff_t shared_band(const Front *front) {
    const ptrdiff_t each = (front->height - front->done) / (4 * front->factors->threads);
    return fewer(BAND, SHARED_BAND * (1 + each / SHARED_BAND));
}

static void update_shared_band(const void *job, ptrdiff_t band, int member) {
    const Front *front = job;
    const ptrdiff_t rows = shared_band(front), top = round_down(front->done) + band * rows;
    update_band(front, top, fewer(top + rows, front->stride), member);
}

/* Each entry has the same sum in any band, so the threads change no digit. */
static int update_rest(Front *front) {
    const double rest = front->height - front->done, work = rest * rest * front->pending;
    const ptrdiff_t first = round_down(front->done);
    ThreadPool *pool = front->pool;
    if (front->pending == 0) return FINISHED;
    if (work >= STARTING_WORK && !pool->started && front->factors->threads > 1)
        start_threads(pool, front->factors->threads);
    if (work >= SHARING_WORK && pool->helper_count)
        share(pool, update_shared_band, front, (front->stride - first - 1) / shared_band(front) + 1);
    else
        for (ptrdiff_t top = first; top < front->stride; top += BAND)
            update_band(front, top, fewer(top + BAND, front->stride), 0);
    front->work += work + 1000;
    front->pending = 0;
    if (front->work < 1e8) return FINISHED;
    front->work = 0;
    return front->factors->check_interrupt();
}
