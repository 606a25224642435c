/* The threads of these pools spin for each other, but announce no regions: OpenBLAS's own, LLVM's and
   Intel's OpenMP, and a libgomp that has not been replaced. The supervisor counts such a pool as a team
   while its threads run.

   Under --elastic an OpenBLAS pool has a *steward*, a thread that keeps its size to the supervisor's
   limit. OpenBLAS ends its threads before a fork, and so the steward ends with the first of them. */
#include "preload.h"

#include <errno.h>
#include <limits.h>
#include <linux/futex.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <sys/syscall.h>
#include <unistd.h>

HIDES(pthread_create)
NEXT(pthread_join)

/* A process has one for each copy of the library, as NumPy's and SciPy's wheels bring. */
static struct pool {
    _Atomic uintptr_t library;
    _Atomic pid_t stewarded_by;
    struct team *slot;
    int (*size)(void);
    void (*resize)(int);
    /* Where the library keeps the size, if it exports that. */
    atomic_int *size_word;
    void *(*start)(void *), *argument;
    atomic_bool must_end, has_ended;
} pools[4];

/* False if the program has chosen another size meanwhile, which the library's own call would undo.
   The pool has had at least `to` threads, so there are none to start. */
static bool change_size(struct pool *pool, int from, int to) {
    if (pool->size_word)
        return atomic_compare_exchange_strong(pool->size_word, &from, to);
    pool->resize(to);
    return true;
}

static void *steward(void *data) {
    struct pool *pool = data;
    struct page *page = shared_page();
    int wanted = 0, given = 0;
    for (bool must_end = false; !must_end;) {
        uint32_t limit = page->pool_limit;
        must_end = pool->must_end;
        /* The program has chosen a size of its own. */
        if (pool->size() != given)
            wanted = given = pool->size();
        int fitting = limit && limit < (unsigned)wanted && !must_end ? (int)limit : wanted;
        if (fitting != given && !change_size(pool, given, fitting))
            continue;
        given = fitting;
        pool->slot->wanted = wanted;
        pool->slot->width = given;
        /* The program may choose a size at any time. */
        struct timespec pause = {0, 20000000};
        if (!must_end)
            syscall(SYS_futex, &page->pool_limit, FUTEX_WAIT, limit, limit ? &pause : NULL, NULL, 0);
    }
    pool->has_ended = true;
    return NULL;
}

static void *work_beside_steward(void *data) {
    struct pool *pool = data;
    pthread_t thread;
    sigset_t all, before;
    sigfillset(&all);
    sigprocmask(SIG_SETMASK, &all, &before);
    pool->must_end = pool->has_ended = false;
    bool has_steward = next_pthread_create()(&thread, NULL, steward, pool) == 0;
    sigprocmask(SIG_SETMASK, &before, NULL);
    void *result = pool->start(pool->argument);
    for (pool->must_end = true; has_steward && !pool->has_ended; usleep(20))
        syscall(SYS_futex, &shared_page()->pool_limit, FUTEX_WAKE, INT_MAX, NULL, NULL, 0);
    if (has_steward)
        next_pthread_join()(thread, NULL);
    pool->stewarded_by = 0;
    return result;
}

/* Wheels give the names a prefix, a suffix or both. */
static void *openblas_function(struct object library, const char *verb) {
    void *found = NULL;
    for (int form = 0; form < 4 && !found; form++) {
        char name[64];
        snprintf(name, sizeof name, "%sopenblas_%s_num_threads%s", form & 1 ? "scipy_" : "", verb,
                 form & 2 ? "64_" : "");
        found = symbol_in(library, name);
    }
    return found;
}

/* NULL if the library's pool has a steward already, or can have none. */
static struct pool *pool_to_steward(struct object library) {
    for (struct pool *pool = pools; pool < pools + sizeof pools / sizeof *pools; pool++) {
        uintptr_t seen = 0;
        if (!atomic_compare_exchange_strong(&pool->library, &seen, library.start) && seen != library.start)
            continue;
        if (atomic_exchange(&pool->stewarded_by, getpid()) == getpid())
            return NULL;
        pool->size = openblas_function(library, "get");
        pool->resize = openblas_function(library, "set");
        /* A program that names the variable has a copy of its own, which is the one in use. */
        atomic_int *word = symbol_in(library, "blas_cpu_number");
        pool->size_word = word && pool->size && *word == pool->size() ? word : NULL;
        return pool->size && pool->resize && next_pthread_join() ? pool : NULL;
    }
    return NULL;
}

/* One slot stands for all the pools of the process. */
static struct team *announce_pool(void) {
    for (struct team *team = NULL; (team = next_slot(getpid(), team));)
        if (team->activity == POOL)
            return team;
    struct team *team = claim(getpid(), TEAM);
    if (team)
        team->activity = POOL;
    return team;
}

EXPORT int pthread_create(pthread_t *thread, const pthread_attr_t *attributes, void *(*start)(void *),
                          void *argument) {
    struct page *page = shared_page();
    struct object library = page ? object_at(start) : (struct object){.path = ""};
    bool is_openblas = is_named(library, "openblas") || openblas_function(library, "get");
    /* Minos's runtime has libgomp's name, but only the others have these. */
    bool is_openmp = symbol_in(library, "__kmpc_fork_call") || symbol_in(library, "GOACC_parallel");
    struct team *slot = is_openblas || is_openmp ? announce_pool() : NULL;
    struct pool *pool = slot && is_openblas && page->is_elastic ? pool_to_steward(library) : NULL;
    if (slot && (pool || is_openmp))
        slot->is_elastic = pool != NULL;
    if (pool) {
        pool->slot = slot, pool->start = start, pool->argument = argument;
        start = work_beside_steward, argument = pool;
    }
    return next_pthread_create() ? next_pthread_create()(thread, attributes, start, argument) : EAGAIN;
}
