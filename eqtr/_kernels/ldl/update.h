/* Subtract the pending pivots' L D L' from the rest of a front, a tile of registers at a time. */
enum { TILE_VECTORS = 3, TILE_COLUMNS = 4 };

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

INLINE void update_tile(const Front *front, ptrdiff_t row, ptrdiff_t column, const int vectors,
                        ptrdiff_t columns, const int in_border) {
    const ptrdiff_t stride = front->stride, depth = front->pending * stride;
    const double *lower = front->matrix + front->done * stride - depth + row;
    const double *weights = front->products + column;
    Lanes sums[TILE_COLUMNS][TILE_VECTORS] = {{{0}}};
    for (ptrdiff_t k = 0; k < depth; k += stride)
        UNROLLED for (int j = 0; j < TILE_COLUMNS; j++)
            UNROLLED for (int v = 0; v < vectors; v++)
                sums[j][v] += AT(lower + k + v * LANES) * weights[k + j];
    UNROLLED for (int j = 0; j < TILE_COLUMNS; j++) {
        if (j >= columns) break;
        UNROLLED for (int v = 0; v < vectors; v++) {
            if (in_border)
                scatter(front, row + v * LANES, column + j, sums[j][v]);
            else
                AT(front->matrix + (column + j) * stride + row + v * LANES) -= sums[j][v];
        }
    }
}

/* Rows are the outer loop, so that their part of L stays in the nearest cache. */
INLINE void update_columns(const Front *front, ptrdiff_t first, ptrdiff_t last,
                           const int in_border) {
    for (ptrdiff_t top = round_down(first); top < front->stride; top += TILE_VECTORS * LANES) {
        const ptrdiff_t bottom = fewer(top + TILE_VECTORS * LANES, front->stride);
        for (ptrdiff_t j = first; j < fewer(last, bottom); j += TILE_COLUMNS) {
            const ptrdiff_t row = j > top ? round_down(j) : top;
            if (bottom - row == 3 * LANES) update_tile(front, row, j, 3, last - j, in_border);
            else if (bottom - row == 2 * LANES) update_tile(front, row, j, 2, last - j, in_border);
            else update_tile(front, row, j, 1, last - j, in_border);
        }
    }
}

static int update_rest(Front *front) {
    const double rest = front->height - front->done;
    if (front->pending == 0) return FINISHED;
    if (front->done < front->candidates) update_columns(front, front->done, front->candidates, 0);
    update_columns(front, front->candidates, front->height, 1);
    front->work += rest * rest * front->pending + 1000;
    front->pending = 0;
    if (front->work < 1e8) return FINISHED;
    front->work = 0;
    return front->factors->check_interrupt();
}
