/* Hold SuiteSparse's BLAS, if it is OpenBLAS, to one thread while any factorisation runs.
   Its fronts are too small for threads to pay. Call both functions with the GIL held. */

#ifdef _WIN32
static void hold_blas_threads(void) {}
static void release_blas_threads(void) {}
#else
#include <dlfcn.h>

static int (*get_blas_threads)(void);
static void (*set_blas_threads)(int);
static int blas_searched, blas_holders, blas_threads_before;

static void hold_blas_threads(void)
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
            dlclose(library);
        }
    }
    if (get_blas_threads && set_blas_threads && blas_holders++ == 0) {
        blas_threads_before = get_blas_threads();
        if (blas_threads_before > 1)
            set_blas_threads(1);
    }
}

static void release_blas_threads(void)
{
    if (get_blas_threads && set_blas_threads && --blas_holders == 0 && blas_threads_before > 1)
        set_blas_threads(blas_threads_before);
}
#endif
