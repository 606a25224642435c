/* Telling the supervisor about parallel regions, and waiting while it is not the job's turn. */
#include "preload.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/futex.h>
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#define RELAXED memory_order_relaxed

/* A supervisor whose pulse is older than this is dead or stopped, and nobody waits for it. */
static const int64_t STALE_NS = 500000000;

static struct page *_Atomic page;
static PER_THREAD struct team *own_team;
static PER_THREAD unsigned depth;

static void forget_team(void) {
    own_team = NULL;
}

struct team *next_slot(pid_t process, struct team *team) {
    uint32_t used = page ? atomic_load(&page->teams_used) : 0;
    for (size_t at = team ? team - page->teams + 1 : 0; at < used && at < TEAMS; at++)
        if (atomic_load(&page->teams[at].pid) == (uint32_t)process)
            return &page->teams[at];
    return NULL;
}

/* MINOS_RUN is CORES:PATH, and the path is one of the guardian's descriptors. */
static void map_page(void) {
    static const char expected[] = "/memfd:minos-run";
    char target[sizeof expected - 1];
    const char *value = getenv("MINOS_RUN"), *path = value ? strchr(value, ':') : NULL;
    if (!path || readlink(++path, target, sizeof target) != sizeof target ||
        memcmp(target, expected, sizeof target))
        return;
    int fd = open(path, O_RDWR | O_CLOEXEC);
    if (fd < 0)
        return;
    void *mapped = mmap(NULL, sizeof *page, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    close(fd);
    if (mapped == MAP_FAILED)
        return;
    page = mapped;
    /* These were the teams of the program that this one has replaced. */
    for (struct team *team = NULL; (team = next_slot(getpid(), team));) {
        atomic_store(&team->activity, OUTSIDE);
        atomic_store(&team->role, TEAM);
    }
}

struct page *shared_page(void) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    int saved = errno;
    pthread_once(&once, map_page);
    errno = saved;
    return page;
}

void forget_page(void) {
    page = NULL;
}

/* Before the program can clear its environment or shut itself in. */
__attribute__((constructor)) static void start(void) {
    if (shared_page())
        pthread_atfork(NULL, NULL, forget_team);
}

/* Async-signal-safe. */
void wait_while(_Atomic uint32_t *word, long pause_ns) {
    int saved = errno;
    while (atomic_load(word)) {
        struct timespec now, pause = {0, pause_ns};
        clock_gettime(CLOCK_MONOTONIC, &now);
        if (now.tv_sec * 1000000000LL + now.tv_nsec - (int64_t)atomic_load(&page->pulse) > STALE_NS)
            break;
        syscall(SYS_futex, word, FUTEX_WAIT, 1, &pause, NULL, 0);
    }
    errno = saved;
}

static void wait_for_turn(void) {
    wait_while(&page->is_closed, STALE_NS / 5);
}

static void on_signal(int signal, siginfo_t *cause, void *context) {
    (void)signal;
    if (cause->si_code == SI_TIMER)
        on_timer(cause->si_value.sival_int, context);
    else
        wait_for_turn();
}

static const struct sigaction parking = {
    .sa_sigaction = on_signal,
    .sa_flags = SA_SIGINFO | SA_RESTART | SA_ONSTACK,
};

HIDES(sigaction)
HIDES(signal)

/* SIGURG is ignored by default, so it harms nobody if it outlives this handler. A program that blocks
   it may be reading its signals from a queue. */
static bool install_parking(void) {
    struct sigaction present;
    sigset_t blocked;
    if (pthread_sigmask(SIG_BLOCK, NULL, &blocked) || sigismember(&blocked, SIGURG) ||
        next_sigaction()(SIGURG, NULL, &present))
        return false;
    return present.sa_sigaction == on_signal ||
           (present.sa_handler == SIG_DFL && next_sigaction()(SIGURG, &parking, NULL) == 0);
}

/* A program may take the signal for itself at any time. */
static void note_handler(int number, bool is_ours) {
    for (struct team *team = NULL; number == SIGURG && (team = next_slot(getpid(), team));) {
        atomic_store(&team->can_park, is_ours);
        if (!is_ours && atomic_load(&team->role) == LINKED_PROCESS)
            stop_watching();
    }
}

EXPORT int sigaction(int number, const struct sigaction *action, struct sigaction *before) {
    if (action)
        note_handler(number, action->sa_sigaction == on_signal && action->sa_flags & SA_SIGINFO);
    return next_sigaction()(number, action, before);
}

EXPORT sighandler_t signal(int number, sighandler_t handler) {
    note_handler(number, false);
    /* The program puts back what it was given, and `signal` would lose the flags. */
    if (number == SIGURG && (void *)handler == (void *)on_signal) {
        struct sigaction before;
        return sigaction(number, &parking, &before) ? SIG_ERR : before.sa_handler;
    }
    return next_signal()(number, handler);
}

/* The slot is freed when thread `tid` ends. */
static struct team *claim(uint32_t tid, enum role role) {
    if (!shared_page())
        return NULL;
    for (struct team *team = page->teams; team < page->teams + TEAMS; team++) {
        uint32_t nobody = 0;
        if (atomic_load_explicit(&team->tid, RELAXED) == 0 &&
            atomic_compare_exchange_strong(&team->tid, &nobody, tid)) {
            uint32_t used = atomic_load(&page->teams_used), needed = team - page->teams + 1;
            while (used < needed && !atomic_compare_exchange_weak(&page->teams_used, &used, needed)) {
            }
            atomic_store(&team->activity, OUTSIDE);
            atomic_store(&team->width, 0);
            atomic_store(&team->role, role);
            for (size_t at = 0; at < SUSPECTS; at++)
                atomic_store(&team->suspects[at], 0);
            atomic_store(&team->can_park, role != NESTED_RUN && install_parking());
            atomic_store(&team->pid, getpid());
            return team;
        }
    }
    return NULL;
}

struct team *own_slot(void) {
    return own_team ? own_team : (own_team = claim(syscall(SYS_gettid), TEAM));
}

struct team *claim_for_process(enum role role) {
    return claim(getpid(), role);
}

unsigned enter_region(unsigned wanted, bool may_shrink) {
    if (depth++ || wanted < 2 || !own_slot())
        return wanted;
    struct team *team = own_team;
    bool is_elastic = may_shrink && atomic_load_explicit(&page->is_elastic, RELAXED);
    unsigned limit = is_elastic ? atomic_load_explicit(&page->team_limit, RELAXED) : 0;
    unsigned width = limit && limit < wanted ? limit : wanted;

    atomic_store_explicit(&team->wanted, wanted, RELAXED);
    atomic_store_explicit(&team->width, width, RELAXED);
    atomic_store_explicit(&team->is_elastic, is_elastic, RELAXED);
    atomic_store_explicit(&team->regions, atomic_load_explicit(&team->regions, RELAXED) + 1, RELAXED);
    if (!is_elastic && atomic_load_explicit(&page->is_closed, RELAXED)) {
        atomic_store(&team->activity, WAITING);
        wait_for_turn();
    }
    atomic_store_explicit(&team->activity, INSIDE, memory_order_release);
    return width;
}

bool leave_region(void) {
    if (depth == 0)
        return false;
    if (--depth == 0 && own_team)
        atomic_store_explicit(&own_team->activity, OUTSIDE, RELAXED);
    return true;
}

void mark_team_member(void) {
    depth++;
}
