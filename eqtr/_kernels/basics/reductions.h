/* Reductions written so that compilers vectorise them. No result depends on the processor. */
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
#define REDUCTION static __attribute__((unused, target_clones("avx512f", "avx2", "default")))
#else
#define REDUCTION static inline
#endif

/* NaN if any entry is. Magnitudes are in the order of their bits, where NaN follows infinity. */
REDUCTION double largest_magnitude(const double *values, ptrdiff_t count) {
    int64_t largest = 0, bits;
    double result;
    for (ptrdiff_t i = 0; i < count; i++) {
        memcpy(&bits, values + i, sizeof bits);
        bits &= INT64_MAX;
        largest = bits > largest ? bits : largest;
    }
    memcpy(&result, &largest, sizeof result);
    return result;
}

static inline double magnitude_sum(const double *values, ptrdiff_t count) {
    double parts[8] = {0}, total = 0;
    ptrdiff_t i = 0;
    for (; i + 8 <= count; i += 8)
        for (int k = 0; k < 8; k++) parts[k] += fabs(values[i + k]);
    for (; i < count; i++) total += fabs(values[i]);
    for (int k = 0; k < 8; k++) total += parts[k];
    return total;
}
