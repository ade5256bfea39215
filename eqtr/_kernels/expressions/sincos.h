/* Sines and cosines in a form that vectorises. Each is within three units of the last place. */
#include <math.h>
#include <stdint.h>
#include <string.h>

#define LARGEST_ANGLE 1e5 /* up to this, a count of quarter turns times each part below is exact */

/* sin(angle + quarters * pi / 2), by Cody and Waite's reduction and Taylor's series. */
static inline __attribute__((always_inline)) double wave(double angle, uint64_t quarters) {
    const double rounder = 0x1.8p52; /* leaves a whole number in the lowest bits */
    const double shifted = angle * 0x1.45f306dc9c883p-1 + rounder, turns = shifted - rounder;
    const double r = angle - turns * 0x1.921fb544p0 - turns * 0x1.0b4611a6p-34
                     - turns * 0x1.3198a2e037073p-69, s = r * r;
    const double odd = -1. / 6 + s * (1. / 120 + s * (-1. / 5040 + s * (1. / 362880
        + s * (-1. / 39916800 + s * (1. / 6227020800 + s * (-1. / 1307674368000
        + s * (1. / 355687428096000)))))));
    const double even = 1. / 24 + s * (-1. / 720 + s * (1. / 40320 + s * (-1. / 3628800
        + s * (1. / 479001600 + s * (-1. / 87178291200 + s * (1. / 20922789888000))))));
    const double sine = r + r * s * odd, cosine = 1 + s * (-0.5 + s * even);
    uint64_t bits, first, second;
    double result;
    memcpy(&bits, &shifted, 8), memcpy(&first, &sine, 8), memcpy(&second, &cosine, 8);
    quarters += bits;
    bits = (first ^ ((first ^ second) & -(quarters & 1))) ^ (quarters >> 1 << 63);
    memcpy(&result, &bits, 8);
    return result;
}
