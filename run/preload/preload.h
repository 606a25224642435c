/* The library that `minos run` preloads into a command's processes. It shares one page with the
   supervisor, which src/page.rs describes field by field. With no page it changes nothing. */
#pragma once

#include <dlfcn.h>
#include <link.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define EXPORT __attribute__((visibility("default")))
/* The other models may allocate on first use. */
#define PER_THREAD __thread __attribute__((tls_model("initial-exec")))

/* Defines next_NAME(), which gives the function that this library's NAME hides. It is looked up at
   load, because `dlsym` takes the loader's lock, whose holder may be waiting for the caller. */
#define HIDES(name)                                                                                \
    static __typeof__(name) *next_##name(void) {                                                   \
        static _Atomic(void *) found;                                                              \
        return found ? found : (found = dlsym(RTLD_NEXT, #name));                                  \
    }                                                                                              \
    __attribute__((constructor)) static void find_##name(void) {                                   \
        next_##name();                                                                             \
    }

enum { MASK_BYTES = 1024, SELF_PINNED = 256, TEAMS = 1024 };
enum mask { REPORTED, UNCONFINED, CONFINED, CONFINED_BEFORE, MASKS };
enum activity { OUTSIDE, WAITING, INSIDE, POOL };

/* A thread that starts parallel regions, or a process's pool of spinning threads. */
struct team {
    _Alignas(64) _Atomic uint32_t pid;
    _Atomic uint32_t tid, activity, wanted, width, regions, is_elastic, can_park;
};

struct page {
    _Atomic uint32_t is_closed, is_elastic, team_limit, guardian;
    _Atomic uint64_t pulse, job;
    _Atomic uint32_t self_pinned_count, is_moving, teams_used;
    _Alignas(64) _Atomic uint32_t self_pinned[SELF_PINNED];
    unsigned char masks[MASKS][MASK_BYTES];
    struct team teams[TEAMS];
};
_Static_assert(offsetof(struct page, teams) == 5184 && sizeof(struct team) == 64,
               "src/page.rs has the same layout");

/* The page, or NULL if this process has no supervisor. */
struct page *shared_page(void);

/* Waits while a word of the page is set, unless the supervisor is dead or stopped. */
void wait_while(_Atomic uint32_t *word, long pause_ns);

/* A slot for this process, or NULL if there is none. */
struct team *claim_team(void);

/* Brackets a parallel region. Waits for the job's turn if the team cannot shrink, and returns the
   number of threads to use. Regions within a region are left alone. */
unsigned enter_region(unsigned wanted, bool may_shrink);
void leave_region(void);

/* The calling thread belongs to a team, so any region that it starts is nested. */
void mark_team_member(void);

/* A loaded library, or the program, whose path is empty. */
struct object {
    const char *path;
    uintptr_t base;
    const ElfW(Dyn) *dynamic;
};

/* The one that holds `address`. If none does, `dynamic` is NULL. */
struct object object_at(const void *address);

/* Whether its file has `part` in its name. */
bool is_named(struct object object, const char *part);
