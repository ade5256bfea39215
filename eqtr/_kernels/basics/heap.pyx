"""The C library's heap."""

cdef extern from *:
    """
    #include <stdlib.h>
    #ifdef __GLIBC__
    #include <malloc.h>
    #else
    #define malloc_trim(pad) 0
    #endif
    """
    int malloc_trim(size_t pad) nogil


def return_free_pages():
    """glibc keeps the holes that freed vectors leave, and a larger array cannot use them."""
    with nogil:
        malloc_trim(0)
