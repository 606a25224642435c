/* Programs size their pools by their affinity, once. So while the job is confined they are told the
   CPUs that they would have had, and asking for just those changes nothing. A process that sets any
   other affinity is told the truth, and the supervisor leaves it and its descendants alone.

   Minos's OpenMP runtime pins threads too, and their children inherit that. Those masks are hidden in
   the same way. */
#include "preload.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <sched.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/un.h>
#include <unistd.h>

#if defined __x86_64__ && defined __LP64__ || defined __aarch64__
#define HIDES_SYSCALL
/* Not the C library's, which allocators call before this library has found it. */
static long kernel(long number, long a, long b, long c, long d, long e, long f) {
#ifdef __x86_64__
    register long result __asm__("rax") = number, r10 __asm__("r10") = d, r8 __asm__("r8") = e,
                         r9 __asm__("r9") = f;
    __asm__ volatile("syscall"
                     : "+r"(result)
                     : "D"(a), "S"(b), "d"(c), "r"(r10), "r"(r8), "r"(r9)
                     : "rcx", "r11", "memory");
#else
    register long result __asm__("x0") = a, x1 __asm__("x1") = b, x2 __asm__("x2") = c,
                         x3 __asm__("x3") = d, x4 __asm__("x4") = e, x5 __asm__("x5") = f,
                         x8 __asm__("x8") = number;
    __asm__ volatile("svc 0" : "+r"(result) : "r"(x1), "r"(x2), "r"(x3), "r"(x4), "r"(x5), "r"(x8) : "memory");
#endif
    long value = result;
    return value < 0 && value > -4096 ? (errno = -value, -1) : value;
}
#else
#define kernel syscall
#endif

