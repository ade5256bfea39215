/* Lay a front out as a dense matrix, with the columns delayed to it; factor it; pack it away. */

/* New memory is zeroed, since vectors overhang into it. */
static int grow(Factors *factors, Buffer *buffer, size_t size) {
    size += size / (size < 1 << 24 ? 4 : 32) + 4096;
    char *grown = realloc(buffer->data, size);
    if (grown == NULL) {
        factors->refused = size;
        return 0;
    }
    memset(grown + buffer->capacity, 0, size - buffer->capacity);
    buffer->data = grown, buffer->capacity = size;
    return 1;
}

INLINE int reserve(Factors *factors, Buffer *buffer, size_t size) {
    return size <= buffer->capacity || grow(factors, buffer, size);
}

INLINE int make_room(Front *front, ptrdiff_t packed) {
    Factors *factors = front->factors;
    const ptrdiff_t matrix = front->stride * front->candidates;
    const ptrdiff_t depth = fewer(front->candidates, front->most_pending) + 3;
    const ptrdiff_t products = front->stride * depth;
    const ptrdiff_t copies = front->height >= TALL ? factors->threads * room_for_copies(depth) : 0;
    const ptrdiff_t dense = 4 * MARGIN + matrix + products + front->stride + copies;
    const ptrdiff_t spill = factors->spilled + front->candidates + packed + MARGIN;
    if (!reserve(factors, &factors->dense, dense * sizeof(double))
        || !reserve(factors, &factors->targets, front->height * sizeof(Target))
        || !reserve(factors, &factors->spill, spill * sizeof(double))
        || !reserve(factors, &factors->rows, (factors->row_count + front->height) * sizeof(int32_t))
        || !reserve(factors, &factors->blocks, (factors->block_count + 1) * sizeof(Block)))
        return 0;
    front->matrix = aligned(factors->dense.data);
    front->products = front->matrix + matrix;
    front->inverses = front->products + products;
    front->copies = front->inverses + front->stride;
    front->targets = factors->targets.data;
    front->couplings = (double *)factors->spill.data + factors->spilled;
    front->rows = (int32_t *)factors->rows.data + factors->row_count;
    return 1;
}

INLINE void find_targets(Front *front, Cursor at, ptrdiff_t border) {
    const ptrdiff_t height = front->height;
    const int32_t *next = at.targets;
    ptrdiff_t j = front->candidates;
    if (border <= THIN_BORDER && !front->factors->layout.wide)
        for (; j < height; next += height - j++) front->targets[j] = (Target){at.panel, next - j};
    while (j < height) {
        const Run run = *(const Run *)next;
        const int32_t *places = next + sizeof(Run) / sizeof(int32_t) - j;
        for (const ptrdiff_t end = j + run.columns; j < end; j++) {
            const ptrdiff_t offset = run.panel + trapezoid(run.height, places[j]) - places[j];
            front->targets[j] = (Target){front->factors->panels + offset, places};
        }
        next = places + height;
    }
    front->next_targets = next;
}

/* The front's own columns, which come after the `late` ones. */
INLINE void unpack(Front *front, const double *packed, ptrdiff_t late) {
    const ptrdiff_t stride = front->stride, last = stride - LANES;
    const Mask inside = leading(front->height - last);
    for (ptrdiff_t j = late; j < front->candidates; packed += front->height - j++) {
        double *column = front->matrix + j * stride;
        for (ptrdiff_t i = round_down(j); i < last; i += LANES) AT(column + i) = AT(packed + i - j);
        AT(column + last) = keep(AT(packed + last - j), inside);
    }
}

