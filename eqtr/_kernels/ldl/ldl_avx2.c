/* The loops for x86 processors with AVX2. */
#include "factors.h"

#ifdef HAS_WIDER_LOOPS
#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx2,fma"))), apply_to = function)
#else
#pragma GCC target("avx2,fma")
#endif

#define LANES 4
#define LOOPS avx2_loops
#include "loops.h"

#ifdef __clang__
#pragma clang attribute pop
#endif
#endif