#define TRUE_AFFINITY(verb, thread, size, set)                                                     \
    kernel(SYS_sched_##verb##affinity, thread, size, (long)(set), 0, 0, 0)

static bool is_mask(const struct page *page, enum mask mask, size_t size, const void *set) {
    for (size_t at = size; at < MASK_BYTES; at++)
        if (page->masks[mask][at])
            return false;
    return memcmp(set, page->masks[mask], size < MASK_BYTES ? size : MASK_BYTES) == 0;
}

static bool is_confinement(const struct page *page, size_t size, const void *set) {
    return is_mask(page, CONFINED, size, set) || is_mask(page, CONFINED_BEFORE, size, set);
}

static bool is_own(pid_t thread) {
    return thread == 0 || kernel(SYS_tgkill, getpid(), thread, 0, 0, 0, 0) == 0;
}

static bool is_listed(struct page *page, uint32_t id) {
    for (size_t at = 0; at < SELF_PINNED; at++)
        if (page->self_pinned[at] == id)
            return true;
    return false;
}

/* A newer glibc turns `atoi` into a function that an older one lacks. */
static pid_t id_in(const char *text) {
    pid_t id = 0;
    while (*text >= '0' && *text <= '9')
        id = 10 * id + (*text++ - '0');
    return id;
}

static pid_t parent_of(pid_t process) {
    char path[32], stat[128] = "";
    snprintf(path, sizeof path, "/proc/%d/stat", process);
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return 0;
    const char *name_end = read(fd, stat, sizeof stat - 8) > 0 ? strrchr(stat, ')') : NULL;
    close(fd);
    return name_end ? id_in(name_end + sizeof ") S") : 0;
}

static bool is_self_pinned(struct page *page) {
    for (pid_t process = getpid(); page->self_pinned_count && process > 0; process = parent_of(process))
        if (is_listed(page, process))
            return true;
    return false;
}

static bool has_runtime(pid_t process) {
    for (struct team *team = NULL; (team = next_slot(process, team));)
        if (team->role == LINKED_PROCESS || team->role == TAKES_TURNS)
            return true;
    return false;
}

/* Whether a runtime may have chosen the masks of this process. */
static bool is_under_runtime(struct page *page) {
    for (pid_t process = getpid(); page->teams_used && process > 0; process = parent_of(process))
        if (has_runtime(process))
            return true;
    return false;
}

/* What a process that chose its CPUs had before its runtime pinned anything. It holds while `process`
   is the caller's, which is until the program pins a thread. */
static struct {
    _Atomic pid_t process;
    unsigned char mask[MASK_BYTES];
} chosen;

/* Once anything in a process is pinned, nobody can tell its own masks from the supervisor's. */
static void free_tree(struct page *page, pid_t process, bool frees_children) {
    char path[64];
    snprintf(path, sizeof path, "/proc/%d/task", process);
    DIR *threads = opendir(path);
    if (!threads)
        return;
    for (struct dirent *entry; (entry = readdir(threads));) {
        unsigned char set[MASK_BYTES] = {0};
        pid_t thread = id_in(entry->d_name);
        if (thread <= 0 || TRUE_AFFINITY(get, thread, sizeof set, set) < 0)
            continue;
        if (is_confinement(page, sizeof set, set))
            TRUE_AFFINITY(set, thread, MASK_BYTES, page->masks[UNCONFINED]);
        snprintf(path, sizeof path, "/proc/%d/task/%d/children", process, thread);
        FILE *children = frees_children ? fopen(path, "re") : NULL;
        char *child = NULL;
        for (size_t size = 0; children && getdelim(&child, &size, ' ', children) > 0;)
            if (!is_listed(page, id_in(child)))
                free_tree(page, id_in(child), true);
        free(child);
        if (children)
            fclose(children);
    }
    closedir(threads);
}

void free_caller(struct page *page) {
    if (!is_self_pinned(page))
        TRUE_AFFINITY(set, 0, MASK_BYTES, page->masks[UNCONFINED]);
}

void free_process(struct page *page) {
    wait_while(&page->is_moving, 50000);
    if (is_self_pinned(page)) {
        chosen.process = TRUE_AFFINITY(get, 0, MASK_BYTES, chosen.mask) > 0 ? getpid() : 0;
    } else if (!is_mask(page, CONFINED, 0, "")) {
        /* A thread may start another while it is being freed. */
        for (int pass = 0; pass < 2; pass++)
            free_tree(page, getpid(), false);
    }
}

/* The supervisor sets `is_moving` and then reads the list, so either it sees the id or this waits. */
static void list(struct page *page, pid_t id) {
    if (!is_listed(page, id))
        page->self_pinned[atomic_fetch_add(&page->self_pinned_count, 1) % SELF_PINNED] = id;
    wait_while(&page->is_moving, 50000);
}

/* Comes before this process pins one of its threads. */
static void announce(struct page *page) {
    /* The process that is freeing its threads, negated once it has. A fork child sees another's. */
    static _Atomic pid_t state;
    pid_t own = getpid(), seen = atomic_load(&state);
    chosen.process = 0;
    if (seen != own && seen != -own && atomic_compare_exchange_strong(&state, &seen, own)) {
        bool was_pinned = is_self_pinned(page);
        list(page, own);
        bool was_ever_confined = !is_mask(page, CONFINED, 0, "");
        if (was_ever_confined && !was_pinned)
            free_tree(page, own, true);
        atomic_store(&state, -own);
    }
    while (atomic_load(&state) == own)
        usleep(50);
}

/* What to tell a thread of this process whose mask is `set`, or NULL for the truth. */
static const void *reported(struct page *page, size_t size, const void *set) {
    if (is_mask(page, UNCONFINED, size, set))
        return page->masks[REPORTED];
    if (chosen.process == getpid())
        return chosen.mask;
    bool is_imposed = is_confinement(page, size, set) || is_under_runtime(page);
    return is_imposed && !is_self_pinned(page) ? page->masks[REPORTED] : NULL;
}

bool free_for_child(struct page *page, unsigned char pin[MASK_BYTES]) {
    long filled = TRUE_AFFINITY(get, 0, MASK_BYTES, memset(pin, 0, MASK_BYTES));
    const void *mask = filled > 0 && !is_mask(page, UNCONFINED, filled, pin) ? reported(page, filled, pin) : NULL;
    if (mask)
        TRUE_AFFINITY(set, 0, MASK_BYTES, mask == chosen.mask ? mask : page->masks[UNCONFINED]);
    return mask && has_runtime(getpid());
}

void pin_again(struct page *page, const unsigned char pin[MASK_BYTES]) {
    unsigned char present[MASK_BYTES] = {0};
    TRUE_AFFINITY(get, 0, MASK_BYTES, present);
    /* Otherwise the runtime has moved it meanwhile. */
    if (is_mask(page, UNCONFINED, MASK_BYTES, present) || memcmp(present, chosen.mask, MASK_BYTES) == 0)
        TRUE_AFFINITY(set, 0, MASK_BYTES, pin);
}

/* Returns the number of bytes filled, as the kernel does. */
static long get_affinity(pid_t thread, size_t size, void *set) {
    long filled = TRUE_AFFINITY(get, thread, size, set);
    struct page *page = filled > 0 ? shared_page() : NULL;
    int saved = errno;
    const void *mask = page && is_own(thread) ? reported(page, filled, set) : NULL;
    if (mask)
        memcpy(set, mask, filled < MASK_BYTES ? filled : MASK_BYTES);
    errno = saved;
    return filled;
}

static long set_affinity(pid_t thread, size_t size, const void *set) {
    struct page *page = set && thread >= 0 ? shared_page() : NULL;
    unsigned char present[MASK_BYTES] = {0};
    if (page && !is_own(thread)) {
        list(page, thread);
    } else if (page && !is_mask(page, REPORTED, size, set)) {
        announce(page);
        list(page, thread ? thread : kernel(SYS_gettid, 0, 0, 0, 0, 0, 0));
        list(page, getpid());
    } else if (page) {
        if (get_affinity(thread, MASK_BYTES, present) > 0 && is_mask(page, REPORTED, MASK_BYTES, present))
            return 0;
        return TRUE_AFFINITY(set, thread, MASK_BYTES, page->masks[UNCONFINED]);
    }
    return TRUE_AFFINITY(set, thread, size, set);
}

static int get_padded(pid_t thread, size_t size, cpu_set_t *set) {
    long filled = get_affinity(thread, size < INT32_MAX ? size : INT32_MAX, set);
    if (filled < 0)
        return -1;
    memset((char *)set + filled, 0, size - filled);
    return 0;
}

EXPORT int sched_getaffinity(pid_t thread, size_t size, cpu_set_t *set) {
    return get_padded(thread, size, set);
}

EXPORT int sched_setaffinity(pid_t thread, size_t size, const cpu_set_t *set) {
    return set_affinity(thread, size, set);
}

#ifndef __GLIBC__
#define __CONST_SOCKADDR_ARG const struct sockaddr *
#endif

HIDES(connect)

/* Read at load, because another thread may be in `setenv` later. */
static char named_socket[sizeof(struct sockaddr_un)];

__attribute__((constructor)) static void note_socket(void) {
    const char *path = value_of(__environ, "MINOS_SOCKET=");
    if (path && strlen(path) < sizeof named_socket)
        strcpy(named_socket, path);
}

static bool is_daemons(const struct sockaddr_un *address, size_t size) {
    size_t start = offsetof(struct sockaddr_un, sun_path);
    if (size <= start || size > sizeof *address || address->sun_family != AF_UNIX)
        return false;
    char path[sizeof address->sun_path + 1] = "";
    memcpy(path, address->sun_path, size - start);
    return strstr(path, "/minosd.sock") || (*path && strcmp(path, named_socket) == 0);
}

/* In a shell's job, a program that links libminos joins the daemon by itself. The daemon would take a
   confinement for all the CPUs that the program may have. */
EXPORT int connect(int socket, __CONST_SOCKADDR_ARG address, socklen_t size) {
    int result = next_connect()(socket, address, size), saved = errno;
    const struct sockaddr_un *local;
    memcpy(&local, &address, sizeof local);
    struct page *page = result == 0 && is_in_shell() ? shared_page() : NULL;
    if (page && is_daemons(local, size) && !has_runtime(getpid()))
        announce(page);
    errno = saved;
    return result;
}

HIDES(pthread_getcpuclockid)

/* The kernel builds the id of a thread's clock from that of the thread. No thread has -1. */
static pid_t id_of(pthread_t thread) {
    clockid_t clock;
    return next_pthread_getcpuclockid()(thread, &clock) ? -1 : ~(clock >> 3);
}

EXPORT int pthread_getaffinity_np(pthread_t thread, size_t size, cpu_set_t *set) {
    return get_padded(id_of(thread), size, set) ? errno : 0;
}

EXPORT int pthread_setaffinity_np(pthread_t thread, size_t size, const cpu_set_t *set) {
    return set_affinity(id_of(thread), size, set) ? errno : 0;
}

HIDES(pthread_attr_setaffinity_np)

EXPORT int pthread_attr_setaffinity_np(pthread_attr_t *attributes, size_t size, const cpu_set_t *set) {
    struct page *page = size ? shared_page() : NULL;
    if (page && is_mask(page, REPORTED, size, set))
        size = MASK_BYTES, set = (const cpu_set_t *)page->masks[UNCONFINED];
    else if (page)
        announce(page);
    return next_pthread_attr_setaffinity_np()(attributes, size, set);
}

#ifdef HIDES_SYSCALL
/* LLVM's OpenMP runtime reads and sets its affinity this way. */
EXPORT long syscall(long number, ...) {
    va_list rest;
    va_start(rest, number);
    long a = va_arg(rest, long), b = va_arg(rest, long), c = va_arg(rest, long);
    long d = va_arg(rest, long), e = va_arg(rest, long), f = va_arg(rest, long);
    va_end(rest);
    if (number == SYS_sched_getaffinity)
        return get_affinity(a, (unsigned)b, (void *)c);
    if (number == SYS_sched_setaffinity)
        return set_affinity(a, (unsigned)b, (void *)c);
    return kernel(number, a, b, c, d, e, f);
}
#endif
