/* Programs size their pools by their affinity, once. So while the job is confined they are told the
   CPUs that they would have had. A process that sets an affinity of its own is told the truth, and
   the supervisor leaves it alone. */
#include "preload.h"

#include <dlfcn.h>
#include <pthread.h>
#include <sched.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

static bool is_self_pinned(struct page *page) {
    uint32_t own = getpid(), parent = getppid();
    for (size_t at = 0; at < SELF_PINNED; at++)
        if (page->self_pinned[at] == own || page->self_pinned[at] == parent)
            return true;
    return false;
}

static int disguise(int result, size_t size, cpu_set_t *set) {
    struct page *page = result == 0 ? shared_page() : NULL;
    size = size < MASK_BYTES ? size : MASK_BYTES;
    for (enum mask mask = UNCONFINED; page && mask < MASKS; mask++) {
        if (memcmp(set, page->masks[mask], size) == 0 && !is_self_pinned(page)) {
            memcpy(set, page->masks[REPORTED], size);
            break;
        }
    }
    return result;
}

/* Comes before the change, so that the supervisor never takes the new mask for its own. */
static void announce(pid_t thread) {
    struct page *page = shared_page();
    if (!page)
        return;
    const uint32_t ids[] = {getpid(), thread};
    for (size_t at = 0; at < (thread && thread != getpid() ? 2 : 1); at++)
        page->self_pinned[atomic_fetch_add(&page->self_pinned_count, 1) % SELF_PINNED] = ids[at];
}

/* Not `dlsym`: allocators call this while they start, and `dlsym` may allocate. */
EXPORT int sched_getaffinity(pid_t thread, size_t size, cpu_set_t *set) {
    long filled = syscall(SYS_sched_getaffinity, thread, size, set);
    if (filled < 0)
        return -1;
    memset((char *)set + filled, 0, size - filled);
    return disguise(0, size, set);
}

EXPORT int sched_setaffinity(pid_t thread, size_t size, const cpu_set_t *set) {
    announce(thread ? thread : (pid_t)syscall(SYS_gettid));
    return syscall(SYS_sched_setaffinity, thread, size, set);
}

EXPORT int pthread_getaffinity_np(pthread_t thread, size_t size, cpu_set_t *set) {
    __typeof__(pthread_getaffinity_np) *next = dlsym(RTLD_NEXT, __func__);
    return disguise(next(thread, size, set), size, set);
}

EXPORT int pthread_setaffinity_np(pthread_t thread, size_t size, const cpu_set_t *set) {
    __typeof__(pthread_setaffinity_np) *next = dlsym(RTLD_NEXT, __func__);
    announce(pthread_equal(thread, pthread_self()) ? syscall(SYS_gettid) : 0);
    return next(thread, size, set);
}
