/* What Minos's OpenMP runtime asks of the supervisor. Its process joins the daemon by itself, as part
   of the command, and takes turns under the supervisor only if its teams spin. */
#include "preload.h"

#include <errno.h>
#include <pthread.h>
#include <sched.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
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
static atomic_bool has_spun;
static PER_THREAD struct team *own_team;
static PER_THREAD unsigned depth;

static void forget_link(void) {
    pthread_mutex_init(&linking, NULL);
    process_slot = NULL;
    linked_threads = 0;
    own_team = NULL;
}

__attribute__((constructor)) static void start(void) {
    if (shared_page())
        in_fork_child(forget_link);
}

static struct team *own_slot(void) {
    return own_team ? own_team : (own_team = claim(syscall(SYS_gettid), TEAM));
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
    pthread_mutex_lock(&linking);
    if (!process_slot && !page->has_ended &&
        (process_slot = claim(getpid(), has_spun ? TAKES_TURNS : LINKED_PROCESS)))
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

/* True, for good, once the supervisor has seen the process spin on its own flags. */
EXPORT bool minos_run_takes_turns(void) {
    struct team *slot = process_slot;
    if (slot && slot->has_spun && slot->role == LINKED_PROCESS) {
        has_spun = true;
        slot->role = TAKES_TURNS;
    }
    return has_spun;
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

/* These bracket each outermost region of a process that takes turns. The first waits for the job's
   turn if the team cannot shrink, and returns the number of threads to use. */
EXPORT unsigned minos_run_enter(unsigned wanted, bool may_shrink) {
    /* That region may have ended just before it was marked. */
    if (linked_threads <= 1)
        end_unentered_region();
    struct page *page = shared_page();
    struct team *team = depth++ || wanted < 2 || !page ? NULL : own_slot();
    if (!team)
        return wanted;
    bool is_elastic = may_shrink && page->is_elastic;
    unsigned limit = is_elastic ? page->team_limit : 0;
    unsigned width = limit && limit < wanted ? limit : wanted;

    atomic_store_explicit(&team->wanted, wanted, memory_order_relaxed);
    atomic_store_explicit(&team->width, width, memory_order_relaxed);
    atomic_store_explicit(&team->is_elastic, is_elastic, memory_order_relaxed);
    atomic_store_explicit(&team->regions, team->regions + 1, memory_order_relaxed);
    if (!is_elastic && page->is_closed) {
        team->activity = WAITING;
        wait_while(&page->is_closed, 100000000);
    }
    atomic_store_explicit(&team->activity, INSIDE, memory_order_release);
    return width;
}

EXPORT void minos_run_leave(void) {
    bool has_entered = depth > 0;
    if (has_entered && --depth == 0 && own_team)
        atomic_store_explicit(&own_team->activity, OUTSIDE, memory_order_relaxed);
    if (!has_entered || linked_threads <= 1)
        end_unentered_region();
}

/* Whether a region with this body may get a smaller team under --elastic. These libraries count on the
   team that they were told of, and deadlock in a smaller one. */
EXPORT bool minos_run_may_shrink(const void *body) {
    struct object caller = object_at(body);
    return !is_named(caller, "blas") && !is_named(caller, "blis") && !is_named(caller, "mkl");
}

HIDES(sched_yield)

/* An OpenBLAS that yields at all does so in every wait, and so its teams can fold. Other callers may be
   below the runtime, as an allocator is. */
EXPORT int sched_yield(void) {
    bool (*yield)(void) = yield_to_member;
    if (yield && is_named(object_at(__builtin_return_address(0)), "openblas") && yield())
        return 0;
    /* A tail call, so that a sample finds the caller. */
    return next_sched_yield()();
}

/* For a `minos run` within the command, which has one thread. The supervisor lets go of the process
   and its descendants, and this library does nothing more in it. */
EXPORT bool minos_run_nest(struct minos_run_command *out) {
    struct page *page = shared_page();
    if (!page || page->has_ended || !claim(getpid(), NESTED_RUN))
        return false;
    free_process(page);
    free_caller(page);
    describe(page, out);
    page->guests[getpid() % GUESTS] = 0;
    forget_page();
    /* In place, because the supervisor knows orphans by what /proc shows of their environment. */
    char *marker = getenv("MINOS_RUN");
    if (marker)
        *marker = '\0';
    return true;
}