/* The delayed columns come first, so that each child's land in the lower triangle. */
INLINE void receive_delayed(Front *front, Cursor at, ptrdiff_t late) {
    const Factors *factors = front->factors;
    const ptrdiff_t own = late;
    for (ptrdiff_t i = 0; i < late * front->stride; i += LANES) AT(front->matrix + i) = (Lanes){0};
    for (int32_t link = factors->waiting[at.front]; link;) {
        const Block *child = (Block *)factors->blocks.data + link - 1;
        const int32_t *rows = (int32_t *)factors->rows.data + child->rows;
        const double *packed = values_of(factors, child) + trapezoid(child->height, child->done);
        int32_t *places = (int32_t *)front->targets - child->done; /* not yet in use */
        late -= child->candidates - child->done;
        ptrdiff_t i = child->done, place = late;
        for (; i < child->candidates; i++) front->rows[places[i] = place++] = rows[i];
        for (place = own; i < child->height; i++) {
            while (front->rows[place] != rows[i]) place++;
            places[i] = place;
        }
        for (ptrdiff_t j = child->done; j < child->candidates; j++) {
            double *column = front->matrix + places[j] * front->stride;
            for (i = j; i < child->height; i++) column[places[i]] = *packed++;
        }
        link = child->sibling;
    }
}

INLINE void pack(const Front *front, double *packed) {
    double *after = packed + trapezoid(front->height, front->candidates);
    const Lanes overhung = AT(after);
    for (ptrdiff_t j = 0; j < front->candidates; packed += front->height - j++) {
        const double *column = front->matrix + j * front->stride + j;
        for (ptrdiff_t i = 0; i < front->height - j; i += LANES) AT(packed + i) = AT(column + i);
        if (j < front->done) packed[0] = front->inverses[j];
        else front->couplings[j] = 0;
        if (front->couplings[j] != 0) packed[1] = 0;
    }
    AT(after) = overhung;
}

INLINE ptrdiff_t delayed_to(const Factors *factors, ptrdiff_t front) {
    const int32_t link = factors->waiting[front];
    return link ? ((Block *)factors->blocks.data)[link - 1].delayed : 0;
}

/* More zero pivots than the parent has rows can only mean a singular matrix, and delaying them all
 * under a dense row would make the work cubic.
 */
INLINE ptrdiff_t most_to_delay(const Factors *factors, ptrdiff_t parent, ptrdiff_t eliminated) {
    if (parent < 0) return 0;
    const Shape shape = factors->layout.shapes[parent];
    const ptrdiff_t spare = factors->delayed < 100000 + 40 * eliminated ? 100 : 16;
    return spare + 2 * ((ptrdiff_t)shape.pivots + shape.border) - delayed_to(factors, parent);
}

static int search(Front *front, Cursor at) {
    Factors *factors = front->factors;
    const Shape shape = factors->layout.shapes[at.front];
    const ptrdiff_t late = delayed_to(factors, at.front);
    front->candidates = late + shape.pivots;
    front->height = front->candidates + shape.border;
    front->stride = round_up(front->height);
    /* Waiting longer saves passes over the rest of the front, but makes each trial dearer. */
    front->most_pending = front->height < TALL ? 32 : front->height < 2 * TALL ? 48 : 96;
    const ptrdiff_t spilled = late ? trapezoid(front->height, front->candidates) : 0;
    if (!make_room(front, spilled)) return NO_MEMORY;
    for (ptrdiff_t i = 0; i < shape.pivots; i++) front->rows[late + i] = at.first + i;
    memcpy(front->rows + front->candidates, at.border, shape.border * sizeof(int32_t));
    if (late) receive_delayed(front, at, late);
    unpack(front, at.panel, late);
    find_targets(front, at, shape.border);
    const ptrdiff_t may_delay = most_to_delay(factors, shape.parent, at.first);
    if (eliminate(front, threshold_for(factors, front->height), may_delay)) return INTERRUPTED;

    Block *block = (Block *)factors->blocks.data + factors->block_count++;
    *block = (Block){
        .rows = factors->row_count, .couplings = factors->spilled, .spilled = late > 0,
        .values = late ? factors->spilled + front->candidates : at.panel - factors->panels,
        .height = front->height, .candidates = front->candidates, .done = front->done};
    pack(front, values_of(factors, block));
    if (front->done < front->candidates) {
        block->sibling = factors->waiting[shape.parent];
        block->delayed = delayed_to(factors, shape.parent) + front->candidates - front->done;
        factors->waiting[shape.parent] = factors->block_count;
        factors->delayed += front->candidates - front->done;
    }
    factors->searched[at.front] = 1;
    factors->late_fronts += late > 0 && shape.border <= THIN_BORDER;
    factors->row_count += front->height;
    factors->spilled += front->candidates + spilled;
    return FINISHED;
}
