/* Threads that share numbered tasks. They last for one factorisation, so a fork finds none. */
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdatomic.h>

typedef void (*Task)(const void *job, ptrdiff_t task, int member);

typedef struct ThreadPool ThreadPool;
typedef struct {
    ThreadPool *pool;
    int member;
    pthread_t thread;
} Helper;

struct ThreadPool {
    Task task;
    const void *job;
    atomic_ptrdiff_t untaken, unfinished;
    atomic_int stopping;
    int started, helper_count;
    Helper helpers[MOST_THREADS - 1];
};

/* The last task goes first. Returns whether there was one. */
static int take_task(ThreadPool *pool, int member) {
    ptrdiff_t left = atomic_load(&pool->untaken);
    while (left > 0 && !atomic_compare_exchange_weak(&pool->untaken, &left, left - 1)) {}
    if (left <= 0) return 0;
    pool->task(pool->job, left - 1, member);
    atomic_fetch_sub(&pool->unfinished, 1);
    return 1;
}

/* Tasks come microseconds apart, which is sooner than a sleeping thread would wake. */
static void *help(void *given) {
    const Helper *helper = given;
    while (!atomic_load(&helper->pool->stopping))
        if (!take_task(helper->pool, helper->member)) sched_yield();
    return NULL;
}

/* A thread that the system refuses is done without. Signals stay with the caller's thread. */
static void start_threads(ThreadPool *pool, int threads) {
    pthread_attr_t attributes;
    sigset_t all, before;
    pool->started = 1;
    if (pthread_attr_init(&attributes)) return;
    pthread_attr_setstacksize(&attributes, 1 << 20);
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    for (; pool->helper_count < threads - 1; pool->helper_count++) {
        Helper *helper = pool->helpers + pool->helper_count;
        helper->pool = pool, helper->member = pool->helper_count + 1;
        if (pthread_create(&helper->thread, &attributes, help, helper)) break;
    }
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    pthread_attr_destroy(&attributes);
}

static void share(ThreadPool *pool, Task task, const void *job, ptrdiff_t count) {
    pool->task = task, pool->job = job;
    atomic_store(&pool->unfinished, count);
    atomic_store(&pool->untaken, count);
    while (atomic_load(&pool->unfinished))
        if (!take_task(pool, 0)) sched_yield();
}

static void join_threads(ThreadPool *pool) {
    atomic_store(&pool->stopping, 1);
    while (pool->helper_count) pthread_join(pool->helpers[--pool->helper_count].thread, NULL);
}
