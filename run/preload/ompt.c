/* LLVM's runtime reports its regions through the standard tool interface, OMPT. That cannot resize
   a team, so these regions are always rigid. */
#include "preload.h"

#include <stdlib.h>

enum { THREAD_BEGIN = 1, PARALLEL_BEGIN = 3, PARALLEL_END = 4 };
enum { WORKER_THREAD = 2 };

typedef void callback_t(void);
typedef callback_t *lookup_t(const char *name);

struct tool {
    int (*initialize)(lookup_t *lookup, int device, void *data);
    void (*finalize)(void *data);
    uint64_t data;
};

static void on_thread(int kind) {
    if (kind == WORKER_THREAD)
        mark_team_member();
}

static void on_region(void *task, void *frame, void *region, unsigned wanted) {
    (void)task, (void)frame, (void)region;
    enter_region(wanted, false);
}

static void on_region_end(void) {
    leave_region();
}

static int initialize(lookup_t *lookup, int device, void *data) {
    (void)device, (void)data;
    int (*set)(int, callback_t *) = (int (*)(int, callback_t *))lookup("ompt_set_callback");
    if (!set)
        return false;
    set(THREAD_BEGIN, (callback_t *)on_thread);
    set(PARALLEL_BEGIN, (callback_t *)on_region);
    set(PARALLEL_END, on_region_end);
    excuse(lookup);
    return true;
}

static void finalize(void *data) {
    (void)data;
}

/* A runtime takes one tool, and the user's own comes first. */
EXPORT struct tool *ompt_start_tool(unsigned version, const char *runtime) {
    static struct tool tool = {initialize, finalize, 0};
    __typeof__(ompt_start_tool) *next = dlsym(RTLD_NEXT, "ompt_start_tool");
    struct tool *other = next ? next(version, runtime) : NULL;
    return other || getenv("OMP_TOOL_LIBRARIES") || !shared_page() ? other : &tool;
}
