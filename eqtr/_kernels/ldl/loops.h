/* All the loops, on vectors of LANES numbers. Each ldl_*.c compiles them for its own processors. */
#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 8")

typedef double Lanes __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
typedef int64_t Mask __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
#define AT(pointer) (*(Lanes *)(pointer))

INLINE double larger(double left, double right) { return left > right ? left : right; }
INLINE double smaller(double left, double right) { return left < right ? left : right; }
INLINE ptrdiff_t fewer(ptrdiff_t left, ptrdiff_t right) { return left < right ? left : right; }
INLINE ptrdiff_t round_down(ptrdiff_t count) { return count & -LANES; }
INLINE ptrdiff_t round_up(ptrdiff_t count) { return round_down(count + LANES - 1); }

INLINE double *aligned(void *memory) { return (double *)(((uintptr_t)memory + 63) & -64); }

/* Set in the first `count` lanes, from none to all. */
INLINE Mask leading(ptrdiff_t count) {
    static const int64_t halves[16] = {-1, -1, -1, -1, -1, -1, -1, -1};
    return *(const Mask *)(halves + 8 - count);
}

INLINE Lanes keep(Lanes values, Mask mask) { return (Lanes)((Mask)values & mask); }
INLINE Lanes magnitudes(Lanes values) { return (Lanes)((Mask)values & INT64_MAX); }

#if LANES == 8
INLINE Lanes larger_lanes(Lanes left, Lanes right) { return _mm512_max_pd(left, right); }
INLINE double largest_lane(Lanes values) { return _mm512_reduce_max_pd(values); }
INLINE double lane_sum(Lanes values) { return _mm512_reduce_add_pd(values); }
#elif LANES == 4
INLINE Lanes larger_lanes(Lanes left, Lanes right) { return _mm256_max_pd(left, right); }
INLINE double largest_lane(Lanes values) {
    __m128d half = _mm_max_pd(_mm256_castpd256_pd128(values), _mm256_extractf128_pd(values, 1));
    return larger(half[0], half[1]);
}
INLINE double lane_sum(Lanes values) {
    __m128d half = _mm256_castpd256_pd128(values) + _mm256_extractf128_pd(values, 1);
    return half[0] + half[1];
}
#else
INLINE Lanes larger_lanes(Lanes left, Lanes right) {
    return (Lanes){larger(left[0], right[0]), larger(left[1], right[1])};
}
INLINE double largest_lane(Lanes values) { return larger(values[0], values[1]); }
INLINE double lane_sum(Lanes values) { return values[0] + values[1]; }
#endif

#include "equilibrate.h"
#include "decompose.h"
#include "substitute.h"

const Loops LOOPS = {equilibrate, decompose, substitute, log_determinant, residual};
