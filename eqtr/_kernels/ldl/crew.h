/* Threads that share numbered tasks. They last for one factorisation, so a fork finds none. */
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdatomic.h>

typedef void (*Task)(const void *job, ptrdiff_t task, int member);

typedef struct Crew Crew;
typedef struct {
    Crew *crew;
    int member;
    pthread_t thread;
} Helper;

struct Crew {
    Task task;
    const void *job;
    atomic_ptrdiff_t untaken, unfinished;
    atomic_int dismissed;
    int hired, helper_count;
    Helper helpers[MOST_THREADS - 1];
};

/* The last task goes first. Returns whether there was one. */
static int take_task(Crew *crew, int member) {
    ptrdiff_t left = atomic_load(&crew->untaken);
    while (left > 0 && !atomic_compare_exchange_weak(&crew->untaken, &left, left - 1)) {}
    if (left <= 0) return 0;
    crew->task(crew->job, left - 1, member);
    atomic_fetch_sub(&crew->unfinished, 1);
    return 1;
}

/* Tasks come microseconds apart, which is sooner than a sleeping thread would wake. */
static void *help(void *given) {
    const Helper *helper = given;
    while (!atomic_load(&helper->crew->dismissed))
        if (!take_task(helper->crew, helper->member)) sched_yield();
    return NULL;
}

/* A thread that the system refuses is done without. Signals stay with the caller's thread. */
static void hire(Crew *crew, int threads) {
    pthread_attr_t attributes;
    sigset_t all, before;
    crew->hired = 1;
    if (pthread_attr_init(&attributes)) return;
    pthread_attr_setstacksize(&attributes, 1 << 20);
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    for (; crew->helper_count < threads - 1; crew->helper_count++) {
        Helper *helper = crew->helpers + crew->helper_count;
        helper->crew = crew, helper->member = crew->helper_count + 1;
        if (pthread_create(&helper->thread, &attributes, help, helper)) break;
    }
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    pthread_attr_destroy(&attributes);
}

static void share(Crew *crew, Task task, const void *job, ptrdiff_t count) {
    crew->task = task, crew->job = job;
    atomic_store(&crew->unfinished, count);
    atomic_store(&crew->untaken, count);
    while (atomic_load(&crew->unfinished))
        if (!take_task(crew, 0)) sched_yield();
}

static void dismiss(Crew *crew) {
    atomic_store(&crew->dismissed, 1);
    while (crew->helper_count) pthread_join(crew->helpers[--crew->helper_count].thread, NULL);
}
