"""How many threads a factorisation may use."""

import os


def thread_count() -> int:
    """That of OMP_NUM_THREADS, up to the processors that this process may run on."""
    affinity = getattr(os, "sched_getaffinity", None)
    processors = len(affinity(0)) if affinity else os.cpu_count() or 1
    asked = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    return min(int(asked), processors) if asked.isdecimal() and int(asked) > 0 else processors
