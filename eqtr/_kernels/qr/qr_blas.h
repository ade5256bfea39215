/* Prepare SuiteSparse's BLAS, if it is OpenBLAS, for a factorisation. Call hold_blas before it and,
   unless that returns 0 for want of memory, release_blas after it, both with the GIL held. */

#ifdef _WIN32
static int hold_blas(void) { return 1; }
static void release_blas(void) {}
#else
#include <dlfcn.h>
#include <stdint.h>
#include <sys/mman.h>

#define BLAS_BUFFER ((size_t)129 << 20) /* OpenBLAS's on x86-64, with its padding */

typedef void (*triangular_product_t)(const char *, const char *, const char *, const char *,
                                     void *, void *, double *, double *, void *, double *, void *);

static int (*get_blas_threads)(void);
static void (*set_blas_threads)(int);
static triangular_product_t triangular_product;
static int blas_searched, blas_holders, blas_buffers, blas_threads_before;

static int find_openblas(void)
{
    if (!blas_searched) {
        /* A library's handle finds the BLAS that it links, and not NumPy's own copy. */
        Dl_info place;
        void *library = NULL;
        blas_searched = 1;
        if (dladdr((void *)SuiteSparseQR_C, &place))
            library = dlopen(place.dli_fname, RTLD_LAZY | RTLD_NOLOAD);
        if (library) {
            get_blas_threads = (int (*)(void))dlsym(library, "openblas_get_num_threads");
            set_blas_threads = (void (*)(int))dlsym(library, "openblas_set_num_threads");
            triangular_product = (triangular_product_t)dlsym(library, "dtrmm_");
            dlclose(library);
        }
    }
    return get_blas_threads && set_blas_threads;
}

/* OpenBLAS maps a buffer for each caller at a time, keeps it, and retries for ever if it cannot.
   So see that there is room, and have it take the room before the factorisation does. */
static int reserve_blas_buffer(void)
{
    int64_t size = 1;
    double one = 1, product = 1;
    void *room = mmap(NULL, BLAS_BUFFER, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANON, -1, 0);
    if (room == MAP_FAILED)
        return 0;
    munmap(room, BLAS_BUFFER);
    if (triangular_product)
        triangular_product("L", "L", "N", "N", &size, &size, &one, &one, &size, &product, &size);
    blas_buffers++;
    return 1;
}

static int hold_blas(void)
{
    if (!find_openblas())
        return 1;
    if (blas_holders == blas_buffers && !reserve_blas_buffer())
        return 0;
    /* The fronts are too small for threads to pay. */
    if (blas_holders++ == 0 && (blas_threads_before = get_blas_threads()) > 1)
        set_blas_threads(1);
    return 1;
}

static void release_blas(void)
{
    if (find_openblas() && --blas_holders == 0 && blas_threads_before > 1)
        set_blas_threads(blas_threads_before);
}
#endif
