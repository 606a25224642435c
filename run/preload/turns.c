/* Telling the supervisor about parallel regions, and waiting while it is not the job's turn. */
#include "preload.h"

#include <dlfcn.h>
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

static struct page *page;
static PER_THREAD struct team *own_team;
static PER_THREAD unsigned depth;

static void forget_team(void) {
    own_team = NULL;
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
    if (mapped != MAP_FAILED && pthread_atfork(NULL, NULL, forget_team) == 0)
        page = mapped;
}

struct page *shared_page(void) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    int saved = errno;
    pthread_once(&once, map_page);
    errno = saved;
    return page;
}

/* Async-signal-safe. */
static void wait_for_turn(void) {
    int saved = errno;
    while (atomic_load(&page->is_closed)) {
        struct timespec now, pause = {0, STALE_NS / 5};
        clock_gettime(CLOCK_MONOTONIC, &now);
        if (now.tv_sec * 1000000000LL + now.tv_nsec - (int64_t)atomic_load(&page->pulse) > STALE_NS)
            break;
        syscall(SYS_futex, &page->is_closed, FUTEX_WAIT, 1, &pause, NULL, 0);
    }
    errno = saved;
}

static void park(int signal) {
    (void)signal;
    wait_for_turn();
}

/* SIGURG is ignored by default, so it harms nobody if it outlives this handler. */
static bool install_parking(void) {
    struct sigaction present, action = {.sa_handler = park, .sa_flags = SA_RESTART | SA_ONSTACK};
    if (sigaction(SIGURG, NULL, &present))
        return false;
    return present.sa_handler == park ||
           (present.sa_handler == SIG_DFL && sigaction(SIGURG, &action, NULL) == 0);
}

struct team *claim_team(void) {
    if (!shared_page())
        return NULL;
    uint32_t tid = syscall(SYS_gettid);
    for (struct team *team = page->teams; team < page->teams + TEAMS; team++) {
        uint32_t nobody = 0;
        if (atomic_load_explicit(&team->tid, RELAXED) == 0 &&
            atomic_compare_exchange_strong(&team->tid, &nobody, tid)) {
            atomic_store(&team->activity, OUTSIDE);
            atomic_store(&team->can_park, install_parking());
            atomic_store(&team->pid, getpid());
            return team;
        }
    }
    return NULL;
}

unsigned enter_region(unsigned wanted, bool may_shrink) {
    if (depth++ || wanted < 2 || (!own_team && !(own_team = claim_team())))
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

void leave_region(void) {
    if (--depth == 0 && own_team)
        atomic_store_explicit(&own_team->activity, OUTSIDE, RELAXED);
}

void mark_team_member(void) {
    depth++;
}

bool lies_in(const void *code, const char *part) {
    Dl_info info;
    if (!dladdr(code, &info) || !info.dli_fname)
        return false;
    const char *name = strrchr(info.dli_fname, '/');
    return strstr(name ? name : info.dli_fname, part);
}
