"""Partial LDL' of one dense front, with threshold rook pivoting and blocked updates."""

from libc.math cimport fabs

from eqtr._kernels.basics.common cimport check_interrupt, index_t

cdef double DOMINANCE = 0.1  # a 1x1 pivot is at least this share of any rival within the front
cdef double NEGLIGIBLE = 1e-20  # a column this small, in an equilibrated matrix, is zero
# Threads lose on fronts narrower than this. Those are updated in tiles too small for OpenBLAS to
# share out, which leaves the process's thread count alone.
cdef index_t THREADED = 1000
cdef index_t SERIAL_PRODUCT = 262144


cdef struct Column:
    index_t index, rival  # the rival is the candidate row that holds its largest entry
    double *values
    double diagonal, rival_size, largest  # magnitudes; `largest` includes the border rows


cdef inline void subtract_products(
    double *target, const double *columns, const double *factors, index_t stride, index_t count,
    index_t begin, index_t end,
) noexcept nogil:
    """target[begin:end] -= columns[begin:end, :count] @ factors[::stride]."""
    cdef index_t i, k = 0
    cdef double first, second, third, fourth
    cdef const double *column
    while k + 4 <= count:
        column = columns + k * stride
        first, second = factors[k * stride], factors[(k + 1) * stride]
        third, fourth = factors[(k + 2) * stride], factors[(k + 3) * stride]
        for i in range(begin, end):
            target[i] -= (column[i] * first + column[i + stride] * second
                          + column[i + 2 * stride] * third + column[i + 3 * stride] * fourth)
        k += 4
    if k + 2 <= count:
        column = columns + k * stride
        first, second = factors[k * stride], factors[(k + 1) * stride]
        for i in range(begin, end):
            target[i] -= column[i] * first + column[i + stride] * second
        k += 2
    if k < count:
        column, first = columns + k * stride, factors[k * stride]
        for i in range(begin, end):
            target[i] -= column[i] * first


cdef inline void examine(
    Front *front, index_t index, double *values, Column *column
) noexcept nogil:
    """Bring one column up to date in `values`, and measure it."""
    cdef index_t i, size = front.size, done = front.done, rival = -1
    cdef double *pending = front.matrix + (done - front.pending) * size
    cdef double largest = 0, minus_one = -1, one = 1
    cdef int height = <int>(size - done), width = <int>front.pending, stride = <int>size, unit = 1
    for i in range(done, index):
        values[i] = front.matrix[index + i * size]
    for i in range(index, size):
        values[i] = front.matrix[i + index * size]
    if front.gemv != NULL and height >= WIDE and width >= 4:
        front.gemv("N", &height, &width, &minus_one, pending + done, &stride,
                   front.panel + index, &stride, &one, values + done, &unit)
    else:
        subtract_products(values, pending, front.panel + index, size, width, done, size)
    for i in range(done, front.candidates):
        if fabs(values[i]) > largest and i != index:
            largest, rival = fabs(values[i]), i
    column.index, column.values, column.diagonal = index, values, fabs(values[index])
    column.rival, column.rival_size = rival, largest
    for i in range(front.candidates, size):
        largest = max(largest, fabs(values[i]))
    column.largest = largest


cdef inline void swap(double *left, double *right) noexcept nogil:
    left[0], right[0] = right[0], left[0]


cdef void interchange(Front *front, index_t low, index_t high) noexcept nogil:
    """Exchange two rows and their columns, in L and the panel too."""
    cdef index_t i, size = front.size
    cdef double *matrix = front.matrix
    front.rows[low], front.rows[high] = front.rows[high], front.rows[low]
    for i in range(front.pending + 2):
        swap(front.panel + low + i * size, front.panel + high + i * size)
    for i in range(low):
        swap(matrix + low + i * size, matrix + high + i * size)
    swap(matrix + low + low * size, matrix + high + high * size)
    for i in range(low + 1, high):
        swap(matrix + i + low * size, matrix + high + i * size)
    for i in range(high + 1, size):
        swap(matrix + i + low * size, matrix + i + high * size)


cdef inline void take_single(Front *front, Column *column) noexcept nogil:
    cdef index_t i, size = front.size, done = front.done
    cdef double *values = front.panel + front.pending * size
    cdef double *out = front.matrix + done * size
    cdef double inverse = 0
    if column.values != values:
        for i in range(done, size):
            values[i] = column.values[i]
    if column.index != done:
        interchange(front, done, column.index)
    if column.diagonal > NEGLIGIBLE:
        inverse = 1 / values[done]
        front.negative += inverse < 0
    else:
        front.zero += 1
    for i in range(done + 1, size):
        out[i] = values[i] * inverse
    front.inverse[done], front.coupling[done] = inverse, 0
    front.done += 1
    front.pending += 1


