/* The loops for any processor, and the choice of wider ones. */
#include "factors.h"

#define LANES 2
#define LOOPS plain_loops
#include "loops.h"

extern const Loops avx2_loops, avx512_loops;

const Loops *choose_loops(int lanes) {
#ifdef HAS_WIDER_LOOPS
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
        if (lanes >= 8 && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq"))
            return &avx512_loops;
        if (lanes >= 4) return &avx2_loops;
    }
#endif
    return &plain_loops;
}
