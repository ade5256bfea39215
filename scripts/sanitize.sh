#!/bin/sh
# Build with bounds checks and AddressSanitizer in build/sanitize, and run the given tests on it.
set -eu
export EQTR_SANITIZE=1
python setup.py -q build --build-base build/sanitize --build-lib build/sanitize/lib

# Python is not instrumented, so the runtime has to be loaded first. It intercepts C++
# exceptions, which SuiteSparse's libraries may throw, and so needs the C++ library early too.
compiler=${CC:-cc}
preload="$($compiler -print-file-name=libasan.so) $($compiler -print-file-name=libstdc++.so)"
export PYTHONPATH="$PWD/build/sanitize/lib" PYTHONMALLOC=malloc
# Python leaves much unfreed at exit, and a refused allocation must become a MemoryError.
export ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1

(cd build && LD_PRELOAD=$preload python -c "
from eqtr._kernels.basics import vectors
assert 'build/sanitize' in vectors.__file__, f'{vectors.__file__} is not the sanitized build'")
# With capture by file descriptor, the sanitizer's report would be lost when it aborts.
LD_PRELOAD=$preload pytest -q --capture=sys "$@"
