/* The loops for x86 processors with AVX-512. */
#include "factors.h"

#ifdef HAS_WIDER_LOOPS
#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx2,fma,avx512f,avx512dq"))), \
                             apply_to = function)
#else
#pragma GCC target("avx2,fma,avx512f,avx512dq")
#endif

#define LANES 8
#define LOOPS avx512_loops
#include "loops.h"

#ifdef __clang__
#pragma clang attribute pop
#endif
#endif
