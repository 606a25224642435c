/* The library that `minos run` preloads into a command's processes. It shares one page with the
   supervisor, which src/page.rs describes field by field. With no page it changes nothing. */
#pragma once

#include <dlfcn.h>
#include <link.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>
#include <ucontext.h>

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

enum { MASK_BYTES = 1024, SELF_PINNED = 256, TEAMS = 1024, SUSPECTS = 7, NAME_BYTES = 256 };
enum mask { REPORTED, UNCONFINED, CONFINED, CONFINED_BEFORE, MASKS };
enum activity { OUTSIDE, WAITING, INSIDE, POOL };
enum role { TEAM, LINKED_THREAD, LINKED_PROCESS, TAKES_TURNS, NESTED_RUN };

/* A thread that starts parallel regions, a process's pool of spinning threads, or a whole process. */
struct team {
    _Alignas(64) _Atomic uint32_t pid;
    _Atomic uint32_t tid, activity, wanted, width, regions, is_elastic, can_park, role;
    _Atomic uint32_t suspects[SUSPECTS];
};

struct page {
    _Atomic uint32_t is_closed, is_elastic, team_limit, guardian;
    _Atomic uint64_t pulse, job;
    _Atomic uint32_t self_pinned_count, is_moving, teams_used, has_ended;
    _Alignas(64) _Atomic uint32_t self_pinned[SELF_PINNED];
    unsigned char masks[MASKS][MASK_BYTES];
    struct team teams[TEAMS];
    /* These are set before the command starts. */
    uint64_t command;
    double weight, own_weight;
    uint32_t max_cores, own_max_cores;
    char name[NAME_BYTES];
};
_Static_assert(offsetof(struct page, teams) == 5184 && sizeof(struct team) == 64,
               "src/page.rs has the same layout");

/* The page, or NULL if this process has no supervisor. */
struct page *shared_page(void);

/* This process has none from here on. */
void forget_page(void);

/* Waits while a word of the page is set, unless the supervisor is dead or stopped. */
void wait_while(_Atomic uint32_t *word, long pause_ns);

/* A slot for the calling thread, or NULL if there is none. */
struct team *own_slot(void);

/* One that lasts as long as the process. */
struct team *claim_for_process(enum role role);

/* Goes through the slots of a process, from NULL to NULL. */
struct team *next_slot(pid_t process, struct team *team);

/* Brackets a parallel region. Waits for the job's turn if the team cannot shrink, and returns the
   number of threads to use. Regions within a region are left alone. */
unsigned enter_region(unsigned wanted, bool may_shrink);
/* False if the thread had entered none. */
bool leave_region(void);

/* The calling thread belongs to a team, so any region that it starts is nested. */
void mark_team_member(void);

/* Gives back the CPUs that the supervisor, or the runtime of an ancestor, has taken from the calling
   thread or from all threads. The supervisor must have been told to leave the process alone. */
void free_caller(struct page *page);
void free_process(struct page *page);

/* A loaded library, or the program, whose path is empty. */
struct object {
    const char *path;
    uintptr_t start, end;
    /* Where it was loaded, and its dynamic section if it has one. */
    uintptr_t base;
    const ElfW(Dyn) *dynamic;
};

/* The one that holds `address`. If none does, it is empty. */
struct object object_at(const void *address);

/* Whether `part` is in the name of its file, which may be that of a link, or in its soname. */
bool is_named(struct object object, const char *part);

/* Says that waiting in the object at this address is no sign that a team spins. */
void excuse(const void *address);
bool is_excused(uintptr_t place);

/* Samples the threads that the supervisor has listed in the slot, and no others. */
void watch_suspects(struct team *slot);

/* For good, or until a fork. Async-signal-safe. */
void stop_watching(void);
void forget_watches(void);

/* Takes a sample, in the handler of a timer's SIGURG. */
void on_timer(int value, const ucontext_t *context);

bool has_spun(void);

/* The address of the C library's sched_yield. */
uintptr_t libc_yield(void);

/* What an interrupted thread was doing. */
struct sample {
    enum { COMPUTING, RELAXING, IN_SYSTEM_CALL } kind;
    /* The instruction or, within sched_yield, the caller's. */
    uintptr_t place;
    /* In a system call, where a leaf function would return to. */
    uintptr_t caller;
    /* Of the registers and the top of the stack. */
    uint64_t fingerprint;
};
struct sample sample_of(const ucontext_t *context);
