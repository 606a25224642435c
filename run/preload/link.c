/* What Minos's OpenMP runtime asks of the supervisor. Its process joins the daemon by itself, as part
   of the command, and takes turns under the supervisor only if its teams spin. */
#include "preload.h"

#include <errno.h>
#include <pthread.h>
#include <sched.h>
#include <stdlib.h>
#include <string.h>
#include <sys/auxv.h>
#include <unistd.h>

/* A zero is no limit, or no weight. The `own` ones are those of a nested run. */
struct minos_run_command {
    uint64_t id;
    uint32_t max_cores, is_elastic;
    double weight;
    uint32_t own_max_cores;
    double own_weight;
    char name[NAME_BYTES];
};

static pthread_mutex_t linking = PTHREAD_MUTEX_INITIALIZER;
static struct team *_Atomic process_slot;
static atomic_uint linked_threads;
/* The runtime's. False if the kernel should be asked too. */
static bool (*_Atomic yield_to_member)(void);

/* A child runs the same code, so one whose parent has spun takes turns too. */
static void forget_link(void) {
    pthread_mutex_init(&linking, NULL);
    process_slot = NULL;
    linked_threads = 0;
    forget_watches();
}

__attribute__((constructor)) static void start(void) {
    if (shared_page())
        pthread_atfork(NULL, NULL, forget_link);
}

static void describe(struct page *page, struct minos_run_command *out) {
    *out = (struct minos_run_command){
        .id = page->command,
        .max_cores = page->max_cores,
        .is_elastic = page->is_elastic,
        .weight = page->weight,
        .own_max_cores = page->own_max_cores,
        .own_weight = page->own_weight,
    };
    memcpy(out->name, page->name, NAME_BYTES - 1);
}

/* Each application thread calls this before its first team, and again in a fork child. False if there
   is no supervisor. Otherwise the thread has the command's CPUs, unless the process chose its own, and
   the supervisor moves no thread of the process until that takes turns. */
EXPORT bool minos_run_link(struct minos_run_command *out, bool (*yield)(void)) {
    struct page *page = shared_page();
    if (!page)
        return false;
    int saved = errno;
    /* Not under the lock: finding an object may wait for the loader's. */
    excuse(__builtin_return_address(0));
    /* The runtime reads the clock while it waits. */
    excuse((void *)getauxval(AT_SYSINFO_EHDR));

    pthread_mutex_lock(&linking);
    if (!process_slot && !page->has_ended &&
        (process_slot = claim_for_process(has_spun() ? TAKES_TURNS : LINKED_PROCESS)))
        free_process(page);
    bool is_linked = process_slot;
    pthread_mutex_unlock(&linking);

    if (is_linked) {
        struct team *own = own_slot();
        if (!own || atomic_exchange(&own->role, LINKED_THREAD) != LINKED_THREAD) {
            linked_threads++;
            /* The supervisor moves a process that takes turns, and would not know to do it again. */
            if (process_slot->role == LINKED_PROCESS)
                free_caller(page);
        }
        describe(page, out);
        yield_to_member = yield;
    }
    errno = saved;
    return is_linked;
}

/* True, for good, once the process has been seen to spin on its own flags. Sampling starts and stops
   here, so something must ask every few milliseconds. */
EXPORT bool minos_run_takes_turns(void) {
    struct team *slot = process_slot;
    bool takes_turns = has_spun();
    if (slot && !takes_turns) {
        watch_suspects(slot);
    } else if (slot && slot->role == LINKED_PROCESS) {
        stop_watching();
        slot->role = TAKES_TURNS;
    }
    return takes_turns;
}

/* The process has begun to take turns within a region, which its thread will leave without having
   entered. Nobody knows which thread that is, so the process's slot stands for it. */
EXPORT void minos_run_inside(unsigned width) {
    struct team *slot = process_slot;
    if (!slot)
        return;
    /* A thread may have heard first, and entered. */
    for (struct team *team = NULL; (team = next_slot(getpid(), team));)
        if (team->role == LINKED_THREAD && team->activity != OUTSIDE && linked_threads == 1)
            return;
    slot->wanted = slot->width = width;
    slot->is_elastic = false;
    slot->regions++;
    slot->activity = INSIDE;
}

static void end_unentered_region(void) {
    struct team *slot = process_slot;
    if (slot && slot->activity != OUTSIDE)
        slot->activity = OUTSIDE;
}

/* These bracket each outermost region of a process that takes turns. */
EXPORT unsigned minos_run_enter(unsigned wanted, bool may_shrink) {
    /* That region may have ended just before it was marked. */
    if (linked_threads <= 1)
        end_unentered_region();
    return enter_region(wanted, may_shrink);
}

EXPORT void minos_run_leave(void) {
    if (!leave_region() || linked_threads <= 1)
        end_unentered_region();
}

/* Whether a region with this body may get a smaller team under --elastic. These libraries count on the
   team that they were told of, and deadlock in a smaller one. */
EXPORT bool minos_run_may_shrink(const void *body) {
    struct object caller = object_at(body);
    return !is_named(caller, "blas") && !is_named(caller, "blis") && !is_named(caller, "mkl");
}

HIDES(sched_yield)

uintptr_t libc_yield(void) {
    return (uintptr_t)next_sched_yield();
}

/* An OpenBLAS that yields at all does so in every wait, and so its teams can fold. Other callers may be
   below the runtime, as an allocator is. */
EXPORT int sched_yield(void) {
    bool (*yield)(void) = yield_to_member;
    const void *caller = __builtin_return_address(0);
    if (yield && is_named(object_at(caller), "openblas")) {
        excuse(caller);
        if (yield())
            return 0;
    }
    /* A tail call, so that a sample finds the caller. */
    return next_sched_yield()();
}

/* For a `minos run` within the command, which has one thread. The supervisor lets go of the process
   and its descendants, and this library does nothing more in it. */
EXPORT bool minos_run_nest(struct minos_run_command *out) {
    struct page *page = shared_page();
    if (!page || page->has_ended || !claim_for_process(NESTED_RUN))
        return false;
    free_process(page);
    free_caller(page);
    describe(page, out);
    forget_page();
    /* In place, because the supervisor knows orphans by what /proc shows of their environment. */
    char *marker = getenv("MINOS_RUN");
    if (marker)
        *marker = '\0';
    return true;
}
