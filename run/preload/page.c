/* Finding the supervisor's page, and making the process known there. */
#include "preload.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/futex.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

/* A supervisor whose pulse is older than this is dead or stopped, and nobody waits for it. */
static const int64_t STALE_NS = 500000000;

static struct page *_Atomic page;
static bool is_shells;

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
    /* That of another build of Minos may be smaller. */
    bool is_whole = lseek(fd, 0, SEEK_END) >= (off_t)(offsetof(struct page, guests) + sizeof page->guests);
    void *mapped = is_whole ? mmap(NULL, sizeof *page, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0) : MAP_FAILED;
    close(fd);
    if (mapped == MAP_FAILED)
        return;
    is_shells = value[0] == '0';
    page = mapped;
    /* These were the teams of the program that this one has replaced. */
    for (struct team *team = NULL; (team = next_slot(getpid(), team));) {
        atomic_store(&team->activity, OUTSIDE);
        atomic_store(&team->role, TEAM);
    }
}

/* The first call is in a constructor, before the program has threads. */
struct page *shared_page(void) {
    static atomic_bool has_looked;
    if (!has_looked && !atomic_exchange(&has_looked, true)) {
        int saved = errno;
        map_page();
        errno = saved;
    }
    return page;
}

bool is_in_shell(void) {
    return is_shells;
}

void forget_page(void) {
    page = NULL;
}

/* glibc has only the first in its shared library, and musl only the second. */
__attribute__((weak)) int __register_atfork(void (*)(void), void (*)(void), void (*)(void), void *);
__attribute__((weak)) int pthread_atfork(void (*)(void), void (*)(void), void (*)(void));

void in_fork_child(void (*handler)(void)) {
    if (__register_atfork)
        __register_atfork(NULL, NULL, handler, NULL);
    else if (pthread_atfork)
        pthread_atfork(NULL, NULL, handler);
}

/* Go asks the kernel itself for its CPUs, and for an `exec`, so it must never be confined. */
static bool is_guest;

static void introduce(void) {
    if (!page)
        return;
    int saved = errno;
    /* Under Yama, only an ancestor could make the process wait. */
    prctl(PR_SET_PTRACER, (unsigned long)page->guardian, 0, 0, 0);
    errno = saved;
    uint32_t own = getpid();
    page->guests[own % GUESTS] = is_guest ? own : 0;
}

/* Before the program can clear its environment or shut itself in. */
__attribute__((constructor)) static void start(void) {
    if (!shared_page())
        return;
    is_guest = !is_go_program();
    introduce();
    in_fork_child(introduce);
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

struct team *claim(pid_t thread, enum role role) {
    if (!shared_page())
        return NULL;
    for (struct team *team = page->teams; team < page->teams + TEAMS; team++) {
        uint32_t nobody = 0;
        if (atomic_load_explicit(&team->tid, memory_order_relaxed) == 0 &&
            atomic_compare_exchange_strong(&team->tid, &nobody, thread)) {
            uint32_t used = atomic_load(&page->teams_used), needed = team - page->teams + 1;
            while (used < needed && !atomic_compare_exchange_weak(&page->teams_used, &used, needed)) {
            }
            team->activity = OUTSIDE;
            team->width = team->is_elastic = team->has_spun = 0;
            team->role = role;
            team->pid = getpid();
            return team;
        }
    }
    return NULL;
}