cdef inline void take_double(Front *front, index_t first, index_t second) noexcept nogil:
    """Both diagonals are small beside the entry between them, so the inertia is (1, 1)."""
    cdef index_t i, size = front.size, done = front.done
    cdef double *left = front.panel + front.pending * size
    cdef double *right = left + size
    cdef double *out = front.matrix + done * size
    if first != done:
        interchange(front, done, first)
        if second == done:
            second = first
    if second != done + 1:
        interchange(front, done + 1, second)
    cdef double scale = 1 / (left[done] * right[done + 1] - left[done + 1] * left[done + 1])
    cdef double top = right[done + 1] * scale, bottom = left[done] * scale
    cdef double between = -left[done + 1] * scale
    out[done + 1] = 0
    for i in range(done + 2, size):
        out[i] = left[i] * top + right[i] * between
        out[i + size] = left[i] * between + right[i] * bottom
    front.inverse[done], front.inverse[done + 1] = top, bottom
    front.coupling[done], front.coupling[done + 1] = between, 0
    front.negative += 1
    front.done += 2
    front.pending += 2


cdef inline bint try_pivot(Front *front, index_t index, double threshold) noexcept nogil:
    """Walk from rival to rival until a 1x1 or 2x2 block dominates; take it if it is stable."""
    cdef Column column, previous
    cdef double *left = front.panel + front.pending * front.size
    cdef double *right = left + front.size
    examine(front, index, left, &column)
    while column.diagonal < DOMINANCE * column.rival_size and column.rival_size > NEGLIGIBLE:
        previous = column
        examine(front, previous.rival, right if previous.values == left else left, &column)
        if (column.diagonal < DOMINANCE * column.rival_size
                and column.rival_size <= 2 * previous.rival_size):
            if previous.rival_size < threshold * max(column.largest, previous.largest):
                return False
            if previous.values == left:
                take_double(front, previous.index, column.index)
            else:
                take_double(front, column.index, previous.index)
            return True
    if threshold > 0 and column.largest > NEGLIGIBLE and (
        column.diagonal < threshold * column.largest or column.diagonal <= NEGLIGIBLE
    ):
        return False
    take_single(front, &column)
    return True


cdef inline int update_rest(Front *front) except -1 nogil:
    """Subtract the pending pivots' L D L' from the lower triangle that remains."""
    cdef index_t i, tallest, j = front.done, size = front.size
    cdef double *pending = front.matrix + (front.done - front.pending) * size
    cdef double minus_one = -1, one = 1
    cdef int height, width, depth = <int>front.pending, stride = <int>size
    cdef int strip = 16 if size - j < 128 else 48 if size - j < THREADED else 128
    if depth == 0:
        return 0
    front.work += <double>(size - j) * (size - j) * depth + 200
    if front.gemm != NULL and size - j >= WIDE:
        tallest = size if size - j >= THREADED else SERIAL_PRODUCT // (strip * depth)
        while j < size:
            width, i = <int>min(strip, size - j), j
            while i < size:
                height = <int>min(tallest, size - i)
                front.gemm("N", "T", &height, &width, &depth, &minus_one, pending + i, &stride,
                           front.panel + j, &stride, &one, front.matrix + i + j * size, &stride)
                i += height
            j += width
    else:
        for j in range(front.done, size):
            subtract_products(front.matrix + j * size, pending, front.panel + j, size, depth, j,
                              size)
    front.pending = 0
    if front.work > 5e7:
        front.work = 0
        check_interrupt()
    return 0


cdef int eliminate(Front *front, double threshold, index_t may_delay) except -1 nogil:
    """Take every pivot that passes the threshold, and lower it if more than `may_delay` fail."""
    cdef index_t cursor = 0, failures = 0
    front.done = front.pending = 0
    while front.done < front.candidates:
        if not front.done <= cursor < front.candidates:
            cursor = front.done
        if try_pivot(front, cursor, threshold):
            failures = 0
            if front.pending >= PANEL:
                update_rest(front)
            continue
        cursor += 1
        failures += 1
        if failures >= front.candidates - front.done:
            if failures <= may_delay:
                break
            threshold, failures = threshold * 1e-3 if threshold > 1e-15 else 0, 0
    update_rest(front)
    return 0
